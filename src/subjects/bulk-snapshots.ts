import { type ConsentFacts, parseStatus, type Terms } from "../decision/facts.ts";
import type { Prepared } from "../store/database.ts";
import type { SubjectSnapshot } from "./snapshot-cache.ts";

// Each column comes as one list, and terms come once for all the consents that share them. With a row for each
// consent, an extract would cost the node 8 µs more for each person.

const list = (column: string): string => `string_agg((${column})::text, ',')`;

const subjectsSql = `
  select ${list("id")} filter (where restrictions is null), ${list("version")} filter (where restrictions is null),
    ${list("id")} filter (where restrictions is not null)
  from unnest($1::uuid[]) asked(asked_id),
    lateral (select id, version, restrictions from subjects where id = asked_id and erase_time is null offset 0) s`;

const consentsSql = `
  select terms, status, ${list("n")}, ${list("id")}, ${list("epoch_ms(start_time)::bigint")}, ${list("epoch_ms(end_time)::bigint")}
  from unnest($1::uuid[]) with ordinality asked(asked_id, n), lateral (
    select id, status, start_time, end_time, terms from consents where subject_id = asked_id and status <> 'invalidated' offset 0) c
  group by terms, status`;

const split = (joined: string | null | undefined): string[] => joined?.split(",") ?? [];

/**
 * The snapshots of those of these subjects who have no restrictions, and the ids of those who have. Versions are read
 * first, so a snapshot that mixes two moments is one that the append hands back.
 */
export async function readUnrestricted(
  query: Prepared,
  subjectIds: string[],
  parseTerms: (text: string) => Terms,
): Promise<{ snapshots: SubjectSnapshot[]; restrictedIds: string[] }> {
  const [subjects = []] = await query<(string | null)[]>("bulk subjects", subjectsSql, [`{${subjectIds}}`]);
  const [ids = [], versions = [], restrictedIds = []] = subjects.map(split);
  const snapshots = ids.map((id, i) => ({
    id,
    version: Number(versions[i]),
    consents: [] as ConsentFacts[],
    restrictions: undefined,
  }));
  for (const [text = "", stored = "", ...lists] of await query<string[]>("bulk consents", consentsSql, [
    `{${subjects[0] ?? ""}}`,
  ])) {
    const [terms, status] = [parseTerms(text), parseStatus(stored)];
    const [places = [], consentIds = [], starts = [], ends = []] = lists.map(split);
    for (const [i, id] of consentIds.entries()) {
      snapshots[Number(places[i]) - 1]?.consents.push({
        id,
        status,
        start: Number(starts[i]),
        end: Number(ends[i]),
        terms,
      });
    }
  }
  return { snapshots, restrictedIds };
}
