import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { invalid } from "../../common/errors.ts";
import type { Caller } from "../../core/caller.ts";
import type { Received } from "../endpoint.ts";

type Json = Record<string, unknown>;

const utf8 = new TextDecoder();

/** A plain `client_id` is a filter. One that names another principal is `optional`, as the client library also expects. */
function isBehalf({ name, proto }: DescField): boolean {
  return proto.proto3Optional && (name === "client_id" || name === "access_token");
}

/** As a batch's `checks` does. */
function holdsChecks({ message }: DescField): boolean {
  return message?.fields.some(isBehalf) ?? false;
}

function readField(json: Json, { name, jsonName }: DescField): unknown {
  return jsonName in json ? json[jsonName] : json[name];
}

function checkMessage(schema: DescMessage, json: Json, prefix: string): void {
  const present = schema.fields.filter((field) => isBehalf(field) && readField(json, field) !== undefined);
  if (present[0] && present.every((field) => readField(json, field) === null)) {
    throw invalid(prefix + present[0].name, "is null; leave it out to ask for yourself");
  }
  for (const field of schema.fields.filter(holdsChecks)) {
    const value = readField(json, field);
    const inner = field.message as DescMessage;
    if (Array.isArray(value)) {
      for (const [i, item] of value.entries()) checkMessage(inner, item, `${prefix}${field.name}[${i}].`);
    } else if (value) checkMessage(inner, value as Json, `${prefix}${field.name}.`);
  }
}

/**
 * Protobuf reads JSON's null as unset, so a token that a partner never showed would get it the controller's own
 * access. Other callers can only mean themselves. The request must have been decoded already, so it is well formed.
 */
export function checkNoNullBehalf(caller: Caller, schema: DescMessage, received: Received): void {
  if (caller.kind !== "controller" || "$typeName" in received) return;
  if (received.format !== "json" || !schema.fields.some((field) => isBehalf(field) || holdsChecks(field))) return;
  const text = utf8.decode(received.bytes);
  if (text.includes("null")) checkMessage(schema, JSON.parse(text), "");
}
