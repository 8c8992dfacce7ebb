import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import { type Access, Decision } from "../../gen/consentd/v1/access_pb.ts";
import { camelCase, maskMessage, maskObject } from "../decision/apply-mask.ts";

type Answer = (Pick<Access, "decision" | "allowedMask"> & Partial<Pick<Access, "resourceType">>) | undefined;

export interface ReleaseOptions {
  /** The value's resource type. It is a TypeError if the decision is about another, or does not say. */
  resourceType: string;
}

/** What is left of a value once any field, at any depth, may have been taken out. */
export type Released<T> = T extends readonly (infer Element)[]
  ? Released<Element>[]
  : T extends Date | Uint8Array
    ? T
    : T extends object
      ? { [Key in keyof T]?: Released<T[Key]> }
      : T;

/** Two types may have fields of the same name, so a mask of one could open the other. */
function checkResourceType(access: Answer, options: ReleaseOptions): void {
  const expected = options?.resourceType;
  if (!expected) throw new TypeError('resourceType: is missing from the options, as in { resourceType: "individual" }');
  if (access && access.resourceType !== expected) {
    throw new TypeError(`resourceType: the decision is about "${access.resourceType ?? ""}", not "${expected}"`);
  }
}

/** MINIMAL has a mask too, but confirms only that the person exists. */
function allowedPaths(access: Answer, options: ReleaseOptions | undefined): string[] | undefined {
  if (options !== undefined) checkResourceType(access, options);
  const paths = access?.decision === Decision.ALLOW ? access.allowedMask?.paths : undefined;
  return paths?.length ? paths : undefined;
}

function listPathForms(path: string): string[] {
  return path.split(".").reduce<string[]>((starts, segment) => {
    const names = [...new Set([segment, camelCase(segment)])];
    return starts.length === 0 ? names : starts.flatMap((start) => names.map((name) => `${start}.${name}`));
  }, []);
}

/**
 * The allowed fields of a plain object, whose keys may be written `birth_date` or `birthDate`. Undefined unless the
 * decision is ALLOW. The original is left as it was.
 */
export function releaseObject<T extends object>(
  access: Answer,
  value: T,
  options?: ReleaseOptions,
): Released<T> | undefined {
  const paths = allowedPaths(access, options);
  return paths && (maskObject(value, paths.flatMap(listPathForms)) as Released<T>);
}

/** `releaseObject` for a protobuf message whose fields are named as the resource type's are. */
export function releaseMessage<Schema extends DescMessage>(
  access: Answer,
  schema: Schema,
  message: MessageShape<Schema>,
  options?: ReleaseOptions,
): MessageShape<Schema> | undefined {
  const paths = allowedPaths(access, options);
  return paths && maskMessage(schema, message, paths);
}
