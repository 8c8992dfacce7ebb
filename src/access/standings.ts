import { LRUCache } from "lru-cache";
import { createBatcher } from "../common/batcher.ts";
import type { Grant, Status, SubjectFacts, Terms } from "../decision/facts.ts";
import type { Database } from "../store/database.ts";
import { isIdentifier, type SubjectRef } from "./subject-ref.ts";

/** A subject's consents as of one version. It holds no personal values. */
export interface Standing extends SubjectFacts {
  version: number;
}

/** A bounded cache that needs no invalidation: the append hands back any decision made on an old version. */
export interface Standings {
  cached(ref: SubjectRef): Standing | undefined;
  /** Reads from the database, sharing a query with concurrent callers. Undefined if there is no such subject. */
  load(ref: SubjectRef): Promise<Standing | undefined>;
  clear(): void;
}

/** Subjects plus their consents, at roughly 200 bytes each. */
const cacheSize = 300_000;

// Scalar and fenced subqueries leave the planner nothing but index lookups, whatever it believes of the tables' sizes.
const loadSql = `
  select asked.n::int, s.id, s.version, c.id, c.status, epoch_ms(c.start_time), epoch_ms(c.end_time), c.terms
  from unnest($1::uuid[], $2::text[]) with ordinality asked(id, key, n)
  cross join lateral (
    select id, version from subjects
    where id = coalesce(asked.id, (select subject_id from identifiers where key = asked.key)) and erase_time is null
    offset 0) s
  left join lateral (select * from consents where subject_id = s.id and status <> 'invalidated' offset 0) c on true`;
type Row = [
  n: number,
  id: string,
  version: number,
  consentId: string | null,
  status: Status,
  start: number,
  end: number,
  terms: string,
];

/** One string for each status, in place of one for each row. */
const statuses: Record<Status, Status> = {
  given: "given",
  revoked: "revoked",
  refused: "refused",
  invalidated: "invalidated",
};

export function createStandings(database: Database): Standings {
  const cache = new LRUCache<string, Standing>({
    maxSize: cacheSize,
    sizeCalculation: (standing) => 1 + standing.consents.length,
  });
  const sharedTerms = new LRUCache<string, Terms>({
    maxSize: 4_000_000,
    sizeCalculation: (_, text) => text.length,
    memoMethod: (text) => JSON.parse(text),
  });

  const load = createBatcher(async (refs: SubjectRef[]) => {
    const ids = refs.map((ref) => (isIdentifier(ref) ? null : ref));
    const keys = refs.map((ref) => (isIdentifier(ref) ? ref : null));
    const found: ((Standing & { consents: Grant[] }) | undefined)[] = refs.map(() => undefined);
    for (const [n, id, version, consentId, status, start, end, terms] of await database.hot<Row>("standings", loadSql, [
      ids,
      keys,
    ])) {
      const standing = found[n - 1] ?? { id, version, consents: [] };
      found[n - 1] = standing;
      if (consentId === null) continue;
      // `concat` allocates exactly; `push` would reserve room for sixteen more in every cached subject.
      standing.consents = standing.consents.concat({
        id: consentId,
        status: statuses[status],
        start,
        end,
        terms: sharedTerms.memo(terms),
      });
    }
    // Absence has no version to check, so it is never cached.
    for (const [i, ref] of refs.entries()) cache.set(ref, found[i]);
    return found;
  });

  return { cached: (ref) => cache.get(ref), load, clear: () => cache.clear() };
}
