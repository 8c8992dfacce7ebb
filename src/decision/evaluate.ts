import { Decision, Operation, Reason } from "../../gen/consentd/v1/access_pb.ts";
import { ConsentState } from "../../gen/consentd/v1/consent_pb.ts";
import type {
  CheckInput,
  ClientPrincipal,
  ConsentFacts,
  Outcome,
  PermissionFacts,
  SubjectFacts,
  SubjectPrincipal,
} from "./facts.ts";
import { difference, type FieldSet, intersection, noFields, union } from "./fields.ts";
import { covers, fits, fitsCeiling, fitsWithPurpose, stateAt } from "./matching.ts";
import { findStopping } from "./restrictions.ts";

/** Fields that are granted until some instant, by a consent or otherwise. */
interface Source {
  fields: FieldSet;
  end: number;
  consent?: ConsentFacts;
}

/** What one of rows 0, 3 and 4 grants, before the request cuts it. */
interface Grounds {
  row: number;
  reason: Reason;
  sources: Source[];
}

type Finding = Grounds | Outcome;

/** Past this many consents, an allow names only those that it rests on, so that replies and entries stay small. */
const consentsNamedInFull = 16;

/**
 * The decision rule, as docs/concepts.md sets it out row by row. Nothing else in consentd decides access.
 * `subject` is undefined when there is no such person.
 */
export function evaluate(input: CheckInput, subject: SubjectFacts | undefined, now: number): Outcome {
  const { principal } = input;
  const found =
    principal.kind === "subject"
      ? forSubject(input, principal, subject, now)
      : forClient(input, principal, subject, now);
  if (!("sources" in found)) return found;
  const outcome = allow(input, found);
  // Every other answer stays as it is, so a client that had no access learns nothing of a restriction.
  if (outcome.decision !== Decision.ALLOW || !subject?.restrictions || principal.kind === "subject") return outcome;
  const sources = unrestricted(input, principal, subject, found.sources, now);
  return sources.length > 0 ? allow(input, { ...found, sources }) : deny(input, found.row, Reason.RESTRICTED);
}

/** The consents, or the legal basis, that no restriction stops. */
function unrestricted(
  { type, operation, purpose }: CheckInput,
  { clientFacts }: ClientPrincipal,
  { restrictions = [] }: SubjectFacts,
  sources: Source[],
  now: number,
): Source[] {
  const use = { resourceType: type.id, operation, purpose };
  return sources.filter(
    ({ consent }) => clientFacts && findStopping(restrictions, consent, clientFacts, use, now).length === 0,
  );
}

function forSubject(
  input: CheckInput,
  principal: SubjectPrincipal,
  subject: SubjectFacts | undefined,
  now: number,
): Finding {
  if (subject?.id !== principal.subjectId) return deny(input, 1, Reason.CLIENT_NOT_PERMITTED);
  const { issuer } = principal;
  if (!issuer) return { row: 0, reason: Reason.SELF, sources: [{ fields: input.type.fields.all, end: Infinity }] };

  // A link must not let its issuer see more, or for longer, than it could by asking for itself.
  const asIssuer: ClientPrincipal = { kind: "client", clientFacts: issuer };
  const sources = issuer.purposes.flatMap((purpose) => {
    const read = { ...input, principal: asIssuer, operation: Operation.CONSUME, purpose };
    const found = forClient(read, asIssuer, subject, now);
    const readable = "sources" in found ? unrestricted(read, asIssuer, subject, found.sources, now) : [];
    return readable.map(({ fields, end }) => ({ fields, end }));
  });
  return { row: 0, reason: Reason.SELF, sources };
}

function forClient(
  input: CheckInput,
  principal: ClientPrincipal,
  subject: SubjectFacts | undefined,
  now: number,
): Finding {
  const { clientFacts, bound } = principal;
  const mayState = input.operation === Operation.PROVIDE || clientFacts?.purposes.includes(input.purpose);
  if (!clientFacts || clientFacts.disabled || !mayState) return deny(input, 1, Reason.CLIENT_NOT_PERMITTED);
  const ceiling = matchFields(clientFacts.ceiling, fitsCeiling, input);
  if (clientFacts.ceiling.length > 0 && ceiling === undefined) return deny(input, 1, Reason.CLIENT_NOT_PERMITTED);

  const legalBasisEnd = bound ? undefined : clientFacts.legalBasisEnd;
  const hasLegalBasis = legalBasisEnd !== undefined && now < legalBasisEnd;
  if (!subject && (hasLegalBasis || fallsBackToMinimal(input))) return deny(input, 2, Reason.UNKNOWN_SUBJECT);
  if (hasLegalBasis) {
    return { row: 3, reason: Reason.LEGAL_BASIS, sources: [{ fields: ceiling ?? noFields, end: legalBasisEnd }] };
  }

  const active: ConsentFacts[] = [];
  const ended: ConsentFacts[] = [];
  for (const consent of subject?.consents ?? []) {
    if (!covers(consent.terms, clientFacts)) continue;
    if (bound && (consent.id !== bound.consentId || subject?.id !== bound.subjectId)) continue;
    const state = stateAt(consent, now);
    if (state === ConsentState.ACTIVE) active.push(consent);
    else if (state !== ConsentState.SCHEDULED && state !== ConsentState.INVALIDATED) ended.push(consent);
  }

  const sources: Source[] = [];
  for (const consent of active) {
    const fields = matchFields(consent.terms.permissions, fitsWithPurpose, input);
    if (fields === undefined) continue;
    sources.push({ fields: intersection(fields, ceiling ?? fields), end: consent.end, consent });
  }
  return sources.length > 0 ? { row: 4, reason: Reason.CONSENT, sources } : withoutConsent(input, active, ended);
}

