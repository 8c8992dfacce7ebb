import type { FieldMask } from "@bufbuild/protobuf/wkt";
import { Operation } from "../../gen/consentd/v1/access_pb.ts";
import { invalid, quoted } from "../common/errors.ts";
import type { CheckInput, TypeRules } from "../decision/facts.ts";
import type { FieldSet } from "../decision/fields.ts";
import type { Call } from "./call.ts";
import { isClient, toPrincipal } from "./caller.ts";
import type { Catalog } from "./catalog.ts";
import type { SubjectRef } from "./subject-ref.ts";

/** A question, with what the ledger must say of who put it. */
export interface Inquiry extends CheckInput {
  /** The client whose access is in question. Undefined for a subject, or a shown token that is not live. */
  clientId: string | undefined;
  onBehalf: boolean;
  shownTokenId?: string;
  /** The fields that a search filters on. */
  filtered?: FieldSet;
}

export interface Check {
  input: Inquiry;
  subject: SubjectRef;
}

export type Asking = Pick<Inquiry, "principal" | "clientId" | "onBehalf" | "shownTokenId">;

export function typeNamed(catalog: Catalog, id: string, field: string): TypeRules {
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

export function fieldsNamed(type: TypeRules, paths: readonly string[], field: string): FieldSet {
  const unknown = paths.find((path) => !type.fields.has(path));
  if (unknown === undefined) return type.fields.toSet(paths);
  const known = type.fields.toPaths(type.fields.all).slice(0, 20).join(", ");
  throw invalid(field, `${type.id} has no field${quoted(unknown) || " of that name"}; it has ${known}`);
}

/** Undefined when the mask asks for all that is granted. */
export function requestedFields(type: TypeRules, mask: FieldMask | undefined, field: string): FieldSet | undefined {
  const paths = mask?.paths ?? [];
  return paths.length === 0 || (paths.length === 1 && paths[0] === "*") ? undefined : fieldsNamed(type, paths, field);
}

export function askingForSelf({ catalog, caller }: Call): Asking {
  return {
    principal: toPrincipal(catalog, caller),
    clientId: isClient(caller) ? caller.client.id : undefined,
    onBehalf: false,
  };
}

/** Fills in the default purpose. `purposeField` names the request's field in an error. */
export function buildCheckInput(
  catalog: Catalog,
  asking: Asking,
  { type, operation, purpose: stated, requested }: Omit<CheckInput, "principal">,
  purposeField = "purpose",
): Inquiry {
  if (stated !== "") checkPurpose(catalog, stated, purposeField);
  const { principal, clientId, onBehalf, shownTokenId } = asking;
  const first = principal.kind === "client" ? principal.clientFacts?.purposes[0] : undefined;
  const purpose = operation === Operation.PROVIDE ? "" : stated || first || "";
  return { principal, clientId, onBehalf, shownTokenId, type, operation, purpose, requested };
}

/** The caller asks to read, for itself. */
export function buildReadInput(
  call: Call,
  type: TypeRules,
  request: { purpose: string; readMask?: FieldMask },
): Inquiry {
  const requested = requestedFields(type, request.readMask, "read_mask");
  const question = { type, operation: Operation.CONSUME, purpose: request.purpose, requested };
  return buildCheckInput(call.catalog, askingForSelf(call), question);
}
