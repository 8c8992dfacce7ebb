import { createCatalogs } from "../../access/catalog.ts";
import type { Core } from "../../access/core.ts";
import { createCounters } from "../../access/counters.ts";
import { createCredentials } from "../../access/credentials.ts";
import { createSubjectSnapshots } from "../../access/standings.ts";
import { createSubjectData } from "../../access/subject-data.ts";
import { createThrottle } from "../../access/throttle.ts";
import { createStats } from "../../common/stats.ts";
import { createAppend } from "../../ledger/append.ts";
import { createClock, readClock } from "../../ledger/clock.ts";
import { startTail } from "../../ledger/tail.ts";
import { joinPeers } from "./peers.ts";

/** Builds a node's long-lived parts on an open database. Stop them before closing that. */
export async function createCore(
  given: Pick<Core, "database" | "keys" | "log" | "timeZone" | "slowReaderMs" | "webhookRanges" | "publicUrl">,
  redisUrl?: string,
): Promise<Core & { stop(): Promise<void> }> {
  const { database, log } = given;
  const stats = createStats();
  const clock = createClock();
  clock.observe(await readClock(database));
  const catalogs = createCatalogs(database);
  const snapshots = createSubjectSnapshots(database);
  const tail = await startTail(database, log, () => {
    // Another history reuses version numbers, so the append would not notice what is cached from this one.
    catalogs.clear();
    snapshots.clear();
  });
  const [calls, failures] = [createCounters(), createCounters()];
  const peers = redisUrl ? await joinPeers({ ...given, tail }, redisUrl, [calls, failures]) : undefined;
  return {
    ...given,
    clock,
    catalogs,
    snapshots,
    tail,
    stats,
    append: createAppend(database, clock, stats),
    credentials: createCredentials(database),
    subjectData: createSubjectData(database),
    throttle: createThrottle(failures),
    calls,
    announce() {
      peers?.announce();
      tail.wake();
    },
    stop() {
      peers?.stop();
      return tail.stop();
    },
    streams: new Map(),
  };
}
