import type { Core } from "../access/core.ts";
import { type Loop, startLoop } from "../common/loop.ts";

const pauseMs = 60_000;
const batchSize = 1000;

// The week is for spent codes and refresh tokens, whose reuse must still be noticed.
const sweepSql = `delete from tokens where id = any (array(
  select id from tokens where expire_time < now() - interval '7 days' limit ? for update skip locked)) returning 1`;

/** Deletes tokens that expired long ago; the ledger keeps their history. True if there may be more. */
export async function sweepTokens({ database }: Pick<Core, "database">): Promise<boolean> {
  return (await database.em().execute(sweepSql, [batchSize])).length === batchSize;
}

export function startTokenSweeper(core: Core): Loop {
  return startLoop("token sweeper", pauseMs, core.log, () => sweepTokens(core));
}
