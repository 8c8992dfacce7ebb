import { type DescField, type DescMethod, getOption, type Message, ScalarType } from "@bufbuild/protobuf";
import { admission } from "../../gen/consentd/v1/auth_pb.ts";
import { limits } from "../common/limits.ts";

/** What an RPC's `(admission)` option means for each of its requests. */
export interface Cost {
  /** Undefined for an RPC that never has priority. */
  hasPriority: ((request: Message) => boolean) | undefined;
  /** Against the caller's rate limit. */
  countCalls(request: Message): number;
  /** From the limiter of lists. Undefined for an RPC that is not a list. */
  countListPermits: ((request: Message) => number) | undefined;
}

const fieldKinds = {
  "optional bool": (field: DescField) => field.scalar === ScalarType.BOOL && field.proto.proto3Optional,
  bool: (field: DescField) => field.scalar === ScalarType.BOOL,
  repeated: (field: DescField) => field.fieldKind === "list",
};

/** The compiler does not check a field name in an option, so a wrong one stops the server from starting. */
function findProperty({ name: rpc, input }: DescMethod, name: string, kind: keyof typeof fieldKinds): string {
  const field = input.fields.find((one) => one.name === name && fieldKinds[kind](one));
  if (!field)
    throw new Error(`the (admission) option of ${rpc} names "${name}", which is no ${kind} field of ${input.name}`);
  return field.localName;
}

/** Not in proportion to the page, since callers request the longest page to get all of a few items. */
function countPagePermits(request: Message): number {
  return Reflect.get(request, "pageSize") > limits.defaultPage ? limits.longList : 1;
}

export function describeCost(method: DescMethod): Cost {
  const { priority, free, onlyWhenFalse, onlyWhenTrue, costPerItem, longList } = getOption(method, admission);
  const mustBeFalse = onlyWhenFalse && findProperty(method, onlyWhenFalse, "optional bool");
  const mustBeTrue = onlyWhenTrue && findProperty(method, onlyWhenTrue, "bool");
  const items = costPerItem && findProperty(method, costPerItem, "repeated");
  const applies = (request: Message): boolean =>
    (!mustBeFalse || Reflect.get(request, mustBeFalse) === false) &&
    (!mustBeTrue || Reflect.get(request, mustBeTrue) === true);
  return {
    hasPriority: priority ? applies : undefined,
    countCalls(request) {
      if (free && applies(request)) return 0;
      // A batch that is too long is refused, and must not use up a minute's calls.
      return items ? Math.max(1, Math.min(Reflect.get(request, items).length, limits.batch)) : 1;
    },
    countListPermits: longList ? () => limits.longList : method.input.field.pageSize && countPagePermits,
  };
}