/** Rows 5 to 9. */
function withoutConsent(input: CheckInput, active: ConsentFacts[], ended: ConsentFacts[]): Outcome {
  const having = (consents: ConsentFacts[], match: typeof fits): ConsentFacts[] =>
    consents.filter((consent) => consent.terms.permissions.some((permission) => match(permission, input)));

  const endedWithPurpose = having(ended, fitsWithPurpose);
  if (endedWithPurpose.length > 0) return lastToEnd(input, 5, endedWithPurpose);
  if (having(active, fits).length > 0) return deny(input, 6, Reason.PURPOSE_MISMATCH);
  const endedForAnother = having(ended, fits);
  if (endedForAnother.length > 0) return lastToEnd(input, 7, endedForAnother);
  return active.length > 0 ? fallback(input, 8, Reason.SCOPE_MISMATCH) : fallback(input, 9, Reason.NO_CONSENT);
}

/** On a tie a denial wins. The id settles the rest, so that the order of consents never matters. */
const tieOrder: ConsentFacts["status"][] = ["revoked", "refused", "given"];

function lastToEnd(input: CheckInput, row: number, ended: ConsentFacts[]): Outcome {
  const last = ended.reduce((a, b) => {
    const order = b.end - a.end || tieOrder.indexOf(a.status) - tieOrder.indexOf(b.status) || (a.id < b.id ? -1 : 1);
    return order < 0 ? a : b;
  });
  const consentIds = [last.id];
  if (last.status === "given") return { ...fallback(input, row, Reason.EXPIRED), expiry: last.end, consentIds };
  return { ...deny(input, row, last.status === "refused" ? Reason.REFUSED : Reason.REVOKED), consentIds };
}

/** The union of the matching permissions, each matched whole; undefined if none matches. */
function matchFields(
  permissions: readonly PermissionFacts[],
  match: typeof fits,
  input: CheckInput,
): FieldSet | undefined {
  let fields: FieldSet | undefined;
  for (const permission of permissions) {
    if (match(permission, input)) fields = union(fields ?? noFields, input.type.fields.toLockedSet(permission.fields));
  }
  return fields;
}

function allow(input: CheckInput, { row, reason, sources }: Grounds): Outcome {
  const granted = sources.reduce((fields, source) => union(fields, source.fields), noFields);
  const requested = input.requested ?? granted;
  const allowed = intersection(granted, requested);
  const withheld = difference(requested, granted);
  if (allowed === noFields) return fallback(input, row, Reason.SCOPE_MISMATCH);
  if (input.operation === Operation.PROVIDE && withheld !== noFields) {
    return { ...fallback(input, row, Reason.SCOPE_MISMATCH), withheld };
  }

  const used = sources.filter((source) => intersection(source.fields, allowed) !== noFields);
  const tokenEnd = input.principal.kind === "client" ? input.principal.tokenEnd : undefined;
  const needed = longestLasting(used, allowed);
  const end = Math.min((needed.at(-1) as Source).end, tokenEnd ?? Infinity);
  const expiry = end === Infinity ? undefined : end;
  const isLong = used.length > consentsNamedInFull;
  const consentIds = toConsentIds(isLong ? needed : used).sort();
  const omittedConsentIds = isLong ? toConsentIds(used.filter((source) => !needed.includes(source))) : undefined;
  return { decision: Decision.ALLOW, reason, row, granted, allowed, withheld, expiry, consentIds, omittedConsentIds };
}

function toConsentIds(sources: Source[]): string[] {
  return sources.map((source) => source.consent?.id).filter((id) => id !== undefined);
}

/** For each allowed field, the source that grants it longest; on a tie, the lowest id. The last of them ends first. */
function longestLasting(sources: Source[], allowed: FieldSet): Source[] {
  if (sources.length === 1) return sources;
  const byId = (a: Source, b: Source): number => ((a.consent?.id ?? "") < (b.consent?.id ?? "") ? -1 : 1);
  let uncovered = allowed;
  return sources
    .toSorted((a, b) => (a.end === b.end ? byId(a, b) : b.end - a.end))
    .filter((source) => {
      const before = uncovered;
      uncovered = difference(uncovered, source.fields);
      return uncovered !== before;
    });
}

function fallsBackToMinimal({ type, operation, principal }: CheckInput): boolean {
  return type.minimal && operation === Operation.CONSUME && !(principal.kind === "client" && principal.bound);
}

function fallback(input: CheckInput, row: number, reason: Reason): Outcome {
  const denial = deny(input, row, reason);
  if (!fallsBackToMinimal(input)) return denial;
  const allowed = input.type.fields.toSet(["identifier"]);
  return { ...denial, decision: Decision.MINIMAL, allowed, withheld: difference(denial.withheld, allowed) };
}

function deny(input: CheckInput, row: number, reason: Reason): Outcome {
  const withheld = input.requested ?? noFields;
  const nothing = { granted: noFields, allowed: noFields, expiry: undefined, consentIds: [] };
  return { decision: Decision.DENY, reason, row, withheld, ...nothing };
}
