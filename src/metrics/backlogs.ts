import type { Core } from "../core/core.ts";
import { totalWebhookBacklog } from "../events/webhooks/status.ts";

/** The work that is waiting, as the database sees it. Each age is that of the oldest item, or 0 if there is none. */
export interface Backlogs {
  unsealedEntries: number;
  sealerSeconds: number;
  streamSeconds: number;
  webhookEvents: number;
}

const age = (entry: string): string => `coalesce((epoch_ms(ledger_now()) - epoch_ms((${entry}))) / 1000, 0)`;

const lagSql = `
  select (head.position - sealed.size)::float8 "unsealedEntries",
    ${age("select time from ledger where position = sealed.size + 1")} "sealerSeconds",
    ${age("select time from ledger where event_type is not null and position > ? order by position limit 1")} "streamSeconds"
  from ledger_head head, (select coalesce(max(size), 0) size from ledger_checkpoints) sealed`;

export async function readBacklogs({ database, stats }: Pick<Core, "database" | "stats">): Promise<Backlogs> {
  let slowest = Number.MAX_SAFE_INTEGER;
  for (const { position } of stats.watchers) slowest = Math.min(slowest, position);
  const [lags] = await database.em().execute<[Omit<Backlogs, "webhookEvents">]>(lagSql, [slowest]);
  return { ...lags, webhookEvents: await totalWebhookBacklog(database) };
}
