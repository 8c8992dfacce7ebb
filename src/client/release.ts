import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import { type Access, Decision } from "../../gen/consentd/v1/access_pb.ts";
import { camelCase, maskMessage, maskObject } from "../decision/apply-mask.ts";

type Answer = Pick<Access, "decision" | "allowedMask"> | undefined;

/** What is left of a value once any field, at any depth, may have been taken out. */
export type Released<T> = T extends readonly (infer Element)[]
  ? Released<Element>[]
  : T extends Date | Uint8Array
    ? T
    : T extends object
      ? { [Key in keyof T]?: Released<T[Key]> }
      : T;

/** MINIMAL has a mask too, but confirms only that the person exists. */
function allowedPaths(access: Answer): string[] | undefined {
  const paths = access?.decision === Decision.ALLOW ? access.allowedMask?.paths : undefined;
  return paths?.length ? paths : undefined;
}

function spellingsOf(path: string): string[] {
  return path.split(".").reduce<string[]>((starts, segment) => {
    const names = [...new Set([segment, camelCase(segment)])];
    return starts.length === 0 ? names : starts.flatMap((start) => names.map((name) => `${start}.${name}`));
  }, []);
}

/**
 * The allowed fields of a plain object, whose keys may be spelt `birth_date` or `birthDate`. Undefined unless the
 * decision is ALLOW. The original is left as it was.
 */
export function releaseObject<T extends object>(access: Answer, value: T): Released<T> | undefined {
  const paths = allowedPaths(access);
  return paths && (maskObject(value, paths.flatMap(spellingsOf)) as Released<T>);
}

/** `releaseObject` for a protobuf message whose fields are named as the resource type's are. */
export function releaseMessage<Schema extends DescMessage>(
  access: Answer,
  schema: Schema,
  message: MessageShape<Schema>,
): MessageShape<Schema> | undefined {
  const paths = allowedPaths(access);
  return paths && maskMessage(schema, message, paths);
}
