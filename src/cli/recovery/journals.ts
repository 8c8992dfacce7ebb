import { rmSync } from "node:fs";
import pg from "pg";
import { SetupError } from "../../common/errors.ts";
import type { DigestKeys, Keys } from "../../common/keys.ts";
import { createLogger } from "../../common/log.ts";
import type { Core } from "../../core/core.ts";
import { createWriter, journalDir, listFiles, readFiles } from "../../journal/files.ts";
import { findLoss, type Loss } from "../../journal/loss.ts";
import { countByKind, type Redone, redoAll } from "../../journal/recover.ts";
import { readIdAndHead } from "../../ledger/identity.ts";
import { origin } from "../../ledger/marks.ts";
import { findNoKind, type Leaf, readNoPage } from "../../ledger/noes.ts";
import { openMigrated, type Prepared } from "../../store/database.ts";
import { loadDuplicateIds } from "../../store/merged-ids.ts";
import { fileProblem } from "../files.ts";
import { createCore } from "../serve/core.ts";

export interface JournalSettings {
  dataDir: string;
  journal?: string[];
  leaveOut?: string[];
}

/** Where a restore learns of the noes that came after its backup. */
export interface Sources {
  keys: DigestKeys;
  ledgerId: string;
  journals: string[][];
  problems: string[];
  /** Holds the noes of the database that is replaced, until they are made again. */
  saved?: string;
}

/** Finds the journals. It refuses a path that would add nothing, since the operator counts on it. */
export function findJournals(keys: DigestKeys, ledgerId: string, { dataDir, journal = [] }: JournalSettings): Sources {
  const list = (path: string): string[] => {
    try {
      return listFiles(path, ledgerId);
    } catch (error) {
      throw fileProblem(`read ${path}`, error);
    }
  };
  const others = journal.map(list);
  const empty = journal.find((_, i) => others[i]?.length === 0);
  if (empty) throw new SetupError(`--journal ${empty} holds no journal of the backup's ledger, ${ledgerId}`);
  return { keys, ledgerId, journals: [list(dataDir), ...others], problems: [] };
}

/**
 * Copies the noes of the database that is about to be replaced into the journal, where a node finds them if the restore
 * is cut short. It takes them all, since the two histories may have parted before the backup.
 */
export async function saveNoes(session: pg.Client, sources: Sources, dataDir: string): Promise<void> {
  const dir = journalDir(dataDir);
  const writer = createWriter(sources.keys, sources.ledgerId, dir, undefined, {
    fileBytes: Infinity,
    totalBytes: Infinity,
  });
  const query: Prepared = async (_name, text, values) =>
    (await session.query({ text, values, rowMode: "array" })).rows as never;
  try {
    if ((await readIdAndHead(session))?.id !== sources.ledgerId) return;
    for (let after = 0, more = true; more; ) {
      const { leaves, through, head } = await readNoPage(query, after);
      [after, more] = [through.position, through.position < head.position];
      if (leaves.length > 0 || !more) await writer.write(origin, [...leaves, through]);
    }
  } catch (error) {
    // Damage may be the very reason for the restore.
    if (!(error instanceof pg.DatabaseError)) throw fileProblem(`write to ${dir}`, error);
    sources.problems.push(`the database that was replaced could not be read to its end (error ${error.code})`);
  } finally {
    sources.saved = writer.file();
    if (sources.saved) sources.journals.push([sources.saved]);
  }
}

export function removeSaved({ saved }: Sources): void {
  if (saved) rmSync(saved, { force: true });
}

/** Reads every journal before the database is touched, so that one that cannot be read, or a mistyped id, costs nothing. */
export async function checkJournals({ keys, ledgerId, journals }: Sources, leaveOut: string[] = []): Promise<void> {
  const unknown = new Set(leaveOut);
  for (const files of journals) {
    try {
      for await (const batch of readFiles(keys, ledgerId, files, () => {})) {
        for (const leaf of batch.map(({ line }) => line as Leaf)) {
          if (["erasure", "merge", "left out"].includes(findNoKind(leaf) ?? "")) unknown.delete(leaf.subjectId ?? "");
        }
      }
    } catch (error) {
      throw fileProblem(`read ${(error as NodeJS.ErrnoException).path ?? "a journal"}`, error);
    }
  }
  if (unknown.size > 0) {
    throw new SetupError(
      "--leave-out must be the id of a subject whose erasure or merge is in a journal or in the database that is replaced",
    );
  }
}

/** An erasure has an entry for each id that the person had, and all of them must be left out. */
async function leaveOut({ database }: Core, loss: Loss, subjectIds: string[]): Promise<void> {
  const erased = new Set(subjectIds);
  for (const id of erased) {
    for (const [duplicate, survivor] of loss.survivors) if (survivor === id) erased.add(duplicate);
    for (const duplicate of (await loadDuplicateIds(database.em(), [id])).get(id) ?? []) erased.add(duplicate);
  }
  for (const id of subjectIds) loss.survivors.delete(id);
  for (const no of loss.noes) {
    const id = no.entry.subjectId ?? "";
    if ((no.kind === "erasure" && erased.has(id)) || (no.kind === "merge" && subjectIds.includes(id)))
      no.kind = "left out";
  }
}

function describe({ made, failed }: Redone, problems: string[]): string[] {
  const counts = Object.entries(countByKind(made.filter(({ kind }) => kind !== "left out")));
  const listIds = (wanted: string): string =>
    [...new Set(made.filter(({ kind }) => kind === wanted).map(({ entry }) => entry.target?.id))].join(", ");
  const [leftOut, lockedOut] = [listIds("left out"), listIds("ended client")];
  return [
    counts.length > 0
      ? `Made again: ${counts.map(([kind, count]) => `${count} ${kind}${count === 1 ? "" : "s"}`).join(", ")}.`
      : "Found no later change that ends access.",
    leftOut && `Left out, and on the ledger as such: the erasure or merge of ${leftOut}.`,
    lockedOut &&
      `Locked out: ${lockedOut}. Review and enable a client that is disabled, and give a new secret to one whose secret was rotated. For \`admin\`, run \`consentd admin recover\`.`,
    ...failed.map(({ no, why }) => `WARNING: the ${no.kind} of ${no.entry.target?.id} was not made again: ${why}.`),
    ...problems.map((problem) => `WARNING: ${problem}, so some changes that end access may be missing.`),
  ].filter(Boolean);
}

/** Makes the lost noes again in a restored database, whose session still keeps nodes waiting. Returns lines to print. */
export async function redoLostNoes(
  session: pg.Client,
  url: string,
  keys: Keys,
  sources: Sources,
  settings: JournalSettings,
): Promise<string[]> {
  const log = createLogger("error");
  const database = await openMigrated(url, session.database, log);
  try {
    const unused = { publicUrl: () => "", timeZone: "UTC", slowReaderMs: 0, webhookRanges: [] };
    const core = await createCore({ ...unused, keys, database, log });
    try {
      const loss = await findLoss(core, sources.ledgerId, sources.journals);
      await leaveOut(core, loss, settings.leaveOut ?? []);
      const redone = await redoAll(core, loss);
      removeSaved(sources);
      return describe(redone, [...sources.problems, ...loss.problems]);
    } finally {
      await core.stop();
    }
  } catch (error) {
    log.error({ error }, "could not make the lost noes again");
    throw new SetupError(
      "the backup is loaded, but not every later no is made again; start no node, and run the same restore with --replace",
    );
  } finally {
    await database.close();
  }
}
