import type { Keys } from "../../common/keys.ts";
import { refuseOlder, requireDeployment } from "../../store/backup/schema.ts";
import type { Query } from "../../store/database.ts";
import { joinEmbeddedPostgres } from "../../store/embedded/join.ts";
import { loadKeyring } from "../../store/keyring/open.ts";
import { lockKeys, lockSpace } from "../../store/locks.ts";
import { type DatabaseSettings, withDatabase } from "../recovery/database.ts";
import { requireSecret } from "../secret.ts";

export interface OpenKeyring {
  query: Query;
  keys: Keys;
  /** The secret that wraps the keys now. */
  secret: string;
  transaction<T>(work: () => Promise<T>): Promise<T>;
}

/** Runs a command on the keyring. With `alone`, other commands and starting nodes wait for it. */
export function withKeyring(
  settings: DatabaseSettings,
  { alone }: { alone: boolean },
  work: (keyring: OpenKeyring) => Promise<void>,
): Promise<void> {
  return withDatabase(settings, joinEmbeddedPostgres, async (session) => {
    const query: Query = async (text, values) => (await session.query(text, values)).rows;
    // A failure ends the session, which rolls back.
    async function transaction<T>(inside: () => Promise<T>): Promise<T> {
      await query("begin");
      const result = await inside();
      await query("commit");
      return result;
    }
    if (alone) await query("select pg_advisory_lock($1, $2)", [lockSpace, lockKeys.keyring]);
    const fingerprint = await requireDeployment(session);
    await refuseOlder(session);
    const secret = requireSecret(settings.dataDir, fingerprint, "the database");
    await work({ query, secret, transaction, keys: await transaction(() => loadKeyring(query, [secret])) });
  });
}
