import { type ReasonJson, ReasonSchema } from "../../gen/consentd/v1/access_pb.ts";
import type { ExtractGroupJson } from "../../gen/consentd/v1/extract_pb.ts";
import type { Call } from "../core/call.ts";
import { camelCase } from "../decision/apply-mask.ts";
import type { SharedInput } from "../decision/evaluate-both.ts";
import type { Outcome } from "../decision/facts.ts";
import { computeValidity } from "../decision/validity.ts";
import { encodeSubjectId } from "../ledger/extracts.ts";
import type { PendingEntry } from "../ledger/pending-entry.ts";
import type { SubjectSnapshot } from "../subjects/snapshots.ts";
import { type FormattedMask, toCheckEntry } from "./access.ts";
import type { Fetched } from "./gate.ts";

/** Someone in a page. */
export interface Allowed<Data> {
  subject: SubjectSnapshot;
  outcome: Outcome;
  mask: FormattedMask;
  fetched: Fetched<Data> | undefined;
}

/** What every page of an extract says of it. */
export interface ExtractFacts {
  extractId: string;
  values?: boolean;
  pseudonyms?: boolean;
}

function toGroups(allowed: Allowed<unknown>[]): ExtractGroupJson[] {
  const alike = Map.groupBy(allowed, (one) => `${one.outcome.reason} ${one.mask.json} ${one.fetched?.returnedPaths}`);
  return [...alike.values()].map((group) => {
    const { outcome, mask, fetched } = group[0] as Allowed<unknown>;
    return {
      reason: ReasonSchema.value[outcome.reason]?.name as ReasonJson,
      allowedMask: mask.json,
      returnedMask: fetched && camelCase(fetched.returnedPaths.join(",")),
      subjectIds: group.map(({ subject }) => encodeSubjectId(subject.id)),
    };
  });
}

/** The ledger entry of a page. It names no consents and no versions, since a replay finds those from its position. */
export function toPageEntry(
  call: Call,
  input: SharedInput,
  extract: ExtractFacts,
  allowed: Allowed<unknown>[],
  now: number,
): PendingEntry {
  const entry = toCheckEntry(call, input, "ENTRY_KIND_EXTRACT");
  const spans = allowed.map(({ subject }) => computeValidity(input, subject, now));
  if (input.caller) spans.push(computeValidity({ ...input, principal: input.caller }, undefined, now));
  return {
    ...entry,
    from: Math.max(...spans.map(({ from }) => from)),
    until: Math.min(...spans.map(({ until }) => until)),
    // `ledger_without_ids` relies on the groups coming last.
    body: { ...entry.body, extract: { ...extract, subjectCount: allowed.length, groups: toGroups(allowed) } },
  };
}
