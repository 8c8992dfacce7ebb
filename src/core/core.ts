import type { Keys } from "../common/keys.ts";
import type { Logger } from "../common/log.ts";
import type { Stats } from "../common/stats.ts";
import type { Append } from "../ledger/append.ts";
import type { Clock } from "../ledger/clock.ts";
import type { Journal } from "../ledger/marks.ts";
import type { Tail } from "../ledger/tail.ts";
import type { Counters } from "../limits/counters.ts";
import type { Throttle } from "../limits/throttle.ts";
import type { Database } from "../store/database.ts";
import type { SubjectData } from "../subjects/data.ts";
import type { SubjectSnapshots } from "../subjects/snapshots.ts";
import type { Catalogs } from "./catalog.ts";
import type { Credentials } from "./credentials.ts";

/** The long-lived parts of one node, which every operation is given. */
export interface Core {
  database: Database;
  keys: Keys;
  log: Logger;
  stats: Stats;
  /** The zone in which a date without a time is read. */
  timeZone: string;
  /** In years. */
  ageOfMajority: number;
  /** Whether a signed-in subject erases at once, or makes a rights request. */
  selfErasure: "immediate" | "reviewed";
  /** How long the reader of a stream may leave a message untaken. */
  slowReaderMs: number;
  /** The private or special address ranges that webhooks may reach. */
  webhookRanges: readonly string[];
  /** The origin at which browsers reach the HTTP listener, with no slash at its end. Known once that listens. */
  publicUrl(): string;
  clock: Clock;
  append: Append;
  tail: Tail;
  journal: Journal;
  catalogs: Catalogs;
  credentials: Credentials;
  snapshots: SubjectSnapshots;
  subjectData: SubjectData;
  /** Of failed sign-ins. */
  throttle: Throttle;
  /** Of each client's and subject's calls. */
  calls: Counters;
  /** Says that an event was committed, to this node's tail and to the others'. */
  announce(): void;
  /** The number of open streams of each client or subject. */
  streams: Map<string, number>;
}
