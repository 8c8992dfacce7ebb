import { TextDecoder } from "node:util";
import sax from "sax";
import { tooLarge, unreadable } from "./sheet.ts";
import type { Zip } from "./zip.ts";

export type Attributes = Record<string, string | undefined>;

/** Elements are named without their namespace prefixes, which differ from one program to another. */
export interface XmlHandlers {
  open(name: string, attributes: Attributes, parent: string | undefined): void;
  /** Text directly inside `name`, perhaps in several pieces. */
  text?(text: string, name: string | undefined, parent: string | undefined): void;
  close?(name: string): void;
}

/** The most XML in a part whose content is kept in memory. */
const maxKeptBytes = 512 * 2 ** 20;

/** Pauses after each piece of the part, so that the caller can pass on what its handlers have gathered. */
export async function* streamXml(zip: Zip, path: string, handlers: XmlHandlers): AsyncGenerator<void> {
  // Not strict, since programs that write workbooks by hand leave in a bare "&" or a control character.
  const parser = sax.parser(false, {
    keepCase: true,
    noscript: true,
    strictEntities: true,
    position: false,
    maxTagDepth: 100,
    maxBufferLength: 2 ** 24,
  });
  const names: string[] = [];
  parser.onopentag = (tag) => {
    const name = tag.name.slice(tag.name.indexOf(":") + 1);
    handlers.open(name, tag.attributes, names.at(-1));
    names.push(name);
  };
  parser.onclosetag = () => {
    const name = names.pop() as string;
    handlers.close?.(name);
  };
  parser.ontext = parser.oncdata = (text) => handlers.text?.(text, names.at(-1), names.at(-2));
  parser.onerror = () => {
    throw unreadable(zip.file);
  };
  let decoder: TextDecoder | undefined;
  for await (const bytes of zip.read(path)) {
    // By the byte order mark alone: some programs declare UTF-16 and write UTF-8.
    decoder ??= new TextDecoder(bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8");
    parser.write(decoder.decode(bytes, { stream: true }));
    yield;
  }
  if (names.length > 0) throw unreadable(zip.file);
}

/** Reads through a part whose content is kept in memory. */
export async function readXml(zip: Zip, path: string, handlers: XmlHandlers): Promise<void> {
  if ((zip.findSize(path) ?? 0) > maxKeptBytes) throw tooLarge(zip.file, "it has more than 512 MiB of text");
  for await (const _ of streamXml(zip, path, handlers));
}

/** Whether text is part of a string, and not of the guide to its pronunciation. */
export const isStringText = (name?: string, parent?: string): boolean => name === "t" && parent !== "rPh";

/** A workbook writes what XML cannot hold as `_x000D_`. */
export function unescapeString(text: string): string {
  if (!text.includes("_x")) return text;
  return text
    .replace(/_x([\da-f]{4})_/gi, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)))
    .replaceAll("\r\n", "\n");
}

export const isTrue = (value?: string): boolean => /^(?:1|true)$/i.test(value ?? "");
