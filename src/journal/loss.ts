import type { Core } from "../core/core.ts";
import type { Mark } from "../ledger/marks.ts";
import { findMarks, findNoKind, type Leaf, type NoKind, toMark } from "../ledger/noes.ts";
import { readFiles } from "./files.ts";

export interface LostNo {
  kind: NoKind;
  entry: Leaf;
  /** The entry with which it was first made. That is `entry`, unless this one made it again. */
  original: { position: string; salt: string; time: string };
}

/** What journals hold and the ledger does not. */
export interface Loss {
  /** Oldest first. */
  noes: LostNo[];
  /** The survivor of each duplicate, by the merges in the journals, lost or not. */
  survivors: Map<string, string>;
  /** The last of the journals' entries that the ledger holds. */
  intact: Mark | undefined;
  /** Why there may be more. */
  problems: string[];
}

function toNo(entry: Leaf): LostNo[] {
  const kind = findNoKind(entry);
  const { position = "", salt = "", time = "" } = entry.lostChange ?? entry;
  return kind ? [{ kind, entry, original: { position, salt, time } }] : [];
}

function compareAge({ original: a }: LostNo, { original: b }: LostNo): number {
  return Date.parse(a.time) - Date.parse(b.time) || Number(a.position) - Number(b.position);
}

/** Each journal is a list of files. Only what is lost is kept in memory. */
export async function findLoss({ database, keys }: Core, ledgerId: string, journals: string[][]): Promise<Loss> {
  const lost = new Map<string, LostNo>();
  const survivors = new Map<string, string>();
  const problems: string[] = [];
  let intact: Mark | undefined;
  for (const files of journals) {
    for await (const batch of readFiles(keys, ledgerId, files, (problem) => problems.push(problem))) {
      const marks = batch.map(({ line }) => toMark(line));
      const noes = batch.flatMap(({ line }) => ("kind" in line ? toNo(line as Leaf) : []));
      const found = await findMarks(database.em(), [...marks, ...noes.map(({ original }) => toMark(original))]);
      for (const [i, mark] of marks.entries()) {
        if (found[i]?.held && mark.position >= (intact?.position ?? 0)) intact = mark;
      }
      for (const [i, no] of noes.entries()) {
        const { kind, entry, original } = no;
        if (kind === "merge") survivors.set(entry.duplicateId as string, entry.survivorId as string);
        if (kind === "left out" && entry.duplicateId) survivors.delete(entry.duplicateId);
        const { held, redone } = found[marks.length + i] ?? {};
        if (!held && !redone && (kind === "left out" || !lost.has(original.salt))) lost.set(original.salt, no);
      }
    }
  }
  if (!intact) problems.push("no journal reaches back to where the database now ends");
  return { noes: [...lost.values()].sort(compareAge), survivors, intact, problems };
}

/** An id, and every other that merges made the same person's. */
export function listSamePerson({ survivors }: Loss, subjectId: string): string[] {
  const ids = new Set([subjectId]);
  for (const id of ids) {
    for (const pair of survivors) if (pair.includes(id)) for (const other of pair) ids.add(other);
  }
  return [...ids];
}
