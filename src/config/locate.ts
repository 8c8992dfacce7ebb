import { Failure } from "../common/errors.ts";
import { fieldPath } from "../common/validate.ts";
import type { ConfigKind } from "./stored.ts";

export function toItemPath(kind: ConfigKind, index: number): string {
  return fieldPath("config", [kind, index]);
}

/** Runs the rules of one item, and moves their failure from `client.scopes` to `config.clients[2].scopes`. */
export async function atItem(kind: ConfigKind, index: number, work: () => Promise<unknown>): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof Failure) || error.metadata.field?.startsWith("secrets[")) throw error;
    const inner = error.metadata.field;
    const field = toItemPath(kind, index) + (inner?.replace(/^\w+/, "") ?? "");
    const problem =
      inner && error.message.startsWith(`${inner}: `) ? error.message.slice(inner.length + 2) : error.message;
    throw new Failure(error.reason, `${field}: ${problem}`, { ...error.metadata, field }, error.cause);
  }
}
