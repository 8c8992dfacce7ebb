import { type Loop, startLoop } from "../common/loop.ts";
import type { Core } from "../core/core.ts";
import { requestIdRetentionMs } from "../core/request-ids.ts";

const pauseMs = 60_000;
export const batchSize = 1000;

/** One batch of rows, passing over any that a change or another node's sweeper holds. */
function batch(table: string, key: string, condition: string): string {
  return `${key} = any (array(select ${key} from ${table} where ${condition} limit ${batchSize} for update skip locked))`;
}

function deletion(table: string, key: string, condition: string): string {
  return `delete from ${table} where ${batch(table, key, condition)}`;
}

const requestEnded = (interval: string): string =>
  `exists (select from consent_requests r where r.id = authorizations.id and r.expire_time < now() - interval '${interval}')`;

const sweeps = [
  // The week is for spent codes and refresh tokens, whose reuse must still be noticed.
  deletion("tokens", "id", "expire_time < now() - interval '7 days'"),
  deletion("request_ids", "key", `create_time < now() - interval '${requestIdRetentionMs} milliseconds'`),
  deletion("sign_in_links", "id", "expire_time < now()"),
  deletion("request_links", "hash", "expire_time < now()"),
  // For a day, a person who comes back late is still sent on to the application.
  deletion("authorizations", "id", `finish_time is null and ${requestEnded("1 day")}`),
  // A finished one outlasts its code.
  deletion("authorizations", "id", "finish_time < now() - interval '8 days'"),
  deletion("client_secrets", "hash", "expire_time < now()"),
  `update webhooks set sealed_old_secret = null
   where ${batch("webhooks", "id", "sealed_old_secret is not null and old_secret_end_time < now()")}`,
];

/** Removes a batch of each thing that can no longer be used; the ledger keeps its history. True if there may be more. */
export async function sweep({ database }: Pick<Core, "database">): Promise<boolean> {
  let more = false;
  for (const sql of sweeps) {
    if ((await database.em().execute(`${sql} returning 1`)).length === batchSize) more = true;
  }
  return more;
}

export function startSweeper(core: Core): Loop {
  return startLoop("sweeper", pauseMs, core.log, () => sweep(core));
}
