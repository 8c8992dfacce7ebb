import { Failure } from "../common/errors.ts";
import { StaleCallError, systemCall } from "../core/call.ts";
import { addEntry, type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { readDeployment } from "../ledger/identity.ts";
import { type Journal, type Mark, origin, readHeadMark } from "../ledger/marks.ts";
import { breakEvent, claimRedo, findMarks, findNoKind, hasBreakAfter, type NoKind } from "../ledger/noes.ts";
import { listFiles } from "./files.ts";
import { findLoss, type Loss, type LostNo } from "./loss.ts";
import { redo } from "./redo.ts";

/** The changes of a recovery cannot wait for it, nor require the mark that was lost. */
const noJournal: Journal = { mark: () => origin, generation: () => 0, catchUp: async () => "written" };

async function runAsSystem<Result>(
  core: Core,
  name: string,
  catalog: boolean,
  work: (change: Change) => Promise<Result>,
): Promise<Result> {
  const own = { ...core, journal: noJournal, database: core.database.priority ?? core.database };
  for (;;) {
    try {
      return (await runChange(own, systemCall(core.catalogs, name), { catalog }, work)).result;
    } catch (error) {
      if (!(error instanceof StaleCallError)) throw error;
    }
  }
}

/** Returns whether it changed anything. Another node may have come first, or there may be nothing left to end. */
function redoOnce(core: Core, no: LostNo, loss: Loss): Promise<boolean> {
  const { kind, entry, original } = no;
  const name = kind === "left out" ? "Restore" : (entry.call as string);
  return runAsSystem(core, name, kind === "ended client", async (change) => {
    if (!(await claimRedo(change.em, original.salt))) return false;
    await redo(core, change, no, loss);
    // With this, a journal that holds both entries knows them for one change.
    for (const { columns, body } of change.entries) {
      if (body.target?.id === entry.target?.id && findNoKind({ ...columns, ...body }) === kind) {
        body.lostChange = { ...original, ...body.lostChange };
      }
    }
    return change.entries.length > 0;
  });
}

export interface Redone {
  made: LostNo[];
  failed: { no: LostNo; why: string }[];
}

/** Makes lost noes again in their order, each in a transaction of its own. */
export async function redoAll(core: Core, loss: Loss): Promise<Redone> {
  const redone: Redone = { made: [], failed: [] };
  for (const no of loss.noes) {
    try {
      if (await redoOnce(core, no, loss)) redone.made.push(no);
    } catch (error) {
      // One that the rules refuse would be refused for ever, and must not keep back the rest.
      if (!(error instanceof Failure) || error.reason === "DATABASE_UNAVAILABLE") throw error;
      redone.failed.push({ no, why: error.message });
    }
  }
  return redone;
}

export function countByKind(noes: LostNo[]): Partial<Record<NoKind, number>> {
  return Object.fromEntries([...Map.groupBy(noes, ({ kind }) => kind)].map(([kind, { length }]) => [kind, length]));
}

/** Once for all nodes, unless this one has more to own up to. It runs alone, so that no two find the mark absent. */
function markBreak(
  core: Core,
  ledgerId: string,
  seen: Mark,
  intact: Mark | undefined,
  incomplete: boolean,
): Promise<void> {
  return runAsSystem(core, "RecoverFromJournal", true, async (change) => {
    if (intact && !incomplete && (await hasBreakAfter(change.em, intact.position))) return;
    addEntry(change, {
      target: { type: "ledger", id: ledgerId },
      eventType: breakEvent,
      audience: { everyone: true },
      rewind: { seenPosition: String(seen.position), intactPosition: String(intact?.position ?? 0), incomplete },
    });
  });
}

/**
 * For a node that has seen an entry which the ledger lacks. Returns the last entry of its journal that was not lost,
 * and one that comes after all that was made again.
 */
export async function recover(
  core: Core,
  ledgerId: string,
  dataDir: string,
  seen: Mark,
): Promise<{ intact: Mark; head: Mark }> {
  const { database, log } = core;
  if ((await readDeployment(database))[0] !== ledgerId) {
    throw new Failure("DATABASE_UNAVAILABLE", "the database holds another ledger than the one this node started with");
  }
  for (;;) {
    const start = await readHeadMark(database.em());
    const loss = await findLoss(core, ledgerId, [listFiles(dataDir, ledgerId)]);
    const { made, failed } = await redoAll(core, loss);
    const problems = [...loss.problems, ...failed.map(({ no, why }) => `${no.kind} ${no.entry.target?.id}: ${why}`)];
    await markBreak(core, ledgerId, seen, loss.intact, problems.length > 0);
    for (const problem of problems) log.error({ problem }, "a lost no may not have been made again");
    for (const { kind, entry } of made) {
      if (kind === "ended client")
        log.error({ clientId: entry.target?.id }, "a client is locked out until it is reviewed");
    }
    log.warn({ made: countByKind(made) }, "made the lost noes again");

    // The database may have gone back again meanwhile.
    const head = await readHeadMark(database.em());
    const done = loss.noes.filter((no) => !failed.some((one) => one.no === no));
    const marks = [start, head, ...done.map(({ original }) => ({ ...original, position: Number(original.position) }))];
    const found = await findMarks(database.em(), marks);
    if (found.every(({ held, redone }) => held || redone)) return { intact: loss.intact ?? start, head };
  }
}
