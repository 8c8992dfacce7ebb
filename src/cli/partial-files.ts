import { hash } from "node:crypto";
import { lstatSync, openSync, readdirSync, readFileSync, readlinkSync, rmSync, symlinkSync, utimesSync } from "node:fs";
import { constants, hostname } from "node:os";
import { basename, dirname, join, resolve } from "node:path";

// A partial file may hold personal data, so it must not outlive its writer. Nothing can be done at a `kill -9`, so
// its name says who was writing it, and a later process removes it.

const touchMs = 60_000;
/** A writer on another machine or in another container cannot be asked, and is taken for dead after this long. */
const untouchedMs = 3_600_000;
const partialName = /\.consentd-(?<system>[0-9a-f]{12})-(?<pid>\d+)\.partial$/;
const signals = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;

/** For a step that is worth trying, and must not fail the command. */
function attempt<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch {
    return undefined;
  }
}

/** The same for all processes that know each other by their ids. */
function systemId(): string {
  const boot = attempt(() => readFileSync("/proc/sys/kernel/random/boot_id", "utf8"));
  const container = attempt(() => readlinkSync("/proc/self/ns/pid"));
  return hash("sha256", JSON.stringify([hostname(), boot, container]), "hex").slice(0, 12);
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== "ESRCH";
  }
}

function isUntouched(file: string): boolean {
  return Date.now() - lstatSync(file).mtimeMs > untouchedMs;
}

function isAbandoned(file: string): boolean {
  const { system, pid } = partialName.exec(file)?.groups ?? {};
  if (system !== systemId()) return isUntouched(file);
  // A process clears files before it begins its own, so one with its id is an earlier process's.
  return Number(pid) === process.pid || !isRunning(Number(pid));
}

/** Removes an abandoned partial file, or a link to one together with that file. */
function removeIfAbandoned(path: string): void {
  const file = lstatSync(path).isSymbolicLink() ? readlinkSync(path) : path;
  if (basename(file) !== basename(path)) return;
  if (lstatSync(file, { throwIfNoEntry: false }) && !isAbandoned(file)) return;
  rmSync(file, { force: true });
  rmSync(path, { force: true });
}

function pathsIn(folder: string): string[] {
  return (attempt(() => readdirSync(folder)) ?? []).map((name) => join(folder, name));
}

/** Removes the partial files in a folder, or linked from it, whose writers are dead. */
export function removeAbandonedFiles(folder: string): void {
  for (const path of pathsIn(folder)) if (partialName.test(path)) attempt(() => removeIfAbandoned(path));
}

/** Release 0.1.0 named them `<file>.<pid>.partial`. Other programs do too, so only those of this very file are ours. */
function removeOlderFormat(file: string): void {
  for (const path of pathsIn(dirname(file))) {
    const [, name, pid] = /^(.*)\.(\d+)\.partial$/.exec(path) ?? [];
    if (name === file && !isRunning(Number(pid))) attempt(() => isUntouched(path) && rmSync(path));
  }
}

/**
 * Runs work on a new, private partial file beside `file`, and removes what is left of it however the process ends.
 * The work closes it. A link in `dataDir`, if that exists, lets the server find it after a `kill -9`.
 */
export async function withPartialFile(
  file: string,
  dataDir: string | undefined,
  work: (partial: string, descriptor: number) => Promise<void>,
): Promise<void> {
  const partial = resolve(`${file}.consentd-${systemId()}-${process.pid}.partial`);
  const link = dataDir === undefined ? partial : resolve(dataDir, basename(partial));
  for (const folder of new Set([dirname(partial), dirname(link)])) removeAbandonedFiles(folder);
  removeOlderFormat(resolve(file));

  function discard(): void {
    rmSync(partial, { force: true });
    attempt(() => rmSync(link));
  }
  // Dying of a signal would skip the handlers of "exit". The launcher's channel closes when it is killed.
  const exit = (signal?: NodeJS.Signals): never => process.exit(128 + (signal ? constants.signals[signal] : 0));
  const endings = [...signals, "disconnect"];
  for (const ending of endings) process.on(ending, exit);
  process.once("exit", discard);
  const touching = setInterval(() => attempt(() => utimesSync(partial, new Date(), new Date())), touchMs);
  try {
    const descriptor = openSync(partial, "wx", 0o600);
    // After the file, since a link that leads nowhere is removed. It fails if both are in one folder.
    attempt(() => symlinkSync(partial, link));
    await work(partial, descriptor);
  } finally {
    clearInterval(touching);
    for (const ending of endings) process.off(ending, exit);
    process.off("exit", discard);
    discard();
  }
}
