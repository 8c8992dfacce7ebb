import { Decision } from "../../../gen/consentd/v1/access_pb.ts";
import type { Core } from "../../core/core.ts";
import { maskObject } from "../../decision/apply-mask.ts";
import { evaluate } from "../../decision/evaluate.ts";
import type { CheckInput } from "../../decision/facts.ts";
import { type FieldSet, noFields } from "../../decision/fields.ts";
import type { SubjectRef } from "../../subjects/ref.ts";
import type { IndividualData } from "../individual-data.ts";
import { candidatesFor } from "./candidates.ts";
import type { Filter } from "./filter.ts";

export interface Search {
  core: Core;
  input: CheckInput;
  filters: Filter[];
}

/** A subject who was allowed, and matched, when looked at. Nothing of them is released until the gate agrees. */
export interface Match {
  id: SubjectRef;
  /** About what their result adds to a reply. */
  bytes: number;
}

/** Few enough that their photos fit in memory. */
const mostAtOnce = 100;
const consentIdBytes = 40;

/** A subject's stored data, if the fields that are granted of it match. */
export async function dataIfMatching(
  { core, input, filters }: Search,
  subjectId: string,
  allowedPaths: string[],
  granted: FieldSet,
): Promise<IndividualData | undefined> {
  const data: IndividualData = await core.subjectData({ subjectId, withPhoto: allowedPaths.includes("photo") });
  const readable = maskObject(data, input.type.fields.toPaths(granted));
  return filters.every((filter) => filter.matches(readable)) ? data : undefined;
}

async function screen(search: Search, id: SubjectRef): Promise<(Match & { version: number }) | undefined> {
  const { core, input } = search;
  // Never from the cache: no append would correct a stale refusal, and the subject would be missed.
  const snapshot = await core.snapshots.load(id);
  const { decision, allowed, granted, consentIds } = evaluate(input, snapshot, core.clock.now());
  if (!snapshot || decision !== Decision.ALLOW) return undefined;
  const paths = input.type.fields.toPaths(allowed);
  const data = await dataIfMatching(search, id, paths, granted);
  if (!data) return undefined;
  const masks = [paths, input.type.fields.toPaths(granted), input.type.fields.toPaths(input.requested ?? noFields)];
  const bytes =
    Buffer.byteLength(JSON.stringify([maskObject(data, paths), masks])) + consentIds.length * consentIdBytes;
  return { id, bytes, version: snapshot.version };
}

/** Whether a subject matches now, with their consents and their data read at one version. */
export async function stillMatches(search: Search, id: SubjectRef): Promise<boolean> {
  for (;;) {
    const match = await screen(search, id);
    if (!match) return false;
    if ((await search.core.snapshots.load(id))?.version === match.version) return true;
  }
}

/** Every match after an id, in order. `expected` is how many the caller is likely to take. */
export async function* matchesAfter(search: Search, start: string, expected: number): AsyncGenerator<Match, undefined> {
  const candidates = candidatesFor(search.core, search.input, search.filters);
  let after = start;
  for (let wanted = Math.min(expected, mostAtOnce); ; wanted = Math.min(2 * wanted, mostAtOnce)) {
    const ids = await candidates(after, wanted);
    for (const match of await Promise.all(ids.map((id) => screen(search, id)))) if (match) yield match;
    if (ids.length < wanted) return;
    after = ids.at(-1) as string;
  }
}
