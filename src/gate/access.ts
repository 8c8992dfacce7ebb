import { create } from "@bufbuild/protobuf";
import { type FieldMask, FieldMaskSchema } from "@bufbuild/protobuf/wkt";
import {
  type Access,
  Decision,
  type DecisionJson,
  DecisionSchema,
  DenialCause,
  type OperationJson,
  OperationSchema,
  Reason,
  type ReasonJson,
  ReasonSchema,
} from "../../gen/consentd/v1/access_pb.ts";
import type { EntryKindJson } from "../../gen/consentd/v1/entry_pb.ts";
import { Failure } from "../common/errors.ts";
import { lastDayBefore, toMs, toTimestamp } from "../common/time.ts";
import type { Call } from "../core/call.ts";
import { toActor } from "../core/caller.ts";
import { camelCase } from "../decision/apply-mask.ts";
import { evaluate } from "../decision/evaluate.ts";
import type { CheckInput, Outcome, SubjectFacts, TypeRules } from "../decision/facts.ts";
import { type FieldSet, noFields } from "../decision/fields.ts";
import { findDenialCause } from "../decision/obstacles.ts";
import { findScopeName } from "../decision/type-rules.ts";
import { computeValidity } from "../decision/validity.ts";
import type { PendingEntry } from "../ledger/pending-entry.ts";

export interface FormattedMask {
  mask: FieldMask;
  json: string;
}

/** Decisions repeat a handful of masks, so each is formatted once for each version of the catalogue. */
const formattedMasks = new WeakMap<TypeRules, Map<FieldSet, FormattedMask>>();
const masksKept = 1000;

export function formatMask(type: TypeRules, set: FieldSet | undefined): FormattedMask | undefined {
  if (set === undefined || set === noFields) return undefined;
  let known = formattedMasks.get(type);
  if (!known || known.size > masksKept) {
    known = new Map();
    formattedMasks.set(type, known);
  }
  let formatted = known.get(set);
  if (!formatted) {
    const paths = type.fields.toPaths(set);
    formatted = { mask: create(FieldMaskSchema, { paths }), json: camelCase(paths.join(",")) };
    known.set(set, formatted);
  }
  return formatted;
}

/** The ledger entry of a decision, with everything that it relied on. */
export function toDecisionEntry(
  call: Call,
  input: CheckInput,
  subject: (SubjectFacts & { version: number }) | undefined,
  outcome: Outcome,
  now: number,
): PendingEntry {
  const { principal, type, requested } = input;
  const { clientId, onBehalf, shownTokenId } = principal;
  const { caller, catalog } = call;
  const tokenId = caller.credential?.id;
  const isPlain = !onBehalf && caller.kind !== "subject" && caller.credential?.staffId === undefined;
  const askerSubjectId = principal.kind === "subject" ? principal.subjectId : principal.bound?.subjectId;
  const { from, until } = computeValidity(input, subject, now);
  return {
    catalogVersion: catalog.version,
    tokenId,
    shownTokenId,
    subjectVersion: subject?.version,
    from,
    until,
    columns: {
      kind: "ENTRY_KIND_DECISION",
      clientId,
      subjectId: subject?.id,
      consentIds: outcome.consentIds,
      decision: DecisionSchema.value[outcome.decision]?.name as DecisionJson,
    },
    body: {
      call: call.name,
      actor: isPlain ? undefined : toActor(caller),
      tokenId,
      resourceType: type.id,
      operation: OperationSchema.value[input.operation]?.name as OperationJson,
      purpose: input.purpose || undefined,
      // A mask that names no field (`extension`, with none declared) is not the same question as no mask.
      requestedMask: requested === noFields ? "" : formatMask(type, requested)?.json,
      filterMask: formatMask(type, input.filtered)?.json,
      allowedMask: formatMask(type, outcome.allowed)?.json,
      withheldMask: formatMask(type, outcome.withheld)?.json,
      reason: ReasonSchema.value[outcome.reason]?.name as ReasonJson,
      catalogVersion: String(catalog.version),
      subjectVersion: subject && String(subject.version),
      shownTokenId,
      boundConsentId: principal.kind === "client" ? principal.bound?.consentId : undefined,
      askerSubjectId: askerSubjectId === subject?.id ? undefined : askerSubjectId,
    },
  };
}

