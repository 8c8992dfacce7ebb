import { Decision, Operation } from "../../../gen/consentd/v1/access_pb.ts";
import { evaluate } from "../../decision/evaluate.ts";
import type { CheckInput, ClientFacts, Outcome, SubjectFacts } from "../../decision/facts.ts";
import { difference, type FieldSet, noFields } from "../../decision/fields.ts";
import { fitsCeiling } from "../../decision/matching.ts";
import { askedBy } from "../../decision/obstacles.ts";

// What in a client's own settings holds it back, though the decision's reason does not name it.

export const checkScope = "access:check";

/** The API scopes that a client lacks to make the call in question, and to check it first. */
export function findMissingScopes({ operation }: CheckInput, scopes: readonly string[]): string[] {
  const needed = [operation === Operation.PROVIDE ? "registry:write" : "registry:read", checkScope];
  return needed.filter((scope) => !scopes.includes(scope));
}

const findClientFacts = ({ principal }: CheckInput): ClientFacts | undefined =>
  principal.kind === "client" ? principal.clientFacts : undefined;

const toAllowed = ({ decision, allowed }: Outcome): FieldSet => (decision === Decision.ALLOW ? allowed : noFields);

/** When the client's legal basis ended, if it has, and the fields in question that were lost with it. */
export function findExpiredLegalBasis(
  input: CheckInput,
  subject: SubjectFacts | undefined,
  now: number,
): { end: number; lost: FieldSet } | undefined {
  const clientFacts = findClientFacts(input);
  if (clientFacts?.legalBasisEnd === undefined || now < clientFacts.legalBasisEnd) return undefined;
  const inForce = evaluate(askedBy(input, { ...clientFacts, legalBasisEnd: Infinity }), subject, now);
  return {
    end: clientFacts.legalBasisEnd,
    lost: difference(toAllowed(inForce), toAllowed(evaluate(input, subject, now))),
  };
}

/** The fields asked for that no consent could give the client. */
export function findOutsideCeiling(input: CheckInput): FieldSet {
  const ceiling = findClientFacts(input)?.ceiling ?? [];
  if (ceiling.length === 0) return noFields;
  const paths = ceiling.filter((permission) => fitsCeiling(permission, input)).flatMap(({ fields }) => fields);
  return difference(input.requested ?? noFields, input.type.fields.toLockedSet(paths));
}
