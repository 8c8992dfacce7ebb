import { LRUCache } from "lru-cache";
import { createBatcher } from "../common/batcher.ts";
import type { Keys } from "../common/keys.ts";
import { type ConsentFacts, parseRestrictions, parseStatus, type Terms } from "../decision/facts.ts";
import type { Database, Prepared } from "../store/database.ts";
import { hashIdentifier } from "../store/encryption/hashes.ts";
import { readUnrestricted } from "./bulk-snapshots.ts";
import { isIdentifier, type SubjectRef, toKeys } from "./ref.ts";
import { createSnapshotCache, type SubjectSnapshot } from "./snapshot-cache.ts";

export type { SubjectSnapshot };

/** A bounded cache that needs no invalidation: the append hands back any decision made on an old version. */
export interface SubjectSnapshots {
  cached(ref: SubjectRef): SubjectSnapshot | undefined;
  /** Reads from the database, sharing a query with concurrent callers. Undefined if there is no such subject. */
  load(ref: SubjectRef): Promise<SubjectSnapshot | undefined>;
  /** Reads subjects for an extract, past the cache. They come in the order of these ids, and a merged id finds nobody. */
  loadInBulk(ids: SubjectRef[]): Promise<SubjectSnapshot[]>;
  clear(): void;
}

// Scalar and fenced subqueries leave the planner nothing but index lookups, whatever it believes of the tables' sizes.
// The limit keeps the lookup for a merged duplicate from running for anyone who is found without it.
const loadSql = `
  select asked.n::int, s.id, s.version, c.id, c.status, epoch_ms(c.start_time), epoch_ms(c.end_time), c.terms,
    s.restrictions, case when s.restrictions is not null then epoch_ms((c.body ->> 'givenTime')::timestamptz) end
  from unnest($1::uuid[], $2::text[], $3::text[]) with ordinality asked(id, key, normal, n)
  cross join lateral (
    select id, version, restrictions from subjects
    where id = coalesce(asked.id, (select subject_id from identifiers where key = asked.key),
      (select subject_id from identifiers where key = asked.normal)) and erase_time is null
    union all
    select id, version, restrictions from subjects
    where id = (select survivor_id from merged_subjects where id = asked.id) and erase_time is null
    limit 1) s
  left join lateral (select * from consents where subject_id = s.id and status <> 'invalidated' offset 0) c on true`;
type Row = [
  n: number,
  id: string,
  version: number,
  consentId: string | null,
  status: string,
  start: number,
  end: number,
  terms: string,
  restrictions: string | null,
  given: number | null,
];

export function createSubjectSnapshots(database: Database, keys: Keys): SubjectSnapshots {
  const cache = createSnapshotCache();
  const sharedTerms = new LRUCache<string, Terms>({
    maxSize: 4_000_000,
    sizeCalculation: (_, text) => text.length,
    memoMethod: (text) => JSON.parse(text),
  });

  async function read(query: Prepared, refs: SubjectRef[]): Promise<(SubjectSnapshot | undefined)[]> {
    const ids = refs.map((ref) => (isIdentifier(ref) ? null : ref));
    const hashes = refs.map((ref) => (isIdentifier(ref) ? toKeys(ref).map((key) => hashIdentifier(keys, key)) : []));
    const [written, normals] = [0, 1].map((i) => hashes.map((both) => both[i] ?? null));
    const found: ((SubjectSnapshot & { consents: ConsentFacts[] }) | undefined)[] = refs.map(() => undefined);
    const rows = await query<Row>("snapshots", loadSql, [ids, written, normals]);
    for (const [n, id, version, consentId, status, start, end, terms, restrictions, given] of rows) {
      const snapshot = found[n - 1] ?? { id, version, consents: [], restrictions: parseRestrictions(restrictions) };
      found[n - 1] = snapshot;
      if (consentId === null) continue;
      const facts: ConsentFacts = {
        id: consentId,
        status: parseStatus(status),
        start,
        end,
        terms: sharedTerms.memo(terms),
      };
      if (given !== null) facts.given = given;
      snapshot.consents.push(facts);
    }
    return found;
  }

  const load = createBatcher(async (refs: SubjectRef[]) => {
    const found = await read(database.hot, refs);
    // Absence has no version to check, so it is never cached.
    for (const [i, ref] of refs.entries()) cache.set(ref, found[i]);
    return found;
  });

  async function loadInBulk(ids: SubjectRef[]): Promise<SubjectSnapshot[]> {
    const { snapshots, restrictedIds } = await readUnrestricted(database.bulk, ids, (text) => sharedTerms.memo(text));
    const restricted = restrictedIds.length > 0 ? await read(database.bulk, restrictedIds as SubjectRef[]) : [];
    const byId = new Map([...snapshots, ...restricted].map((snapshot) => [snapshot?.id, snapshot]));
    return ids.flatMap((id) => byId.get(id) ?? []);
  }

  return { cached: cache.get, load, loadInBulk, clear: cache.clear };
}
