import { Decision, Operation, Reason } from "../../../gen/consentd/v1/access_pb.ts";
import { Obstacle, Verdict } from "../../../gen/consentd/v1/explanation_pb.ts";
import type { CheckInput, Outcome } from "../../decision/facts.ts";
import { type FieldSet, noFields } from "../../decision/fields.ts";
import { checkScope } from "./settings.ts";

// An explanation's codes in plain English. The sentences hold field names, and nothing that a user wrote.

export const verdictWords: Record<Verdict, string> = {
  [Verdict.UNSPECIFIED]: "",
  [Verdict.GRANTS]: "It is in effect, and covers fields that were asked for.",
  [Verdict.NOT_CONSULTED]: "The answer was settled before any consent was looked at.",
  [Verdict.OTHER_RECIPIENT]: "It names other organizations.",
  [Verdict.OTHER_DATA]: "It is about another kind of data, or another way of using it.",
  [Verdict.OTHER_PURPOSE]: "It is about another purpose.",
  [Verdict.OTHER_FIELDS]: "It is in effect, but gives this client none of the fields that were asked for.",
  [Verdict.NOT_STARTED]: "It has not started yet.",
  [Verdict.EXPIRED]: "It has expired.",
  [Verdict.REVOKED]: "It was revoked.",
  [Verdict.REFUSED]: "It records that the person said no.",
  [Verdict.INVALIDATED]: "It was recorded in error, and does not count.",
  [Verdict.OTHER_TOKEN]: "The client's token was issued for another consent.",
  [Verdict.RESTRICTED]: "It is in effect, but a restriction holds it back.",
};

const obstacleWords: Record<Obstacle, string> = {
  [Obstacle.UNSPECIFIED]: "",
  [Obstacle.TOKEN_NOT_LIVE]: "The token is unknown or no longer valid.",
  [Obstacle.CLIENT_DISABLED]: "The client is disabled.",
  [Obstacle.PURPOSE_NOT_PERMITTED]: "The client is not registered for this purpose.",
  [Obstacle.OUTSIDE_CEILING]: "This use is outside the limits that are set on the client.",
};

const decisionWords: Partial<Record<Decision, string>> = {
  [Decision.ALLOW]: "Allowed.",
  [Decision.MINIMAL]: "Refused, apart from confirming that the person is registered.",
  [Decision.DENY]: "Refused.",
};

const reasonWords: Partial<Record<Reason, string>> = {
  [Reason.SELF]: "A person may see their own data.",
  [Reason.LEGAL_BASIS]: "The client has a legal basis, and needs no consent.",
  [Reason.CONSENT]: "The person has consented.",
  [Reason.UNKNOWN_SUBJECT]: "Nobody is registered under this id or identifier.",
  [Reason.REVOKED]: "The consent was revoked.",
  [Reason.REFUSED]: "The person said no.",
  [Reason.EXPIRED]: "The consent has expired.",
  [Reason.PURPOSE_MISMATCH]: "The person has consented, but for another purpose.",
  [Reason.NO_CONSENT]: "No consent that is in effect names this organization or its type.",
  [Reason.RESTRICTED]: "A restriction stops this access.",
};

function describeCause({ operation }: CheckInput, { row, reason }: Outcome): string | undefined {
  if (row === 7) return `There is no consent for this purpose, only a record about another. ${reasonWords[reason]}`;
  if (row === 8) return "The person has consented, but to another kind of data or another way of using it.";
  if (reason !== Reason.SCOPE_MISMATCH) return reasonWords[reason];
  const grounds = row === 3 ? "The client's legal basis" : "What is granted";
  return `${grounds} covers ${operation === Operation.PROVIDE ? "not all" : "none"} of the fields in question.`;
}

interface Findings {
  obstacles: Obstacle[];
  /** Consented to, but beyond the ceiling. */
  held: FieldSet;
  missingScopes: string[];
  legalBasisExpired: boolean;
  /** Whether a restriction takes some of the fields in question away. */
  restricted: boolean;
}

export function summarize(input: CheckInput, outcome: Outcome, findings: Findings): string {
  const { obstacles, held, missingScopes, legalBasisExpired, restricted } = findings;
  const dataScope = missingScopes.find((scope) => scope !== checkScope);
  const listing = (label: string, set: FieldSet): string | false =>
    set !== noFields && `${label}: ${input.type.fields.toPaths(set).join(", ")}.`;
  const namesFields = outcome.decision === Decision.ALLOW || outcome.reason === Reason.SCOPE_MISMATCH;
  return [
    dataScope && `The client lacks the ${dataScope} scope, so its calls for the data are refused. A check answers:`,
    decisionWords[outcome.decision],
    legalBasisExpired && "The client's legal basis has ended, so it needs consent.",
    describeCause(input, outcome),
    restricted && outcome.reason !== Reason.RESTRICTED && "A restriction holds back fields that a consent would give.",
    ...obstacles.map((obstacle) => obstacleWords[obstacle]),
    namesFields && listing("Withheld", outcome.withheld),
    listing("Consented to, but beyond the limits that are set on the client", held),
    missingScopes.includes(checkScope) && `The client lacks the ${checkScope} scope, so its own checks are refused.`,
  ]
    .filter(Boolean)
    .join(" ");
}