/** The entry of a check that is about no single subject, and has no answer of its own. */
export function toCheckEntry(call: Call, input: CheckInput, kind: EntryKindJson): PendingEntry {
  const { catalogVersion, tokenId, body } = toDecisionEntry(call, input, undefined, evaluate(input, undefined, 0), 0);
  return {
    catalogVersion,
    tokenId,
    columns: { kind, clientId: input.principal.clientId },
    body: { ...body, allowedMask: undefined, withheldMask: undefined, reason: undefined },
  };
}

/** The entry of a decision whose call failed afterwards, in a way that tells the caller something of the subject. */
export function withErrorReason(entry: PendingEntry, { reason }: Failure): PendingEntry {
  return { ...entry, body: { ...entry.body, errorReason: `ERROR_REASON_${reason}` } };
}

/** The entry of a read, which says which fields held a value. */
export function withReturned(entry: PendingEntry, paths: string[]): PendingEntry {
  return { ...entry, body: { ...entry.body, returnedMask: camelCase(paths.join(",")) } };
}

/** What the caller is told. The subject and the consents are named only on an allow. */
export function toAccess(input: CheckInput, subjectId: string | undefined, outcome: Outcome, position: number): Access {
  const { type } = input;
  const { clientId, shownTokenId } = input.principal;
  const isAllow = outcome.decision === Decision.ALLOW;
  return {
    $typeName: "consentd.v1.Access",
    decision: outcome.decision,
    reason: outcome.reason,
    allowedMask: formatMask(type, outcome.allowed)?.mask,
    withheldMask: formatMask(type, outcome.withheld)?.mask,
    expireTime: toTimestamp(outcome.expiry),
    purpose: input.purpose,
    position: BigInt(position),
    subjectId: (isAllow && subjectId) || "",
    consentIds: isAllow ? outcome.consentIds : [],
    grantedMask: isAllow ? formatMask(type, outcome.granted)?.mask : undefined,
    scope: isAllow ? findScopeName(type, outcome.granted) : "",
    clientId: (isAllow && shownTokenId && clientId) || "",
    tokenId: (isAllow && shownTokenId) || "",
    resourceType: type.id,
    denialCause: outcome.reason === Reason.CLIENT_NOT_PERMITTED ? findDenialCause(input) : DenialCause.UNSPECIFIED,
  };
}

const statuses: Partial<Record<Reason, string>> = {
  [Reason.CONSENT]: "active",
  [Reason.LEGAL_BASIS]: "legal_basis",
  [Reason.SELF]: "self",
  [Reason.EXPIRED]: "expired",
  [Reason.SCOPE_MISMATCH]: "scope_mismatch",
  [Reason.PURPOSE_MISMATCH]: "scope_mismatch",
};

/** The `x-consent-*` metadata of a read, in OpenSPP's words. */
export function consentHeaders(access: Access, typeId: string, timeZone: string): Record<string, string> {
  const headers: Record<string, string> = { "x-consent-status": statuses[access.reason] ?? "no_consent" };
  if (access.scope) headers["x-consent-scope"] = `${typeId}:${access.scope}`;
  if (access.expireTime) headers["x-consent-expires"] = lastDayBefore(toMs(access.expireTime), timeZone);
  if (access.purpose) headers["x-consent-purpose"] = access.purpose;
  return headers;
}

const remedies: Partial<Record<Reason, string>> = {
  [Reason.CLIENT_NOT_PERMITTED]: "the client may not state this purpose, or it is outside the client's ceiling",
  [Reason.REVOKED]: "the consent was revoked; drop what you hold under it",
  [Reason.REFUSED]: "the subject refused",
  [Reason.RESTRICTED]: "access to this subject is restricted; drop what you hold about them",
  [Reason.EXPIRED]: "the consent has expired; ask for it to be renewed",
  [Reason.PURPOSE_MISMATCH]: "the consent is for another purpose",
  [Reason.SCOPE_MISMATCH]: "no consent covers these fields for this operation",
};

/** The error that a read or a write gives when the decision was not to allow it. */
export function toDenial(access: Access, field = "subject"): Failure {
  const metadata = {
    decision_reason: ReasonSchema.value[access.reason]?.name ?? "",
    position: String(access.position),
  };
  if (access.reason === Reason.UNKNOWN_SUBJECT) {
    return new Failure("NOT_FOUND", `${field}: no such subject`, { ...metadata, field });
  }
  const remedy = remedies[access.reason] ?? "no active consent covers this access; ask the subject for one";
  return new Failure("CONSENT_REQUIRED", `access denied: ${remedy}`, metadata);
}
