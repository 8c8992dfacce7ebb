import { DenialCause } from "../../gen/consentd/v1/access_pb.ts";
import { Obstacle } from "../../gen/consentd/v1/explanation_pb.ts";
import { evaluate } from "./evaluate.ts";
import type { CheckInput, ClientFacts } from "./facts.ts";

// Why row 1 applies. The evaluator is asked variants of the question, so that this cannot drift from the rule.

/** Row 1 reads neither the subject nor the clock. */
const stopsAtRow1 = (input: CheckInput): boolean => evaluate(input, undefined, 0).row === 1;

export function askedBy(input: CheckInput, clientFacts: ClientFacts): CheckInput {
  return { ...input, principal: { ...input.principal, kind: "client", clientFacts } };
}

/** Lifts all of the client's restrictions, then puts them back one at a time. */
export function obstaclesTo(input: CheckInput): Obstacle[] {
  if (input.principal.kind !== "client") return [];
  const { clientFacts } = input.principal;
  if (!clientFacts) return [Obstacle.TOKEN_NOT_LIVE];
  const free: ClientFacts = { ...clientFacts, disabled: false, purposes: [input.purpose], ceiling: [] };
  const variants: [Obstacle, ClientFacts][] = [
    [Obstacle.CLIENT_DISABLED, { ...free, disabled: clientFacts.disabled }],
    [Obstacle.PURPOSE_NOT_PERMITTED, { ...free, purposes: clientFacts.purposes }],
    [Obstacle.OUTSIDE_CEILING, { ...free, ceiling: clientFacts.ceiling }],
  ];
  return variants.filter(([, variant]) => stopsAtRow1(askedBy(input, variant))).map(([obstacle]) => obstacle);
}

const causes: Record<Obstacle, DenialCause> = {
  [Obstacle.UNSPECIFIED]: DenialCause.UNSPECIFIED,
  [Obstacle.TOKEN_NOT_LIVE]: DenialCause.TOKEN_NOT_LIVE,
  [Obstacle.CLIENT_DISABLED]: DenialCause.CLIENT_DISABLED,
  [Obstacle.PURPOSE_NOT_PERMITTED]: DenialCause.PURPOSE_NOT_PERMITTED,
  [Obstacle.OUTSIDE_CEILING]: DenialCause.OUTSIDE_CEILING,
};

/** For a question that row 1 denied. It is not given the subject, and so can tell nothing of them. */
export function findDenialCause(input: CheckInput): DenialCause {
  if (input.principal.kind === "subject") return DenialCause.OTHER_SUBJECT;
  return causes[obstaclesTo(input)[0] ?? Obstacle.UNSPECIFIED] ?? DenialCause.UNSPECIFIED;
}
