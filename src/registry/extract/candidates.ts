import { Decision } from "../../../gen/consentd/v1/access_pb.ts";
import type { Core } from "../../core/core.ts";
import type { SharedInput } from "../../decision/evaluate-both.ts";
import { individualType } from "../../decision/type-rules.ts";
import type { Candidates } from "../../gate/page.ts";
import type { SubjectRef } from "../../subjects/ref.ts";
import { bestOutcome, listGrantKeys } from "../search/candidates.ts";

const sql = "select array_to_string(extract_candidates(nullif($1::text[], '{}'), $2, $3), ',')";

/** Who may be in an extract at some instant: those who were `named`, if any were, or else those in the search index. */
export function findExtractCandidates(
  core: Core,
  { caller, ...input }: SharedInput,
  named: SubjectRef[],
): (now: number) => Candidates {
  if (named.length > 0) {
    const sorted = [...new Set(named)].sort();
    return () => async (after, wanted) => sorted.filter((id) => id > after).slice(0, wanted);
  }
  const field = input.type.id === individualType ? "*" : `resource:${input.type.id}`;
  const inputs = caller ? [input, { ...input, principal: caller }] : [input];
  return (now) => {
    const bests = inputs.map((one) => ({ one, best: bestOutcome(one, now) }));
    if (bests.some(({ best }) => best.decision !== Decision.ALLOW)) return async () => [];
    // Either list holds everyone. The caller's comes first, since a controller without a legal basis has few consents.
    const keys = bests.map(({ one, best }) => listGrantKeys(one, best, field)).findLast((list) => list.length > 0);
    return async (after, wanted) => {
      const [[ids]] = (await core.database.bulk("extract candidates", sql, [keys ?? [], after, wanted])) as [[string]];
      return ids === "" ? [] : (ids.split(",") as SubjectRef[]);
    };
  };
}
