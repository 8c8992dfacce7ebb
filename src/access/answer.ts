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
import { Failure } from "../common/errors.ts";
import { lastDayBefore, toMs, toTimestamp } from "../common/time.ts";
import { camelCase } from "../decision/apply-mask.ts";
import type { Outcome, SubjectFacts, TypeRules } from "../decision/facts.ts";
import { type FieldSet, noFields } from "../decision/fields.ts";
import { findDenialCause } from "../decision/obstacles.ts";
import { scopeNameOf } from "../decision/type-rules.ts";
import { validityOf } from "../decision/validity.ts";
import type { Draft } from "../ledger/append.ts";
import type { Inquiry } from "./ask.ts";
import type { Call } from "./call.ts";
import { actorOf } from "./caller.ts";

interface Spelling {
  mask: FieldMask;
  json: string;
}

/** Decisions repeat a handful of masks, so each is spelt out once for each version of the catalogue. */
const spellings = new WeakMap<TypeRules, Map<FieldSet, Spelling>>();
const spellingsKept = 1000;

function spell(type: TypeRules, set: FieldSet | undefined): Spelling | undefined {
  if (set === undefined || set === noFields) return undefined;
  let known = spellings.get(type);
  if (!known || known.size > spellingsKept) {
    known = new Map();
    spellings.set(type, known);
  }
  let spelling = known.get(set);
  if (!spelling) {
    const paths = type.fields.pathsOf(set);
    spelling = { mask: create(FieldMaskSchema, { paths }), json: camelCase(paths.join(",")) };
    known.set(set, spelling);
  }
  return spelling;
}

/** The ledger entry of a decision, with everything that it relied on. */
export function draftOf(
  call: Call,
  inquiry: Inquiry,
  subject: (SubjectFacts & { version: number }) | undefined,
  outcome: Outcome,
  now: number,
): Draft {
  const { asker, type, shownTokenId, requested } = inquiry;
  const { caller, catalog } = call;
  const tokenId = caller.credential?.id;
  const isPlain = !inquiry.onBehalf && caller.kind !== "subject" && caller.credential?.staffId === undefined;
  const askerSubjectId = asker.kind === "subject" ? asker.subjectId : asker.bound?.subjectId;
  const { from, until } = validityOf(inquiry, subject, now);
  return {
    catalogVersion: catalog.version,
    tokenId,
    shownTokenId,
    subjectVersion: subject?.version,
    from,
    until,
    columns: {
      kind: "ENTRY_KIND_DECISION",
      clientId: inquiry.clientId,
      subjectId: subject?.id,
      consentIds: outcome.consentIds,
      decision: DecisionSchema.value[outcome.decision]?.name as DecisionJson,
    },
    body: {
      call: call.name,
      actor: isPlain ? undefined : actorOf(caller),
      tokenId,
      resourceType: type.id,
      operation: OperationSchema.value[inquiry.operation]?.name as OperationJson,
      purpose: inquiry.purpose || undefined,
      // A mask that names no field (`extension`, with none declared) is not the same question as no mask.
      requestedMask: requested === noFields ? "" : spell(type, requested)?.json,
      filterMask: spell(type, inquiry.filtered)?.json,
      allowedMask: spell(type, outcome.allowed)?.json,
      withheldMask: spell(type, outcome.withheld)?.json,
      reason: ReasonSchema.value[outcome.reason]?.name as ReasonJson,
      catalogVersion: String(catalog.version),
      subjectVersion: subject && String(subject.version),
      shownTokenId,
      boundConsentId: asker.kind === "client" ? asker.bound?.consentId : undefined,
      askerSubjectId: askerSubjectId === subject?.id ? undefined : askerSubjectId,
    },
  };
}

/** The entry of a decision whose call failed afterwards, in a way that tells the caller something of the subject. */
export function withErrorReason(draft: Draft, { reason }: Failure): Draft {
  return { ...draft, body: { ...draft.body, errorReason: `ERROR_REASON_${reason}` } };
}

/** The entry of a read, which says which fields held a value. */
export function withReturned(draft: Draft, paths: string[]): Draft {
  return { ...draft, body: { ...draft.body, returnedMask: camelCase(paths.join(",")) } };
}

/** What the caller is told. The subject and the consents are named only on an allow. */
export function accessOf(inquiry: Inquiry, subjectId: string | undefined, outcome: Outcome, position: number): Access {
  const { type, shownTokenId } = inquiry;
  const isAllow = outcome.decision === Decision.ALLOW;
  return {
    $typeName: "consentd.v1.Access",
    decision: outcome.decision,
    reason: outcome.reason,
    allowedMask: spell(type, outcome.allowed)?.mask,
    withheldMask: spell(type, outcome.withheld)?.mask,
    expireTime: toTimestamp(outcome.expiry),
    purpose: inquiry.purpose,
    position: BigInt(position),
    subjectId: (isAllow && subjectId) || "",
    consentIds: isAllow ? outcome.consentIds : [],
    grantedMask: isAllow ? spell(type, outcome.granted)?.mask : undefined,
    scope: isAllow ? scopeNameOf(type, outcome.granted) : "",
    clientId: (isAllow && shownTokenId && inquiry.clientId) || "",
    tokenId: (isAllow && shownTokenId) || "",
    resourceType: type.id,
    denialCause: outcome.reason === Reason.CLIENT_NOT_PERMITTED ? findDenialCause(inquiry) : DenialCause.UNSPECIFIED,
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
  [Reason.EXPIRED]: "the consent has expired; ask for it to be renewed",
  [Reason.PURPOSE_MISMATCH]: "the consent is for another purpose",
  [Reason.SCOPE_MISMATCH]: "no consent covers these fields for this operation",
};

/** The error that a read or a write gives when the decision was not to allow it. */
export function denialOf(access: Access, field = "subject"): Failure {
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
