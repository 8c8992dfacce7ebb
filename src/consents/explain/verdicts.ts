import { Decision, Reason } from "../../../gen/consentd/v1/access_pb.ts";
import { ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import { Verdict } from "../../../gen/consentd/v1/explanation_pb.ts";
import { evaluate } from "../../decision/evaluate.ts";
import type { CheckInput, ConsentFacts, Outcome, SubjectFacts } from "../../decision/facts.ts";
import { difference, type FieldSet, intersection, noFields } from "../../decision/fields.ts";
import { covers, stateAt } from "../../decision/matching.ts";
import { askedBy } from "../../decision/obstacles.ts";
import { findStopping } from "../../decision/restrictions.ts";

// Each finding here comes from putting a variant of the question to the evaluator, so none can drift from the rule.

/** The fields in question that consents would give the client, if it had no ceiling. */
export function beyondCeiling(input: CheckInput, subject: SubjectFacts | undefined, now: number): FieldSet {
  if (input.principal.kind !== "client" || !input.principal.clientFacts) return noFields;
  const forAll = { ...input, requested: undefined };
  const unbounded = evaluate(askedBy(forAll, { ...input.principal.clientFacts, ceiling: [] }), subject, now);
  const held = difference(unbounded.granted, evaluate(forAll, subject, now).granted);
  return intersection(held, input.requested ?? held);
}

/** The ids of the restrictions that stop the client from relying on a consent or, with none, on its legal basis. */
function findStoppingIds(
  { principal, type, operation, purpose }: CheckInput,
  { restrictions }: SubjectFacts,
  consent: ConsentFacts | undefined,
  now: number,
): string[] {
  if (!restrictions || principal.kind !== "client" || !principal.clientFacts) return [];
  const use = { resourceType: type.id, operation, purpose };
  return findStopping(restrictions, consent, principal.clientFacts, use, now).map(({ id }) => id);
}

/** The restrictions without which the client would get more of the fields in question. */
export function findRestricting(
  input: CheckInput,
  subject: SubjectFacts | undefined,
  outcome: Outcome,
  now: number,
): string[] {
  if (!subject?.restrictions) return [];
  const without = evaluate(input, { ...subject, restrictions: undefined }, now);
  if (without.decision !== Decision.ALLOW) return [];
  if (without.reason === Reason.LEGAL_BASIS) return findStoppingIds(input, subject, undefined, now).sort();
  const lost = difference(without.allowed, outcome.granted);
  if (lost === noFields) return [];
  const forLost = { ...input, requested: lost };
  const ids = subject.consents.flatMap((facts) => verdictOn(forLost, subject, facts, now).restrictionIds ?? []);
  return [...new Set(ids)].sort();
}

const endings: Partial<Record<Reason, Verdict>> = {
  [Reason.EXPIRED]: Verdict.EXPIRED,
  [Reason.REVOKED]: Verdict.REVOKED,
  [Reason.REFUSED]: Verdict.REFUSED,
};

/** Names the cause when a consent, on its own, leads nowhere. */
function whyIgnored({ principal }: CheckInput, facts: ConsentFacts, now: number): Verdict {
  const state = stateAt(facts, now);
  if (state === ConsentState.INVALIDATED) return Verdict.INVALIDATED;
  if (principal.kind !== "client" || !principal.clientFacts || !covers(facts.terms, principal.clientFacts))
    return Verdict.OTHER_RECIPIENT;
  if (principal.bound && principal.bound.consentId !== facts.id) return Verdict.OTHER_TOKEN;
  return state === ConsentState.SCHEDULED ? Verdict.NOT_STARTED : Verdict.OTHER_DATA;
}

/** Asks what the client would get if this were the subject's only consent. */
export function verdictOn(
  input: CheckInput,
  subject: SubjectFacts,
  facts: ConsentFacts,
  now: number,
): { verdict: Verdict; granted: FieldSet; restrictionIds?: string[] } {
  const forAll = { ...input, requested: undefined };
  const { row, reason, granted } = evaluate(
    forAll,
    { id: subject.id, consents: [facts], restrictions: undefined },
    now,
  );
  if (row < 4) return { verdict: Verdict.NOT_CONSULTED, granted: noFields };
  if (row === 4) {
    const helps = intersection(granted, input.requested ?? granted) !== noFields;
    const restrictionIds = findStoppingIds(input, subject, facts, now);
    if (restrictionIds.length === 0) return { verdict: helps ? Verdict.GRANTS : Verdict.OTHER_FIELDS, granted };
    if (helps) return { verdict: Verdict.RESTRICTED, granted: noFields, restrictionIds };
    return { verdict: Verdict.OTHER_FIELDS, granted: noFields };
  }
  if (row === 5) return { verdict: endings[reason] as Verdict, granted };
  return { verdict: row < 8 ? Verdict.OTHER_PURPOSE : whyIgnored(input, facts, now), granted };
}
