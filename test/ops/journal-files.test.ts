import { randomUUID } from "node:crypto";
import { appendFileSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createDigestKeys } from "../../src/common/keys.ts";
import { createWriter, listFiles, readFiles } from "../../src/journal/files.ts";
import { scratchDir } from "../support/cli.ts";

const createKeys = (root) => createDigestKeys(new Map([["", Buffer.from(root)]]));
const [keys, ledgerId] = [createKeys("a secret"), randomUUID()];
const mark = (position) => ({ position, salt: null });

/** Files of three entries each, which count from 1. */
async function writeJournal(count = 3, totalBytes = Infinity) {
  const dir = scratchDir();
  const writer = createWriter(keys, ledgerId, dir, undefined, { fileBytes: 1, totalBytes });
  for (let n = 0; n < count * 3; n += 3)
    await writer.write(
      mark(0),
      [1, 2, 3].map((i) => mark(n + i)),
    );
  return { dir, files: listFiles(dir, ledgerId) };
}

async function read(dir, withKeys = keys) {
  const problems = [];
  const batches = await Array.fromAsync(
    readFiles(withKeys, ledgerId, listFiles(dir, ledgerId), (one) => problems.push(one)),
  );
  return {
    positions: batches
      .flat()
      .map(({ line }) => line.position)
      .filter(Boolean)
      .join(""),
    problems,
  };
}

const edit = (file, pattern, text) => writeFileSync(file, readFileSync(file, "utf8").replace(pattern, text));

test.each([
  ["a line that a crash cut short", (file) => appendFileSync(file, 'abc {"posi'), "123456789", undefined],
  ["an edited line", (file) => edit(file, '"position":5', '"position":1'), "12346789", /damaged at line 3/],
  ["a removed line", (file) => edit(file, /.*"position":4.*\n/, ""), "1236789", /damaged at line 2/],
  ["a file's lost end", (file) => edit(file, /.*"position":6.*\n/, ""), "12345789", /cut short/],
  ["a removed file", (file) => rmSync(file), "123789", /missing/],
  ["a file of zeros", (file) => writeFileSync(file, Buffer.alloc(500)), "123789", /cut short/],
])("a journal is read past %s", async (_, spoil, positions, problem) => {
  const { dir, files } = await writeJournal();
  spoil(files[1]);
  expect(await read(dir)).toEqual({ positions, problems: problem ? [expect.stringMatching(problem)] : [] });
});

test("nothing that was written under another secret is believed", async () => {
  const { positions, problems } = await read((await writeJournal()).dir, createKeys("another"));
  expect([positions, problems.length]).toEqual(["", 3]);
});

test("a journal drops its oldest files to stay within its bound, and is for its owner's eyes only", async () => {
  const { dir, files } = await writeJournal(3, 6000);
  expect(await read(dir)).toEqual({ positions: "456789", problems: [] });
  expect(statSync(files[0]).mode & 0o777).toBe(0o600);
});
