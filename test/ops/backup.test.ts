import { hash, randomUUID } from "node:crypto";
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { Migration } from "@mikro-orm/migrations";
import { compactVerify, createLocalJWKSet } from "jose";
import { runRestore } from "../../src/cli/recovery/restore.ts";
import { startNode } from "../../src/cli/serve/node.ts";
import { SetupError } from "../../src/common/errors.ts";
import { createLogger } from "../../src/common/log.ts";
import { checkBackup } from "../../src/store/backup/format.ts";
import { load } from "../../src/store/backup/load.ts";
import { refuseOlder } from "../../src/store/backup/schema.ts";
import { openDataDir } from "../../src/store/data-dir.ts";
import { joinEmbeddedPostgres } from "../../src/store/embedded/join.ts";
import { migrate } from "../../src/store/migrate.ts";
import { migrations } from "../../src/store/migrations/index.ts";
import { checkout, launch, runConsentd, scratchDir } from "../support/cli.ts";
import { connect, createDatabase, dropDatabase, dump, query } from "../support/database.ts";
import { addPartner, addPerson, check, giveConsent } from "../support/fixtures.ts";
import { getToken, startServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";

// One story: an embedded deployment is backed up, goes on, is restored over, and moves to an external database.

const folder = scratchDir();
const file = join(folder, "first.backup");
const dataDir = scratchDir();
const ownSecret = { CONSENTD_SECRET: "" };
const awkward = { given: "Zoë \\. \\N", family: "O'Example" };
const owner = `owner_${randomUUID().slice(0, 8)}`;
const ok = { status: 0, stderr: "" };

let server: Awaited<ReturnType<typeof startServer>>;
const story = {};
let url: string;
let superuserUrl: string;

const restore = (from, ...args) => runConsentd(["restore", from, "--data-dir", dataDir, ...args]);
const refused = (pattern) => ({ status: 1, stdout: "", stderr: expect.stringMatching(pattern) });
const textOf = (path) => gunzipSync(readFileSync(path)).toString();

function saved(bytes) {
  const path = join(scratchDir(), "other.backup");
  writeFileSync(path, bytes);
  return path;
}

/** The backup with its header and tables edited, and a checksum to match. */
function rewritten(edit) {
  const [, first, rest] = /^(.*)\n([\s\S]*\n).*\n$/.exec(textOf(file));
  const header = JSON.parse(first);
  const sections = rest.split(/^\\\.\n/m);
  const rows = Object.fromEntries(header.tables.map(({ name }, i) => [name, sections[i]]));
  edit(header, rows);
  const body = `${JSON.stringify(header)}\n${header.tables.map(({ name }) => `${rows[name]}\\.\n`).join("")}`;
  return saved(gzipSync(`${body}{"sha256":"${hash("sha256", body)}"}\n`));
}

async function resumeToken(api) {
  const stream = api.watchEvents({});
  return stream.next().finally(stream.close);
}

async function expectAsBackedUp() {
  const { person, consent, receipt } = story;
  const partner = server.as(await getToken(server, story.partner));
  expect((await partner.getIndividual({ subject: person.subject })).individual.name).toMatchObject(awkward);
  expect((await partner.searchIndividuals({ name: "zoe" })).results).toHaveLength(1);
  expect((await server.admin.getConsentReceipt({ id: consent.id })).jws).toBe(receipt);
  const others = [story.withdrawn, story.erased, story.mistaken, story.duplicate];
  const reasons = await Promise.all(others.map(async (one) => (await check(partner, one)).reason));
  expect(reasons).toEqual(["REASON_REVOKED", "REASON_UNKNOWN_SUBJECT", "REASON_CONSENT", "REASON_CONSENT"]);
  // A new consent needs the sequences, and its receipt the signing key.
  const { id } = await giveConsent(server, await addPerson(server), story.partner);
  const keys = createLocalJWKSet(await (await fetch(`${server.httpUrl}/.well-known/jwks.json`)).json());
  for (const jws of [receipt, (await server.admin.getConsentReceipt({ id })).jws]) await compactVerify(jws, keys);
  const verdict = (await server.admin.verifyLedger({}).toArray()).at(-1);
  expect([verdict.done, verdict.fault]).toEqual([true, undefined]);
}

beforeAll(async () => {
  server = await startServer({ embedded: true, dataDir, env: ownSecret });
  const [person, partner] = [await addPerson(server, { name: awkward }), await addPartner(server)];
  const consent = await giveConsent(server, person, partner);
  const receipt = (await server.admin.getConsentReceipt({ id: consent.id })).jws;
  for (const name of ["withdrawn", "erased", "mistaken", "duplicate"]) {
    story[name] = await addPerson(server);
    story[name].consent = await giveConsent(server, story[name], partner);
  }
  Object.assign(story, { person, partner, consent, receipt, before: await resumeToken(partner) });

  superuserUrl = await createDatabase();
  const password = randomUUID();
  await query(superuserUrl, `create role ${owner} login password '${password}'`);
  await query(superuserUrl, `alter database ${new URL(superuserUrl).pathname.slice(1)} owner to ${owner}`);
  url = Object.assign(new URL(superuserUrl), { username: owner, password }).href;
});

afterAll(async () => {
  await server.halt();
  await dropDatabase(superuserUrl);
  await query(process.env.TEST_POSTGRES_URL, `drop role ${owner}`);
});

test("a backup is taken while the server writes, into a private file without the secret", async () => {
  let backingUp = true;
  const backup = runConsentd(["backup", file, "--data-dir", dataDir]).finally(() => {
    backingUp = false;
  });
  while (backingUp) await giveConsent(server, await addPerson(server), story.partner);
  expect(await backup).toMatchObject({ ...ok, stdout: expect.stringContaining(join(dataDir, "secret")) });
  expect([readdirSync(folder), statSync(file).mode & 0o777]).toEqual([["first.backup"], 0o600]);
  expect(textOf(file)).not.toContain(readFileSync(join(dataDir, "secret"), "utf8").trim());
  expect(await runConsentd(["backup", join(dataDir, "secret"), "--data-dir", dataDir])).toEqual(
    refused(/is not a backup/),
  );
});

describe("a partial file", () => {
  const partialsIn = (dir) => readdirSync(dir).filter((name) => name.endsWith(".partial"));

  /** A process that stays in the middle of writing a file, as `backup`, `restore` and `audit export` do it. */
  async function startWriter(dir, name) {
    const script = `
      const { writeWhole } = await import(process.argv[1]);
      async function* parts() {
        yield "Ada Example";
        console.log("writing");
        await new Promise((end) => setTimeout(end, 120_000)); // Stays here until the test kills it.
      }
      await writeWhole(process.argv[2], parts(), process.argv[3]);`;
    const args = [join(checkout, "src/cli/whole-file.ts"), join(dir, name), dataDir];
    const { child, output, exited } = launch(process.execPath, ["--input-type=module", "-e", script, ...args]);
    await eventually(() => expect(output.stdout).toContain("writing"));
    return (signal) => child.kill(signal) && exited;
  }

  test.each(["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"])("is removed at %s", async (signal) => {
    const dir = scratchDir();
    const kill = await startWriter(dir, "monday");
    expect(partialsIn(dir)).toHaveLength(1);
    await kill(signal);
    expect([readdirSync(dir), partialsIn(dataDir)]).toEqual([[], []]);
  });

  test("that `kill -9` left is removed by the next backup, and one that may be in use is not", async () => {
    const dir = scratchDir();
    const [killDead, killLive] = [await startWriter(dir, "dead"), await startWriter(dir, "live")];
    await killDead("SIGKILL");
    const [live] = partialsIn(dir).filter((name) => name.startsWith("live"));
    const elsewhere = (name) => `${name}.consentd-0123456789ab-99999999.partial`;
    const [fresh, foreign] = [elsewhere("fresh"), "film.99999999.partial"];
    const old = [elsewhere("old"), "next.99999999.partial", foreign];
    for (const name of [fresh, ...old]) writeFileSync(join(dir, name), "");
    for (const name of [live, ...old]) utimesSync(join(dir, name), 0, 0);

    const result = await runConsentd(["backup", join(dir, "next"), "--data-dir", dataDir]);
    const left = readdirSync(dir);
    await killLive("SIGTERM");
    expect(result).toMatchObject(ok);
    expect(left.sort()).toEqual([foreign, fresh, live, "next"]);
  });

  test("that `kill -9` left in another folder is removed when the server starts", async () => {
    const dir = scratchDir();
    await (await startWriter(dir, "monday"))("SIGKILL");
    expect(partialsIn(dir)).toHaveLength(1);
    await server.halt();
    server = await startServer({ embedded: true, dataDir, env: ownSecret });
    expect([readdirSync(dir), partialsIn(dataDir)]).toEqual([[], []]);
    Object.assign(story.partner, server.as(story.partner.token));
  });
});

test("a restore undoes what came later, but for the noes that it is not told to leave out", async () => {
  const { withdrawn, erased, mistaken } = story;
  await server.admin.revokeConsent({ id: withdrawn.consent.id });
  await server.admin.mergeIndividuals({ subject: mistaken.id, duplicate: story.duplicate.id });
  for (const { id } of [erased, mistaken]) await server.admin.eraseIndividual({ subject: id });
  story.lost = await resumeToken(story.partner);
  expect(await restore(file, "--replace")).toEqual(refused(/another consentd is using/));
  await server.halt();

  // Without its journal, the restore has only the database that it replaces.
  story.journal = join(scratchDir(), "journal");
  renameSync(join(dataDir, "journal"), story.journal);
  expect(await restore(file, "--replace", "--leave-out", withdrawn.id)).toEqual(refused(/--leave-out must be/));
  const result = await restore(file, "--replace", "--leave-out", mistaken.id);
  expect(result).toMatchObject({
    ...ok,
    stdout: expect.stringContaining("Made again: 1 withdrawal, 1 merge, 1 erasure."),
  });
  expect(result.stdout).toMatch(new RegExp(`Left out.*${mistaken.id}`));
  expect([result.stdout.includes("WARNING"), readdirSync(join(dataDir, "journal"))]).toEqual([false, []]);
  // The node still has the erasure that was left out, and must not make it at its start.
  cpSync(story.journal, join(dataDir, "journal"), { recursive: true });
});

test("a data directory names its formats, and one that cannot be used says why and starts nothing", async () => {
  const read = (name) => readFileSync(join(dataDir, name), "utf8");
  expect(read("consentd.format")).toBe("consentd-data/1\n");
  const log = createLogger("silent");
  const settings = { dataDir, postgresBin: process.env.CONSENTD_POSTGRES_BIN };
  const opening = () => joinEmbeddedPostgres(settings, log);
  const serving = () => startNode({ ...settings, host: "127.0.0.1", grpcPort: 0, httpPort: 0 }, log);
  const cases = [
    ["consentd.format", "consentd-data/2", serving, /newer release .*consentd-data\/2.*upgrade consentd/],
    ["consentd.format", "consentd-data/2", opening, /newer release/],
    ["consentd.format", "", serving, /does not name a format/],
    ["postgres/PG_VERSION", "99", serving, /needs PostgreSQL 99, .*restore that into a new --data-dir/],
    ["postgres/PG_VERSION", "", opening, /does not name PostgreSQL 15 or later/],
    ["secret", "\n", serving, /secret must have 32 characters/],
    // Found only once PostgreSQL is running.
    ["postgres.password", "another", opening, /is not the password/],
  ];
  for (const [name, text, open, pattern] of cases) {
    const was = read(name);
    writeFileSync(join(dataDir, name), text);
    const error = await failureOf(open()).finally(() => writeFileSync(join(dataDir, name), was));
    expect([error instanceof SetupError, error.message]).toEqual([true, expect.stringMatching(pattern)]);
  }
  settings.postgresBin = folder;
  for (const open of [opening, serving]) await expect(open()).rejects.toThrow(/--postgres-bin .* has no postgres/);
  await eventually(() => expect(existsSync(join(dataDir, "postgres/postmaster.pid"))).toBe(false));

  const odd = scratchDir();
  mkdirSync(join(odd, "consentd.format"));
  expect(() => openDataDir(odd)).toThrow(/cannot read .*EISDIR/);
});

test("with the admin recovered while it is stopped, the server has its data, receipts and ledger back", async () => {
  expect(await runConsentd(["admin", "recover", "--data-dir", dataDir])).toMatchObject(ok);
  expect(existsSync(join(dataDir, "postgres/postmaster.pid"))).toBe(false);
  const oldAdmin = server.adminCredentials;
  server = await startServer({ embedded: true, dataDir, env: ownSecret });
  await expect(getToken(server, oldAdmin)).rejects.toThrow("401");
  await expectAsBackedUp();
});

test("a watcher of the undone history must start afresh, even once the ledger has passed it again", async () => {
  const { lost } = story;
  const partner = server.as(story.partner.token);
  while (Number((await check(partner, story.person)).position) <= Number(lost.position));
  await expect(partner.watchEvents({ resumeToken: lost.resumeToken }).next()).rejects.toMatchObject({
    reason: "POSITION_UNKNOWN",
  });
  const stream = partner.watchEvents({ resumeToken: story.before.resumeToken });
  await stream.until(({ events = [] }) => events.some(({ type }) => type === "EVENT_TYPE_BACKUP_RESTORED"));
  stream.close();
});

test("a file that is cut, altered, newer or wrong is refused, and leaves the database empty", async () => {
  const bytes = readFileSync(file);
  // These are found before the database is opened, so they need no process of their own.
  const early = [
    [saved(gzipSync(textOf(file).slice(0, -500))), /cut short or altered/],
    [saved(gzipSync(textOf(file).replace("service_delivery", "another_purpose_"))), /cut short or altered/],
    ["-", /cannot read a pipe/],
    [folder, /is not a file/],
    [join(dataDir, "admin.json"), /is not a consentd backup/],
    [rewritten((header) => header.migrations.push("999-future")), /newer release .*999-future.*upgrade consentd/],
    [rewritten((header) => Object.assign(header, { format: "consentd-backup/2" })), /newer release/],
  ];
  for (const [from, pattern] of early) {
    const error = await failureOf(runRestore(from, { dataDir, databaseUrl: url, replace: false }));
    expect(error).toBeInstanceOf(SetupError);
    expect(error.message).toMatch(pattern);
  }
  const cases = [
    [saved(bytes.subarray(0, -4)), /cut short or altered/],
    [join(folder, "absent"), /no such file/],
    // Found only once every table is loaded.
    [rewritten((_, rows) => Object.assign(rows, { subjects: "" })), /error 23503/],
  ];
  for (const [from, pattern] of cases) expect(await restore(from, "--database-url", url)).toEqual(refused(pattern));
  expect(await dump(url)).toEqual({});
});

test("a missing or wrong secret is named before anything is made", async () => {
  const empty = join(scratchDir(), "new");
  const args = ["restore", file, "--data-dir", empty];
  expect(await runConsentd(args)).toEqual(refused(/there is none here; set CONSENTD_SECRET.*new\/secret/));
  expect(await runConsentd(args, { env: { CONSENTD_SECRET: "x".repeat(32) } })).toEqual(
    refused(/CONSENTD_SECRET holds another/),
  );
  expect(existsSync(empty)).toBe(false);
});

test("a later release loads a backup at the backup's own level, and migrates on", async () => {
  // Run before the rows were loaded, this would find none to fill, and then refuse them.
  class Later extends Migration {
    up() {
      this.addSql("alter table subjects add later text; update subjects set later = 'filled'");
      this.addSql("alter table subjects alter later set not null");
    }
  }
  const session = await connect(url);
  migrations.push({ name: "999-later", class: Later });
  try {
    await session.query("begin");
    await load(session, file, await checkBackup(file));
    const applied = await session.query("select name from migrations order by id");
    expect(applied.rows).toEqual(migrations.map(({ name }) => ({ name })));
    expect((await session.query("select distinct later from subjects")).rows).toEqual([{ later: "filled" }]);
    await refuseOlder(session);
    await session.query("delete from migrations where name = '999-later'");
    await expect(refuseOlder(session)).rejects.toThrow("from an older release");
  } finally {
    migrations.pop();
    await session.end();
  }
});

test("another program's migrations are not taken for a newer release's", async () => {
  await query(url, "create table migrations (id serial, name text, executed_at timestamptz default now())");
  await query(url, "insert into migrations (name) values ('CreateShop')");
  await expect(migrate(url).finally(() => query(url, "drop table migrations"))).rejects.toThrow("another program");
});

test("a database that holds data or is in use is refused, and a failed replacement leaves it as it was", async () => {
  // The choice to leave out an erasure is in the journal too.
  const stdout = expect.stringMatching(
    /Made again: 1 withdrawal, 1 merge, 1 erasure, 1 ended client.\nLeft out.*\nLocked out: admin/,
  );
  expect(await restore(file, "--database-url", url)).toMatchObject({ ...ok, stdout });
  const before = await dump(url);
  const env = { CONSENTD_REPLACE: "false", CONSENTD_DATA_DIR: dataDir, CONSENTD_DATABASE_URL: url };
  expect(await runConsentd(["restore", file], { env })).toEqual(refused(/holds data.*--replace/));
  const session = await connect(url);
  expect(await restore(file, "--database-url", url, "--replace").finally(() => session.end())).toEqual(
    refused(/is in use/),
  );
  // It fails at the last step, the restore's own entry, and brings another secret.
  const secretFile = join(dataDir, "secret");
  const secret = readFileSync(secretFile, "utf8");
  writeFileSync(secretFile, "y".repeat(32));
  const broken = rewritten((header, rows) => {
    header.secret = secret.trim();
    rows.ledger_head = rows.ledger_head.replace(/^t\t\d+/, `t\t${2n ** 63n - 1n}`);
  });
  const files = () => [readdirSync(dataDir), readFileSync(secretFile, "utf8")];
  const filesBefore = files();
  expect(await restore(broken, "--database-url", url, "--replace")).toEqual(
    refused(/the database refused \(error 22003/),
  );
  expect([await dump(url), files()]).toEqual([before, filesBefore]);
  writeFileSync(secretFile, secret);
});

test("a deployment moves to an external database and an empty directory, row for row, with no superuser", async () => {
  const [moved, again, newDir] = [join(folder, "moved"), join(folder, "again"), scratchDir()];
  // A link is written through, and not replaced.
  const link = join(scratchDir(), "latest");
  writeFileSync(moved, "");
  symlinkSync(moved, link);
  expect(await runConsentd(["backup", link, "--data-dir", dataDir, "--include-secret"])).toMatchObject(ok);
  await server.halt();
  // The database that is replaced has noes of its own, which would be made again.
  await query(url, "alter table ledger disable trigger user; delete from ledger");
  const there = ["--database-url", url, "--data-dir", newDir];
  expect(await runConsentd(["restore", moved, ...there, "--replace"])).toMatchObject({
    ...ok,
    stdout: expect.stringContaining("consentd admin recover"),
  });

  await query(url, "create table later (note text); insert into later values (E'a\\n\\\\.\\n')");
  expect(await runConsentd(["backup", again, ...there], { env: { CONSENTD_SECRET: "x".repeat(32) } })).toMatchObject({
    ...ok,
    stdout: expect.stringContaining("which is not the one in CONSENTD_SECRET"),
  });
  const linesOf = (path) => textOf(path).split("\n").slice(1, -2);
  const [was, is] = [linesOf(moved), linesOf(again)];
  const only = (lines, others) => [...new Set(lines).difference(new Set(others))].map((line) => line.slice(0, 200));
  // Only the ledger's head has moved, by the restore's own entry.
  expect(only(was, is)).toEqual([expect.stringMatching(/^t\t\d+\t/)]);
  expect(only(is, was)).toEqual([
    "a\\n\\\\.\\n",
    expect.stringContaining("BACKUP_RESTORED"),
    expect.stringMatching(/^t\t\d+\t/),
  ]);
  expect(is).toHaveLength(was.length + 3);
  expect((await runConsentd(["restore", again, ...there, "--replace"])).stdout).toContain(
    "without indexes or rules: later",
  );
  expect(await query(url, "select note from later")).toEqual([{ note: "a\n\\.\n" }]);

  expect(await runConsentd(["admin", "recover", ...there])).toMatchObject(ok);
  // As a secret store would give the file, with its line end.
  const env = { CONSENTD_SECRET: readFileSync(join(newDir, "secret"), "utf8") };
  server = await startServer({ databaseUrl: url, dataDir: newDir, env });
  await expectAsBackedUp();
  await expect(query(url, "delete from ledger")).rejects.toThrow("append-only");
  await expect(query(url, "delete from subjects")).rejects.toThrow("foreign key");
});

test("with the database and the data directory gone, another node's journal has the noes", async () => {
  const empty = await createDatabase();
  const env = { CONSENTD_SECRET: readFileSync(join(dataDir, "secret"), "utf8") };
  const run = (...args) =>
    runConsentd(["restore", file, "--data-dir", scratchDir(), "--database-url", empty, ...args], { env });
  try {
    expect(await run("--journal", folder)).toEqual(refused(/holds no journal of the backup's ledger/));
    const { stdout } = await run("--journal", story.journal);
    expect(stdout).toContain("Made again: 1 withdrawal, 1 merge, 2 erasures.");
  } finally {
    await dropDatabase(empty);
  }
});
