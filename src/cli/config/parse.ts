import { type DescField, type DescMessage, fromJson, type JsonObject, type JsonValue } from "@bufbuild/protobuf";
import {
  type Alias,
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseDocument,
  visit,
} from "yaml";
import { type Config, ConfigSchema } from "../../../gen/consentd/v1/config_pb.ts";
import { SetupError } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { escapeControls } from "../operator/output.ts";
import { findExpected } from "./scalars.ts";

export interface ConfigFile {
  config: Config;
  /** An error that names the line of a field, given as the API names it: `config.clients[2].legal_basis`. */
  errorAt(field: string, problem: string): SetupError;
}

/** One file being read. Paths are in the file's own words: `clients[2].legalBasis`. */
interface Reading {
  aliases: Map<Alias, Node>;
  /** The offset of each path that has been read. */
  offsets: Map<string, number>;
  /** The size so far, with aliases expanded. */
  size: number;
  errorAt(path: string, problem: string): SetupError;
}

/** In one pass, where the library would search the document again for each alias. */
function resolveAliases(document: Document): Map<Alias, Node> {
  const anchors = new Map<string, Node>();
  const aliases = new Map<Alias, Node>();
  visit(document, {
    Node(_, node) {
      const target = isAlias(node) && anchors.get(node.source);
      if (target) aliases.set(node, target);
      else if (node.anchor) anchors.set(node.anchor, node);
    },
  });
  return aliases;
}

function markOffset(reading: Reading, path: string, node: unknown): void {
  if (isNode(node) && node.range) reading.offsets.set(path, node.range[0]);
}

/** Follows an alias. All that is read passes here, so a few aliases cannot grow without bound. */
function resolve(reading: Reading, path: string, written: unknown): unknown {
  const node = isAlias(written) ? reading.aliases.get(written) : written;
  if (isAlias(written) && !node) throw reading.errorAt(path, "is an alias with no anchor before it");
  reading.size += 8 + (isScalar(node) ? String(node.value).length : 0);
  if (reading.size > limits.messageBytes) {
    throw reading.errorAt(path, `makes the file larger than ${limits.messageBytes} bytes, with its aliases expanded`);
  }
  return node;
}

function readValue(reading: Reading, path: string, field: DescField, node: unknown): JsonValue {
  const expected = findExpected(field);
  if (!expected) return readMessage(reading, path, field.message as DescMessage, node);
  if (isScalar(node) && expected.fits(node.value, node.source ?? "")) return node.value as JsonValue;
  throw reading.errorAt(path, `must be ${expected.words}`);
}

function readField(reading: Reading, path: string, field: DescField, node: unknown): JsonValue {
  if (node === null || (isScalar(node) && node.value === null)) {
    // A template's unset variable must not pass for a legal basis without an end, or a client without a ceiling.
    if (node?.source || field.parent === ConfigSchema) return null;
    throw reading.errorAt(path, "has no value; give one, or leave the key out");
  }
  if (field.fieldKind !== "list") return readValue(reading, path, field, node);
  if (!isSeq(node)) throw reading.errorAt(path, "must be a list");
  return node.items.map((item, i) => {
    const itemPath = `${path}[${i}]`;
    markOffset(reading, itemPath, item);
    return readValue(reading, itemPath, field, resolve(reading, itemPath, item));
  });
}

function readMessage(reading: Reading, path: string, schema: DescMessage, node: unknown): JsonObject {
  const listKeys = (): string => schema.fields.map(({ jsonName }) => jsonName).join(", ");
  if (!isMap(node)) throw reading.errorAt(path, `must be an object, with keys among ${listKeys()}`);
  const json: JsonObject = {};
  for (const { key, value } of node.items) {
    const name = isScalar(key) ? String(key.value) : "?";
    if (name === "$schema" && schema === ConfigSchema) continue;
    const field = schema.fields.find((one) => one.jsonName === name || one.name === name);
    const fieldPath = `${path && `${path}.`}${field?.jsonName ?? name.slice(0, 64)}`;
    markOffset(reading, fieldPath, key);
    if (name === "<<") throw reading.errorAt(fieldPath, "merge keys are not supported; write the keys out");
    if (!field) throw reading.errorAt(fieldPath, `is an unknown key; the known ones are ${listKeys()}`);
    if (field.jsonName in json) throw reading.errorAt(fieldPath, "is given twice");
    json[field.jsonName] = readField(reading, fieldPath, field, resolve(reading, fieldPath, value));
  }
  return json;
}

/** The offset of a path, or of the nearest thing around it that the file has. */
function findOffset(offsets: Map<string, number>, path: string): number {
  return offsets.get(path) ?? (path === "" ? 0 : findOffset(offsets, path.replace(/[.[]?[^.[]*$/, "")));
}

/** Reads YAML 1.2, and so JSON too, led by the message's fields, so that every problem has a line. */
export function parseConfig(file: string, text: string): ConfigFile {
  const lineCounter = new LineCounter();
  const errorAtOffset = (offset: number, problem: string): SetupError =>
    new SetupError(escapeControls(`${file}, line ${lineCounter.linePos(offset).line}: ${problem}`));

  // A pretty error quotes its line, which may hold a webhook's secret.
  const options = { schema: "core", resolveKnownTags: false, uniqueKeys: false, prettyErrors: false, lineCounter };
  const document = parseDocument(text, options);
  const [error] = [...document.errors, ...document.warnings];
  if (error) {
    const isSecond = error.code === "MULTIPLE_DOCS";
    const problem = isSecond ? "a second document begins; a file holds only one" : error.message.replace(/: .*/s, "");
    throw errorAtOffset(error.pos[0], isSecond ? problem : `is not valid YAML or JSON: ${problem}`);
  }
  const root = document.contents;
  if (!root || (isScalar(root) && root.value === null)) {
    throw errorAtOffset(0, "the file is empty; `consentd export-config` prints one to start from");
  }

  const reading: Reading = {
    aliases: resolveAliases(document),
    offsets: new Map([["", root.range[0]]]),
    size: 0,
    errorAt: (path, problem) => errorAtOffset(findOffset(reading.offsets, path), `${path || "the file"}: ${problem}`),
  };
  const config = fromJson(ConfigSchema, readMessage(reading, "", ConfigSchema, root));
  const toPath = (field: string): string =>
    field.replace(/^config\.?/, "").replace(/_([a-z])/g, (_, letter) => letter.toUpperCase());
  return { config, errorAt: (field, problem) => reading.errorAt(toPath(field), problem) };
}
