import type { Core } from "../core/core.ts";
import { totalWebhookBacklog } from "../events/webhooks/status.ts";
import { type Lag, readLag } from "../ledger/lag.ts";

/** The work that is waiting, as the database sees it. */
export interface Backlogs extends Lag {
  webhookEvents: number;
}

export async function readBacklogs({ database, stats }: Pick<Core, "database" | "stats">): Promise<Backlogs> {
  let slowest = Number.MAX_SAFE_INTEGER;
  for (const { position } of stats.watchers) slowest = Math.min(slowest, position);
  const lag = await readLag(database.em(), slowest);
  return { ...lag, webhookEvents: await totalWebhookBacklog(database) };
}
