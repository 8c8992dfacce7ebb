import { Reason } from "../../../gen/consentd/v1/access_pb.ts";
import { ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import { Verdict } from "../../../gen/consentd/v1/explanation_pb.ts";
import { evaluate } from "../../decision/evaluate.ts";
import type { Grant, Question, SubjectFacts } from "../../decision/facts.ts";
import { difference, type FieldSet, intersection, noFields } from "../../decision/fields.ts";
import { covers, stateAt } from "../../decision/matching.ts";
import { askedBy } from "../../decision/obstacles.ts";

// Each finding here comes from putting a variant of the question to the evaluator, so none can drift from the rule.

/** The fields in question that consents would give the client, if it had no ceiling. */
export function beyondCeiling(question: Question, subject: SubjectFacts | undefined, now: number): FieldSet {
  if (question.asker.kind !== "client" || !question.asker.party) return noFields;
  const forAll = { ...question, requested: undefined };
  const unbounded = evaluate(askedBy(forAll, { ...question.asker.party, ceiling: [] }), subject, now);
  const held = difference(unbounded.granted, evaluate(forAll, subject, now).granted);
  return intersection(held, question.requested ?? held);
}

const endings: Partial<Record<Reason, Verdict>> = {
  [Reason.EXPIRED]: Verdict.EXPIRED,
  [Reason.REVOKED]: Verdict.REVOKED,
  [Reason.REFUSED]: Verdict.REFUSED,
};

/** Names the cause when a consent, on its own, leads nowhere. */
function whyIgnored({ asker }: Question, grant: Grant, now: number): Verdict {
  const state = stateAt(grant, now);
  if (state === ConsentState.INVALIDATED) return Verdict.INVALIDATED;
  if (asker.kind !== "client" || !asker.party || !covers(grant.terms, asker.party)) return Verdict.OTHER_RECIPIENT;
  if (asker.bound && asker.bound.consentId !== grant.id) return Verdict.OTHER_TOKEN;
  return state === ConsentState.SCHEDULED ? Verdict.NOT_STARTED : Verdict.OTHER_DATA;
}

/** Asks what the client would get if this were the subject's only consent. */
export function verdictOn(
  question: Question,
  subjectId: string,
  grant: Grant,
  now: number,
): { verdict: Verdict; granted: FieldSet } {
  const forAll = { ...question, requested: undefined };
  const { row, reason, granted } = evaluate(forAll, { id: subjectId, consents: [grant] }, now);
  if (row < 4) return { verdict: Verdict.NOT_CONSULTED, granted: noFields };
  if (row === 4) {
    const helps = intersection(granted, question.requested ?? granted) !== noFields;
    return { verdict: helps ? Verdict.GRANTS : Verdict.OTHER_FIELDS, granted };
  }
  if (row === 5) return { verdict: endings[reason] as Verdict, granted };
  return { verdict: row < 8 ? Verdict.OTHER_PURPOSE : whyIgnored(question, grant, now), granted };
}
