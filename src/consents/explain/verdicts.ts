import { Reason } from "../../../gen/consentd/v1/access_pb.ts";
import { ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import { Verdict } from "../../../gen/consentd/v1/explanation_pb.ts";
import { evaluate } from "../../decision/evaluate.ts";
import type { CheckInput, ConsentFacts, SubjectFacts } from "../../decision/facts.ts";
import { difference, type FieldSet, intersection, noFields } from "../../decision/fields.ts";
import { covers, stateAt } from "../../decision/matching.ts";
import { askedBy } from "../../decision/obstacles.ts";

// Each finding here comes from putting a variant of the question to the evaluator, so none can drift from the rule.

/** The fields in question that consents would give the client, if it had no ceiling. */
export function beyondCeiling(input: CheckInput, subject: SubjectFacts | undefined, now: number): FieldSet {
  if (input.principal.kind !== "client" || !input.principal.clientFacts) return noFields;
  const forAll = { ...input, requested: undefined };
  const unbounded = evaluate(askedBy(forAll, { ...input.principal.clientFacts, ceiling: [] }), subject, now);
  const held = difference(unbounded.granted, evaluate(forAll, subject, now).granted);
  return intersection(held, input.requested ?? held);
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
  subjectId: string,
  facts: ConsentFacts,
  now: number,
): { verdict: Verdict; granted: FieldSet } {
  const forAll = { ...input, requested: undefined };
  const { row, reason, granted } = evaluate(forAll, { id: subjectId, consents: [facts], restrictions: undefined }, now);
  if (row < 4) return { verdict: Verdict.NOT_CONSULTED, granted: noFields };
  if (row === 4) {
    const helps = intersection(granted, input.requested ?? granted) !== noFields;
    return { verdict: helps ? Verdict.GRANTS : Verdict.OTHER_FIELDS, granted };
  }
  if (row === 5) return { verdict: endings[reason] as Verdict, granted };
  return { verdict: row < 8 ? Verdict.OTHER_PURPOSE : whyIgnored(input, facts, now), granted };
}
