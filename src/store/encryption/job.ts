import { setTimeout as sleep } from "node:timers/promises";
import type { Keys } from "../../common/keys.ts";
import type { Logger } from "../../common/log.ts";
import { type Loop, startLoop } from "../../common/loop.ts";
import type { Database } from "../database.ts";
import { lockKeys, lockSpace } from "../locks.ts";
import { reencryptRows } from "./reencrypt.ts";

const pollMs = 1000;
/** A node that was slow to take up the new key may have written under an old one since the last pass. */
const recheckMs = 600_000;

/** Re-encrypts rows under the current data key, on one node at a time, for as long as an older key is not retired. */
export function startReencryption({ database, keys, log }: { database: Database; keys: Keys; log: Logger }): Loop {
  let finished = { keyId: 1, time: Infinity };
  let stopping = false;

  const loop = startLoop("re-encryption", pollMs, log, async () => {
    const keyId = keys.currentKeyId();
    if (keyId === finished.keyId && performance.now() < finished.time + recheckMs) return;
    const olderSql = "select from data_keys where id < $1 and wrapped is not null";
    if ((await database.backlog("older keys", olderSql, [keyId])).length === 0) {
      finished = { keyId, time: Infinity };
      return;
    }
    const { query, close } = database.connect();
    try {
      const lock = [lockSpace, lockKeys.reencryption];
      if (!(await query<{ won: boolean }>("select pg_try_advisory_lock($1, $2) won", lock))[0]?.won) return;
      let began = performance.now();
      const pass = await reencryptRows(query, keys, async () => {
        // It rests as long as it works, to leave room for calls.
        await sleep(Math.min(performance.now() - began, pollMs));
        began = performance.now();
        return !stopping;
      });
      if (pass.reencrypted > 0) log.info({ keyId, values: pass.reencrypted }, "re-encrypted values");
      if (pass.damaged > 0) log.error({ values: pass.damaged }, "some stored values do not decrypt");
      if (pass.reencrypted + pass.left === 0) finished = { keyId, time: performance.now() };
    } finally {
      await close();
    }
  });
  return {
    stop() {
      stopping = true;
      return loop.stop();
    },
  };
}
