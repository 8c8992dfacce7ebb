import { LRUCache } from "lru-cache";
import { createBatcher } from "../common/batcher.ts";
import { hashSecret } from "../common/keys.ts";
import { holdsSql, type Journal, queryIfHeld } from "../ledger/marks.ts";
import { nowSql } from "../ledger/subqueries.ts";
import type { Database } from "../store/database.ts";

/** What a token was issued for. None of this changes, so it can be cached; whether it is still live cannot. */
export interface Credential {
  id: string;
  clientId: string | undefined;
  scopes: string[];
  subjectId: string | undefined;
  consentId: string | undefined;
  staffId: string | undefined;
  end: number;
}

export interface Credentials {
  /** May have been revoked since. Good only for a decision, whose append checks it. */
  cached(token: string): Credential | undefined;
  /** The credential if the token is live now, and the catalogue's version at that moment. */
  load(token: string): Promise<{ credential: Credential | undefined; catalogVersion: number }>;
}

const loadSql = `
  select (select max(version) from catalog_revisions), (
    select json_strip_nulls(json_build_object('id', id, 'clientId', client_id, 'scopes', scopes, 'subjectId', subject_id,
      'consentId', consent_id, 'staffId', staff_id, 'end', epoch_ms(expire_time)))
    from tokens where hash = asked.hash and kind = 'access'
      and revoke_time is null and expire_time > (select ${nowSql}))
  from unnest($1::text[]) with ordinality asked(hash, n) where ${holdsSql(2)} order by n`;

export function createCredentials(database: Database, journal: Journal): Credentials {
  const cache = new LRUCache<string, Credential>({ max: 20_000 });
  const load = createBatcher((hashes: string[]) =>
    queryIfHeld(journal, (mark) =>
      database.hot<[number, Credential | null]>("credentials", loadSql, [hashes, ...mark]),
    ),
  );

  return {
    cached: (token) => cache.get(hashSecret(token)),
    async load(token) {
      const hash = hashSecret(token);
      const [catalogVersion, credential] = await load(hash);
      if (credential) cache.set(hash, credential);
      else cache.delete(hash);
      return { credential: credential ?? undefined, catalogVersion };
    },
  };
}
