import { isUtf8 } from "node:buffer";
import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import { SetupError } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { fileProblem } from "../files.ts";
import { type ConfigFile, parseConfig } from "./parse.ts";

/** Windows PowerShell writes UTF-16, with a byte-order mark, when output is sent to a file. */
function decode(file: string, bytes: Buffer): string {
  const encoding = { fffe: "utf-16le", feff: "utf-16be" }[bytes.toString("hex", 0, 2)];
  if (encoding || (isUtf8(bytes) && !bytes.includes(0))) return new TextDecoder(encoding).decode(bytes);
  const lines = bytes.toString("latin1").split("\n");
  const line = lines.findIndex((text) => text.includes("\0") || !isUtf8(Buffer.from(text, "latin1"))) + 1;
  throw new SetupError(`${file}, line ${line}: is not UTF-8 text; save the file as UTF-8`);
}

export async function readConfigFile(file: string): Promise<ConfigFile> {
  const bytes = await buffer(createReadStream(file, { end: limits.messageBytes })).catch((error) => {
    throw fileProblem(`read ${file}`, error);
  });
  if (bytes.length > limits.messageBytes) throw new SetupError(`${file} is larger than ${limits.messageBytes} bytes`);
  return parseConfig(file, decode(file, bytes).replace(/\r+\n?/g, "\n"));
}
