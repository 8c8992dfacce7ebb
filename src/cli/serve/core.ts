import { createStats } from "../../common/stats.ts";
import { createCatalogs } from "../../core/catalog.ts";
import type { Core } from "../../core/core.ts";
import { createCredentials } from "../../core/credentials.ts";
import { createJournal, type NodeJournal } from "../../journal/journal.ts";
import { createAppend } from "../../ledger/append.ts";
import { createClock, readClock } from "../../ledger/clock.ts";
import { startTail } from "../../ledger/tail.ts";
import { createCounters } from "../../limits/counters.ts";
import { createThrottle } from "../../limits/throttle.ts";
import { createSubjectData } from "../../subjects/data.ts";
import { defaultAgeOfMajority } from "../../subjects/majority.ts";
import { createSubjectSnapshots } from "../../subjects/snapshots.ts";
import { joinPeers } from "./peers.ts";

/** Builds a node's long-lived parts on an open database. Stop them before closing that. */
export async function createCore(
  given: Pick<Core, "database" | "keys" | "log" | "timeZone" | "slowReaderMs" | "webhookRanges" | "publicUrl"> &
    Partial<Pick<Core, "ageOfMajority" | "selfErasure">>,
  redisUrl?: string,
): Promise<Core & { journal: NodeJournal; stop(): Promise<void> }> {
  const { database, keys, log } = given;
  database.useKeys(keys);
  const stats = createStats();
  const clock = createClock();
  clock.observe(await readClock(database));
  const catalogs = createCatalogs(database);
  const snapshots = createSubjectSnapshots(database, keys);
  // Another history reuses version numbers, so the append would not notice what is cached from this one.
  function clearCaches(): void {
    catalogs.clear();
    snapshots.clear();
  }
  const tail = await startTail(database, log, clearCaches);
  const journal = createJournal(clearCaches);
  const [calls, failures] = [createCounters(), createCounters()];
  const peers = redisUrl ? await joinPeers({ ...given, tail }, redisUrl, [calls, failures]) : undefined;
  return {
    ageOfMajority: defaultAgeOfMajority,
    selfErasure: "immediate",
    ...given,
    clock,
    catalogs,
    snapshots,
    tail,
    journal,
    stats,
    append: createAppend(database, clock, stats, journal),
    credentials: createCredentials(database, journal),
    subjectData: createSubjectData(database, keys),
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
