import { DenialCause } from "../../gen/consentd/v1/access_pb.ts";
import { Obstacle } from "../../gen/consentd/v1/explanation_pb.ts";
import { evaluate } from "./evaluate.ts";
import type { Party, Question } from "./facts.ts";

// Why row 1 applies. The evaluator is asked variants of the question, so that this cannot drift from the rule.

/** Row 1 reads neither the subject nor the clock. */
const stopsAtRow1 = (question: Question): boolean => evaluate(question, undefined, 0).row === 1;

export function askedBy(question: Question, party: Party): Question {
  return { ...question, asker: { ...question.asker, kind: "client", party } };
}

/** Lifts all of the client's restrictions, then puts them back one at a time. */
export function obstaclesTo(question: Question): Obstacle[] {
  if (question.asker.kind !== "client") return [];
  const { party } = question.asker;
  if (!party) return [Obstacle.TOKEN_NOT_LIVE];
  const free: Party = { ...party, disabled: false, purposes: [question.purpose], ceiling: [] };
  const variants: [Obstacle, Party][] = [
    [Obstacle.CLIENT_DISABLED, { ...free, disabled: party.disabled }],
    [Obstacle.PURPOSE_NOT_PERMITTED, { ...free, purposes: party.purposes }],
    [Obstacle.OUTSIDE_CEILING, { ...free, ceiling: party.ceiling }],
  ];
  return variants.filter(([, variant]) => stopsAtRow1(askedBy(question, variant))).map(([obstacle]) => obstacle);
}

const causes: Record<Obstacle, DenialCause> = {
  [Obstacle.UNSPECIFIED]: DenialCause.UNSPECIFIED,
  [Obstacle.TOKEN_NOT_LIVE]: DenialCause.TOKEN_NOT_LIVE,
  [Obstacle.CLIENT_DISABLED]: DenialCause.CLIENT_DISABLED,
  [Obstacle.PURPOSE_NOT_PERMITTED]: DenialCause.PURPOSE_NOT_PERMITTED,
  [Obstacle.OUTSIDE_CEILING]: DenialCause.OUTSIDE_CEILING,
};

/** For a question that row 1 denied. It is not given the subject, and so can tell nothing of them. */
export function findDenialCause(question: Question): DenialCause {
  if (question.asker.kind === "subject") return DenialCause.OTHER_SUBJECT;
  return causes[obstaclesTo(question)[0] ?? Obstacle.UNSPECIFIED] ?? DenialCause.UNSPECIFIED;
}
