import { Decision, Operation } from "../../../gen/consentd/v1/access_pb.ts";
import { evaluate } from "../../decision/evaluate.ts";
import type { Outcome, Party, Question, SubjectFacts } from "../../decision/facts.ts";
import { difference, type FieldSet, noFields } from "../../decision/fields.ts";
import { fitsCeiling } from "../../decision/matching.ts";
import { askedBy } from "../../decision/obstacles.ts";

// What in a client's own settings holds it back, though the decision's reason does not name it.

export const checkScope = "access:check";

/** The API scopes that a client lacks to make the call in question, and to check it first. */
export function findMissingScopes({ operation }: Question, scopes: readonly string[]): string[] {
  const needed = [operation === Operation.PROVIDE ? "registry:write" : "registry:read", checkScope];
  return needed.filter((scope) => !scopes.includes(scope));
}

const findParty = ({ asker }: Question): Party | undefined => (asker.kind === "client" ? asker.party : undefined);

const toAllowed = ({ decision, allowed }: Outcome): FieldSet => (decision === Decision.ALLOW ? allowed : noFields);

/** When the client's legal basis ended, if it has, and the fields in question that were lost with it. */
export function findExpiredLegalBasis(
  question: Question,
  subject: SubjectFacts | undefined,
  now: number,
): { end: number; lost: FieldSet } | undefined {
  const party = findParty(question);
  if (party?.legalBasisEnd === undefined || now < party.legalBasisEnd) return undefined;
  const inForce = evaluate(askedBy(question, { ...party, legalBasisEnd: Infinity }), subject, now);
  return {
    end: party.legalBasisEnd,
    lost: difference(toAllowed(inForce), toAllowed(evaluate(question, subject, now))),
  };
}

/** The fields asked for that no consent could give the client. */
export function findOutsideCeiling(question: Question): FieldSet {
  const ceiling = findParty(question)?.ceiling ?? [];
  if (ceiling.length === 0) return noFields;
  const paths = ceiling.filter((permission) => fitsCeiling(permission, question)).flatMap(({ fields }) => fields);
  return difference(question.requested ?? noFields, question.type.fields.setOfLocked(paths));
}
