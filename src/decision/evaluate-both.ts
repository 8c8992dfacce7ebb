import { Decision } from "../../gen/consentd/v1/access_pb.ts";
import { evaluate } from "./evaluate.ts";
import type { CheckInput, Outcome, Principal, SubjectFacts } from "./facts.ts";

/** A check for a client whose data passes through the hands of the `caller`, if that is another client. */
export interface SharedInput extends CheckInput {
  caller?: Principal;
}

/** The client's answer, cut to the fields that the caller could read itself for the same purpose. */
export function evaluateBoth(input: SharedInput, subject: SubjectFacts | undefined, now: number): Outcome {
  const outcome = evaluate(input, subject, now);
  if (!input.caller || outcome.decision !== Decision.ALLOW) return outcome;
  const own = evaluate({ ...input, principal: input.caller, requested: outcome.allowed }, subject, now);
  if (own.decision !== Decision.ALLOW) return own;
  return own.allowed === outcome.allowed ? outcome : evaluate({ ...input, requested: own.allowed }, subject, now);
}
