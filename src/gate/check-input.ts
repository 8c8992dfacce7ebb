import type { FieldMask } from "@bufbuild/protobuf/wkt";
import { Operation } from "../../gen/consentd/v1/access_pb.ts";
import { invalid, quoted } from "../common/errors.ts";
import type { Call } from "../core/call.ts";
import { toPrincipal } from "../core/caller.ts";
import type { Catalog } from "../core/catalog.ts";
import type { CheckInput, TypeRules } from "../decision/facts.ts";
import type { FieldSet } from "../decision/fields.ts";
import type { SubjectRef } from "../subjects/ref.ts";

/** One check at the gate. A search or a batch read shares one input among many subjects. */
export interface Check {
  input: CheckInput;
  subject: SubjectRef;
}

export function parseResourceType(catalog: Catalog, id: string, field: string): TypeRules {
  const type = catalog.types.get(id);
  if (type) return type;
  throw invalid(field, id === "" ? 'is required, such as "individual"' : `there is no resource type${quoted(id)}`);
}

export function checkPurpose(catalog: Catalog, id: string, field: string): void {
  if (!catalog.items.purpose.has(id)) throw invalid(field, `there is no purpose${quoted(id)} in the catalogue`);
}

export function parseOperation(operation: Operation, field: string): Operation {
  if (operation === Operation.UNSPECIFIED) return Operation.CONSUME;
  if (operation === Operation.CONSUME || operation === Operation.PROVIDE) return operation;
  throw invalid(field, "must be OPERATION_CONSUME or OPERATION_PROVIDE");
}

export function parseFields(type: TypeRules, paths: readonly string[], field: string): FieldSet {
  const unknown = paths.find((path) => !type.fields.has(path));
  if (unknown === undefined) return type.fields.toSet(paths);
  const known = type.fields.toPaths(type.fields.all).slice(0, 20).join(", ");
  throw invalid(field, `${type.id} has no field${quoted(unknown) || " of that name"}; it has ${known}`);
}

/** Undefined when the mask asks for all that is granted. */
export function parseMask(type: TypeRules, mask: FieldMask | undefined, field: string): FieldSet | undefined {
  const paths = mask?.paths ?? [];
  return paths.length === 0 || (paths.length === 1 && paths[0] === "*") ? undefined : parseFields(type, paths, field);
}

/** Fills in the default purpose. `purposeField` names the request's field in an error. */
export function buildCheckInput(
  catalog: Catalog,
  { principal, type, operation, purpose: stated, requested }: CheckInput,
  purposeField = "purpose",
): CheckInput {
  if (stated !== "") checkPurpose(catalog, stated, purposeField);
  const first = principal.kind === "client" ? principal.clientFacts?.purposes[0] : undefined;
  const purpose = operation === Operation.PROVIDE ? "" : stated || first || "";
  return { principal, type, operation, purpose, requested };
}

/** The caller asks to read, for itself. */
export function buildReadInput(
  call: Call,
  type: TypeRules,
  request: { purpose: string; readMask?: FieldMask },
): CheckInput {
  const requested = parseMask(type, request.readMask, "read_mask");
  const { catalog, caller } = call;
  const principal = toPrincipal(catalog, caller);
  return buildCheckInput(catalog, {
    principal,
    type,
    operation: Operation.CONSUME,
    purpose: request.purpose,
    requested,
  });
}
