import { fork } from "node:child_process";
import { statSync } from "node:fs";
import { extname, resolve } from "node:path";
import { type Sheet, tooLarge, unreadable } from "./sheet.ts";
import type { WholeSheet } from "./whole-child.ts";

const mb = 2 ** 20;
const allowedMb = (file: string): number => Math.min(4096, 512 + Math.ceil((statSync(file).size * 500) / mb));

/**
 * Reads XLS, XLSB, ODS or Numbers into memory. A few bytes of ODS can repeat a cell a billion times, so that is done in
 * a process whose memory has a limit. A worker thread that passes its limit can take this process with it.
 */
export async function readWhole(file: string, limitMb: number = allowedMb(file)): Promise<Sheet[]> {
  const child = fork(new URL(`./whole-child${extname(import.meta.url)}`, import.meta.url), [resolve(file)], {
    execArgv: [`--max-old-space-size=${limitMb}`],
    serialization: "advanced",
    stdio: "ignore",
  });
  const sheets = await new Promise<WholeSheet[]>((done, fail) => {
    child.once("message", done).on("error", fail);
    // An exception ends Node with 1, and a lack of memory in other ways.
    child.on("close", (status) =>
      fail(status === 1 ? unreadable(file) : tooLarge(file, `it needs more than ${limitMb} MiB of memory`)),
    );
  }).finally(() => child.kill());
  return sheets.map(({ name, isHidden, width, merges, rows }) => ({
    name,
    isHidden,
    load: async () => ({ width, merges, rows: () => rows }),
  }));
}
