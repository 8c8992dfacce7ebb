import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { writePrivate } from "../store/data-dir.ts";
import { parseJson, readJson } from "./files.ts";

const shape = z.object({ url: z.url(), pid: z.int().positive(), demo: z.boolean() });

/** The server that uses a data directory. Commands send the directory's secrets to this address and no other. */
export type RunningServer = z.infer<typeof shape>;

const fileIn = (dataDir: string): string => join(dataDir, "server.json");

/** Writes this process's address into its data directory, and returns a function that removes it. */
export function publishAddress(dataDir: string, url: string, demo: boolean): () => Promise<void> {
  const file = fileIn(dataDir);
  writePrivate(file, JSON.stringify({ url, pid: process.pid, demo }));
  return async () => {
    try {
      // Nodes may share a directory, so the file may be another's.
      if (parseJson(readFileSync(file, "utf8"), shape)?.url === url) rmSync(file);
    } catch {
      // A file that stays behind names a process that has ended, and is ignored.
    }
  };
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EPERM";
  }
}

/** A server that was killed leaves its file behind, and another program may have its port. */
export function findRunningServer(dataDir: string): RunningServer | undefined {
  const file = fileIn(dataDir);
  if (!existsSync(file)) return undefined;
  const server = readJson("--data-dir", file, shape, "the address that `consentd serve` wrote there");
  return isRunning(server.pid) ? server : undefined;
}
