import { Decision, Operation, Reason } from "../../../gen/consentd/v1/access_pb.ts";
import { recipientKeys } from "../../consents/store.ts";
import type { Core } from "../../core/core.ts";
import { evaluate } from "../../decision/evaluate.ts";
import type { CheckInput, Outcome, Terms } from "../../decision/facts.ts";
import { intersection, noFields } from "../../decision/fields.ts";
import type { Candidates } from "../../gate/page.ts";
import { hashSearchTerm } from "../../store/encryption/hashes.ts";
import type { SubjectRef } from "../../subjects/ref.ts";
import type { Filter } from "./filter.ts";

// The index holds sorted lists of subject ids. `search_terms` has a list for each name prefix, birth date and
// identifier, and `search_grants` has one for each recipient and purpose. `search_candidates` intersects the lists, so
// the shortest one limits the work.

/** No subject has this id, and it sorts before all that do. */
export const nobody = "00000000-0000-0000-0000-000000000000" as SubjectRef;

function toRecipients({ principal }: CheckInput): Omit<Terms, "permissions"> {
  const clientFacts = principal.kind === "client" ? principal.clientFacts : undefined;
  return {
    organizationIds: clientFacts ? [clientFacts.organizationId] : [],
    organizationTypes: clientFacts ? [clientFacts.organizationType] : [],
  };
}

/** The most that the caller could be allowed: the evaluator's answer for someone who had consented to everything. */
export function bestOutcome(input: CheckInput, now: number): Outcome {
  const { principal, type, purpose } = input;
  const bound = principal.kind === "client" ? principal.bound : undefined;
  const fields = type.fields.toPaths(type.fields.all);
  const permissions = [{ resourceType: type.id, operation: Operation.CONSUME, purposes: [purpose], fields }];
  const terms = { ...toRecipients(input), permissions };
  const consent = { id: bound?.consentId ?? nobody, terms, status: "given", start: -Infinity, end: Infinity } as const;
  return evaluate(input, { id: bound?.subjectId ?? nobody, consents: [consent], restrictions: undefined }, now);
}

/** The lists in `search_grants` that hold everyone whom a client may read. None if it needs no consent. */
export function listGrantKeys(input: CheckInput, best: Outcome, field: string): string[] {
  const recipients = best.reason === Reason.LEGAL_BASIS ? [] : recipientKeys(toRecipients(input));
  return recipients.map((recipient) => `${recipient} ${input.purpose} ${field}`);
}

const sql = `select id from search_candidates(array[?]::text[], nullif(array[?]::text[], '{}'), ?, ?) id`;

export function candidatesFor(core: Core, input: CheckInput, filters: Filter[]): Candidates {
  const { principal, type } = input;
  const best = bestOutcome(input, core.clock.now());
  const fields = filters.map(({ field }) => field);
  const isBeyondCeiling = fields.some((field) => intersection(best.granted, type.fields.toSet([field])) === noFields);
  if (best.decision !== Decision.ALLOW || isBeyondCeiling) return async () => [];

  const only = principal.kind === "client" ? principal.bound?.subjectId : undefined;
  if (only !== undefined) return async (after) => (only > after ? [only as SubjectRef] : []);

  const terms = filters.flatMap((filter) => filter.terms).map((term) => hashSearchTerm(core.keys, term));
  // Only one field may be demanded of a consent, since the name and the birth date can be granted by two.
  const field = (["birth_date", "name"] as const).find((listed) => fields.includes(listed)) ?? "*";
  const grantKeys = listGrantKeys(input, best, field);
  return async (after, wanted) => {
    const rows = await core.database.em().execute<{ id: SubjectRef }[]>(sql, [terms, grantKeys, after, wanted]);
    return rows.map(({ id }) => id);
  };
}
