// protobuf-es says why it could not decode a message only in the text of a plain Error. That text quotes the value, so
// it must not reach a caller or a log. Without this, every such request would be told only that it is malformed.

export type DecodeProblem =
  { kind: "tooDeep" | "fieldMask" | "timestamp" | "other" } | { kind: "unknownKey" | "wrongValue"; name: string };

export function parseDecodeError(error: unknown): DecodeProblem {
  const text = error instanceof Error ? error.message : "";
  if (/recursion|call stack/i.test(text)) return { kind: "tooDeep" };
  const key = /key "([^"]*)" is unknown/.exec(text)?.[1];
  if (key !== undefined) return { kind: "unknownKey", name: key };
  if (text.includes("FieldMask")) return { kind: "fieldMask" };
  if (text.includes("Timestamp")) return { kind: "timestamp" };
  const name = /cannot decode (?:field [\w.]+\.|enum [\w.]+\.)(\w+)/.exec(text)?.[1];
  return name ? { kind: "wrongValue", name } : { kind: "other" };
}
