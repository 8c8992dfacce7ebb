import { Decision, Reason } from "../../../../gen/consentd/v1/access_pb.ts";
import type { ExplainAccessResponse } from "../../../../gen/consentd/v1/explanation_pb.ts";
import type { Dates } from "../dates.ts";
import { lookUp } from "../look-up.ts";
import type { Words } from "../words.ts";

// An explanation's codes as sentences: why the answer is what it is, and what would change it.

/** Rows of the decision rule that the reason alone does not tell apart. */
const rows = { legalBasis: 3, endedForOtherPurpose: 7, otherData: 8 };

export function describeMissingScope({ audit: { answer: text } }: Words, scope: string): string {
  return scope === "access:check" ? text.lacksCheckScope(scope) : text.lacksDataScope(scope);
}

function describeReason(
  { audit: { answer: text } }: Words,
  { row, access }: ExplainAccessResponse,
): string | undefined {
  if (row === rows.endedForOtherPurpose) return text.endedForOtherPurpose;
  if (row === rows.otherData) return text.otherData;
  if (access?.reason !== Reason.SCOPE_MISMATCH) return lookUp(text.reasons, access?.reason);
  return row === rows.legalBasis ? text.beyondLegalBasis : text.beyondGrant;
}

export function describeAnswer(words: Words, dates: Dates, answer: ExplainAccessResponse): string {
  const text = words.audit.answer;
  const { access, expiredLegalBasis, obstacles } = answer;
  const isPartial = access?.decision === Decision.ALLOW && access.withheldMask?.paths.length;
  return [
    isPartial ? text.partlyAllowed : lookUp(text.decisions, access?.decision),
    expiredLegalBasis && text.legalBasisExpired(dates.lastDay(expiredLegalBasis.expireTime)),
    describeReason(words, answer),
    isPartial && answer.restrictionIds.length > 0 && words.restrictions.explain.partly,
    ...obstacles.map((obstacle) => lookUp(text.obstacles, obstacle)),
  ]
    .filter(Boolean)
    .join(" ");
}

type Remedy = Exclude<keyof Words["audit"]["remedies"], "addScope">;

const remediesByReason: Partial<Record<Reason, Remedy>> = {
  [Reason.REVOKED]: "saidNo",
  [Reason.REFUSED]: "saidNo",
  [Reason.EXPIRED]: "renew",
};

function findRemedies(answer: ExplainAccessResponse): Remedy[] {
  const { access, row, obstacles, expiredLegalBasis, outsideCeilingMask, beyondCeilingMask } = answer;
  if (!access) return [];
  if (access.reason === Reason.UNKNOWN_SUBJECT) return ["checkIdentifier"];
  const remedies: Remedy[] = expiredLegalBasis?.lostMask ? ["extendLegalBasis"] : [];
  const withheld = access.withheldMask?.paths ?? [];
  if (access.decision === Decision.ALLOW && withheld.length === 0) return remedies;
  // What would help depends on their kinds, so it is told with the restrictions.
  if (answer.restrictionIds.length > 0) return remedies;
  if (obstacles.length > 0 || row === rows.legalBasis) return ["settings"];
  const outside = (outsideCeilingMask ?? beyondCeilingMask)?.paths ?? [];
  if (outside.length > 0) remedies.push("ceiling");
  const onlyCeiling = withheld.length > 0 && withheld.every((path) => outside.includes(path));
  if (onlyCeiling) return remedies;
  // Renewing a consent for another purpose would not help, and a no to that purpose is not a no to this one.
  return [...remedies, (row !== rows.endedForOtherPurpose && remediesByReason[access.reason]) || "ask"];
}

export function describeRemedies({ audit: { remedies: text } }: Words, answer: ExplainAccessResponse): string {
  return [...answer.missingScopes.map(text.addScope), ...findRemedies(answer).map((key) => text[key])].join(" ");
}
