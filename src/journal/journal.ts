import { basename } from "node:path";
import { createBatcher } from "../common/batcher.ts";
import { SetupError } from "../common/errors.ts";
import { type Loop, startLoop } from "../common/loop.ts";
import type { Core } from "../core/core.ts";
import { readDeployment } from "../ledger/identity.ts";
import { type Journal, type Mark, origin, readHeadMark } from "../ledger/marks.ts";
import { breakEvent, type NoPage, readNoPage, toMark } from "../ledger/noes.ts";
import { createWriter, journalDir, type Line, listAllFiles, listFiles, type ReadLine, readFiles } from "./files.ts";
import { recover } from "./recover.ts";

// The journal follows the ledger, so this node's noes and those of the others reach the disk by one path, in the
// ledger's order. Changes that wait at the same time share one read and one flush.

export interface NodeJournal extends Journal {
  /** Resolves once the node may answer. Until then, and in a command that never calls it, any ledger will do. */
  start(core: Core, dataDir: string): Promise<Loop>;
}

type Outcome = Awaited<ReturnType<Journal["catchUp"]>>;

const pollMs = 250;
/** How often the head is written down while there are no noes, so that a restart still notices a loss of decisions. */
const markMs = 60_000;

async function readLastLine({ keys, log }: Core, ledgerId: string, files: string[]): Promise<ReadLine | undefined> {
  for (const file of files.toReversed()) {
    let last: ReadLine | undefined;
    const onDamage = (problem: string): void => log.error({ problem }, "the journal is damaged");
    for await (const lines of readFiles(keys, ledgerId, [file], onDamage)) last = lines.at(-1) ?? last;
    if (last) return last;
  }
  return undefined;
}

export function createJournal(clearCaches: () => void): NodeJournal {
  let seen = origin;
  let generation = 0;
  let catchUp: Journal["catchUp"] = async () => "written";

  async function start(core: Core, dataDir: string): Promise<Loop> {
    const { database, log } = core;
    const dir = journalDir(dataDir);
    const [ledgerId] = await readDeployment(database);
    if (listAllFiles(dir).some((file) => !basename(file).startsWith(ledgerId))) {
      log.warn({ dir }, "some journal files are of another ledger, and are left alone; is this the right database?");
    }
    const last = await readLastLine(core, ledgerId, listFiles(dataDir, ledgerId));
    const writer = createWriter(core.keys, ledgerId, dir, last?.end);
    /** Every no up to here is on disk. */
    let cursor = last ? toMark(last.line) : await readHeadMark(database.em());
    /** The last mark that is on disk, and when the head is next due. */
    let [saved, markDue] = [last && cursor, 0];
    let writeError: unknown;
    let isRecovering = false;
    seen = cursor;

    async function save({ leaves, through }: NoPage): Promise<boolean> {
      const isDue = through.salt !== saved?.salt && performance.now() >= markDue;
      if (leaves.length > 0 || isDue) {
        const lines: Line[] = leaves.at(-1)?.salt === through.salt ? leaves : [...leaves, through];
        try {
          await writer.write(cursor, lines);
        } catch (error) {
          if (!writeError) log.error({ dir, error }, "cannot write the journal; noes take effect, but get an error");
          writeError = error;
          return false;
        }
        if (writeError) log.info("the journal is written again");
        [saved, markDue, writeError] = [through, performance.now() + markMs, undefined];
      }
      cursor = through;
      return true;
    }

    async function follow(asked: (Mark | undefined)[]): Promise<Outcome[]> {
      const lost = new Set<Mark>();
      for (;;) {
        const marks = [seen, cursor, ...asked.filter((mark) => mark && !lost.has(mark))] as Mark[];
        const page = await readNoPage(database.hot, cursor.position, marks);
        const missing = marks.filter((_, i) => !page.held[i]);
        if (missing.length > 0) {
          for (const mark of missing) lost.add(mark);
          // From here until the recovery has ended, no call finds the mark.
          seen = missing.reduce((a, b) => (b.position > a.position ? b : a));
          if (!isRecovering) {
            log.error(
              { position: seen.position },
              "the database went back in time, or is another; answers wait for a recovery",
            );
          }
          isRecovering = true;
          clearCaches();
          ({ intact: cursor, head: seen } = await recover(core, ledgerId, dataDir, seen));
          clearCaches();
          generation++;
          isRecovering = false;
          markDue = 0;
          continue;
        }
        seen = page.head;
        // Another node found a break that took nothing which this one had seen, except perhaps into its caches.
        if (page.leaves.some(({ eventType }) => eventType === breakEvent)) clearCaches();
        if ((await save(page)) && cursor.position < seen.position) continue;
        return asked.map((mark = seen) =>
          lost.has(mark) ? "lost" : mark.position <= cursor.position ? "written" : "unwritten",
        );
      }
    }

    await follow([]);
    if (writeError) throw new SetupError(`cannot write to ${dir} (${(writeError as NodeJS.ErrnoException).code})`);
    catchUp = createBatcher(follow, Infinity);
    const polling = startLoop("journal", pollMs, log, () => catchUp());
    const unsubscribe = core.tail.subscribe(() => void catchUp().catch(() => {})); // The poll reports failures.
    return {
      async stop() {
        unsubscribe();
        await polling.stop();
        markDue = 0;
        await catchUp().catch(() => {}); // The database may have gone first.
      },
    };
  }

  return { start, mark: () => seen, generation: () => generation, catchUp: (through) => catchUp(through) };
}
