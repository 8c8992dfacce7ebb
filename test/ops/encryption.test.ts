import { execFileSync } from "node:child_process";
import { existsSync, globSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { gunzipSync } from "node:zlib";
import { readPostmaster } from "../../src/store/embedded/cluster.ts";
import { formatUrl } from "../../src/store/embedded/server.ts";
import { encryptedTables, listEncryptedColumns } from "../../src/store/encryption/columns.ts";
import { countRowsUnderKey } from "../../src/store/encryption/reencrypt.ts";
import { lockKeys, lockSpace } from "../../src/store/locks.ts";
import { launchConsentd, runConsentd, scratchDir } from "../support/cli.ts";
import { connect, query } from "../support/database.ts";
import { addPerson, check, giveConsent } from "../support/fixtures.ts";
import { describeNeeding } from "../support/needs.ts";
import { checkOutRelease, hasRelease, release } from "../support/release.ts";
import { secret, startServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";
import { birthDate, ipAddress, marker, plantAsInFirstRelease, plantLater } from "./plant.ts";

// The server runs the PostgreSQL that pg_dump came with, since that refuses a later one.
const pgDump = [process.env.CONSENTD_POSTGRES_BIN ?? [], globSync("/usr/lib/postgresql/*/bin")]
  .flat()
  .map((bin) => join(bin, "pg_dump"))
  .find((path) => existsSync(path) && existsSync(join(dirname(path), "postgres")));
const env = { CONSENTD_SECRET: secret, CONSENTD_POSTGRES_BIN: dirname(pgDump ?? "") };

/** Each value as text, as the hex of a bytea, and in base64 at each alignment. */
const needles = [marker, birthDate, ipAddress].flatMap((value) => [
  value,
  Buffer.from(value).toString("hex"),
  ...[0, 1, 2].map((skip) => btoa(value.slice(skip, skip + 3 * Math.floor((value.length - skip) / 3)))),
]);
const holdsValue = (bytes) => needles.some((needle) => bytes.includes(needle));

function findUrl(dataDir) {
  const dir = join(dataDir, "postgres");
  return formatUrl(readFileSync(`${dir}.password`, "utf8").trim(), readPostmaster(dir).port);
}

/** An embedded server whose database a test can reach. */
async function startEmbedded(options = {}) {
  const server = await startServer({ embedded: true, env, ...options });
  const databaseUrl = findUrl(server.dataDir);
  return Object.assign(server, { databaseUrl, sql: (text, values) => query(databaseUrl, text, values) });
}

function findInFiles(dataDir) {
  const files = readdirSync(dataDir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return files
    .map((entry) => join(entry.parentPath, entry.name))
    .filter((file) => {
      try {
        return holdsValue(readFileSync(file));
      } catch (error) {
        if (error.code === "ENOENT") return false;
        throw error;
      }
    });
}

/** Where a thief would find a planted value. It knows no table's name, so it covers those that are added later. */
async function findCopies({ dataDir, databaseUrl, sql }) {
  await sql("analyze");
  await sql("checkpoint");
  const files = findInFiles(dataDir);
  const backup = join(scratchDir(), "backup");
  expect(await runConsentd(["backup", backup, "--data-dir", dataDir], { env })).toMatchObject({ status: 0 });
  return [
    ...files,
    ...(holdsValue(execFileSync(pgDump, [databaseUrl], { maxBuffer: 2 ** 28 })) ? ["pg_dump"] : []),
    ...(holdsValue(gunzipSync(readFileSync(backup))) ? ["backup"] : []),
  ];
}

describeNeeding("PostgreSQL with its pg_dump", pgDump)("a new database", () => {
  let server: Awaited<ReturnType<typeof startEmbedded>>;
  let planted: Awaited<ReturnType<typeof plantAsInFirstRelease>>;
  beforeAll(async () => {
    server = await startEmbedded();
    planted = await plantAsInFirstRelease(server);
    await plantLater(server, planted);
  }, 120_000);
  afterAll(() => server?.stop());

  test("was given a value for every encrypted column", async () => {
    for (const table in encryptedTables) {
      const counts = listEncryptedColumns(table).map((column) => `count(${column}) > 0 as ${column}`);
      const [filled] = await server.sql(`select ${counts} from ${table}`);
      expect([table, Object.keys(filled).filter((column) => !filled[column])]).toEqual([table, []]);
    }
  });

  test("holds none of them in a dump, a backup or its files", async () => {
    expect(await findCopies(server)).toEqual([]);
  });

  test("has its rows encrypted again after a rotation, and reads the same without the old key", async () => {
    const before = await planted.read(server);
    expect(await countRowsUnderKey(server.sql, 1)).toBeGreaterThan(1000);
    const keys = (verb) => runConsentd(["keys", verb, "--data-dir", server.dataDir], { env });
    expect(await keys("rotate-data-key")).toMatchObject({ status: 0 });
    await server.sql("update data_keys set start_time = start_time - interval '1 hour'");
    await eventually(async () => expect(await countRowsUnderKey(server.sql, 1)).toBe(0), 40_000);
    expect(await keys("retire-data-keys")).toMatchObject({ status: 0, stdout: "Retired data key 1.\n" });
    expect(await planted.read(server)).toEqual(before);
  });

  test("refuses a ciphertext that was moved to another row or column, and still answers checks", async () => {
    const { person, partner, office, consent } = planted;
    const other = await addPerson(server);
    const theirs = await giveConsent(server, other, partner, { evidence: { reference: "theirs" } });
    const move = (table, column, from, to) =>
      server.sql(`update ${table} set ${column} = (select ${column} from ${table} where id = $1) where id = $2`, [
        from.id,
        to.id,
      ]);
    await move("consents", "personal", consent, theirs);
    expect((await failureOf(office.getConsent({ id: theirs.id }))).code).toBe("internal");

    await server.sql("update subjects set photo = data where id = $1", [other.id]);
    expect((await failureOf(office.getIndividual({ subject: other.id }))).code).toBe("internal");
    // A read without the photo does not open it.
    expect((await partner.getIndividual({ subject: other.id })).individual.name.given).toBe("Ada");

    await move("subjects", "data", person, other);
    expect((await failureOf(partner.getIndividual({ subject: other.id }))).code).toBe("internal");
    expect((await check(partner, other)).reason).toBe("REASON_CONSENT");
    expect(server.output.stderr).toContain('"code":"subjects.data"');
  });

  test("would not hide a value that a new table stored", async () => {
    await server.sql("create table added as select convert_to($1, 'UTF8') note", [marker]);
    expect(await findCopies(server)).toEqual(
      expect.arrayContaining([expect.stringMatching(/base/), "pg_dump", "backup"]),
    );
  });
});

describeNeeding(`pg_dump, and the commit of release 0.1.0 (${release})`, pgDump && hasRelease)(
  "a 0.1.0 database",
  () => {
    const nodes = [];
    const [dataDir, backup] = [scratchDir(), join(scratchDir(), "backup")];
    let planted: Awaited<ReturnType<typeof plantAsInFirstRelease>>;
    let before: object;

    beforeAll(async () => {
      const release = { fromSource: true, root: checkOutRelease() };
      const old = await startEmbedded({ dataDir, ...release });
      nodes.push(old);
      planted = await plantAsInFirstRelease(old);
      before = await planted.read(old);
      // Twice, for statistics that are dead as well as live.
      await old.sql("analyze; analyze");
      await old.sql("checkpoint");
      expect(findInFiles(dataDir).join()).toMatch(/pg_wal/);
      expect(await runConsentd(["backup", backup, "--data-dir", dataDir], { env, ...release })).toMatchObject({
        status: 0,
      });
      // Its database goes on running, for the next node to take over.
      await old.halt("SIGKILL");
    }, 120_000);
    afterAll(async () => {
      for (const node of nodes.toReversed()) await node.stop();
    });

    test("is not served until it is encrypted, and a node that is killed on the way loses nothing", async () => {
      const { databaseUrl, sql } = nodes[0];
      const session = await connect(databaseUrl);
      const lock = [lockSpace, lockKeys.encryption];
      await session.query("select pg_advisory_lock($1, $2)", lock);
      const ports = ["--grpc-port", "0", "--http-port", "0"];
      const { child, output, exited } = launchConsentd(["serve", "--data-dir", dataDir, ...ports], { env });
      try {
        await eventually(() => sql("select from pending_encryption"), 40_000);
        // The last table's turn never comes.
        await session.query("begin; lock subjects in access share mode");
        await session.query("select pg_advisory_unlock($1, $2)", lock);
        const waiting = "select from pg_locks where relation = 'subjects'::regclass and not granted";
        await eventually(async () => expect(await sql(waiting)).toHaveLength(1), 40_000);
        expect(output).toMatchObject({
          stdout: "",
          stderr: expect.stringMatching(/Encrypting search_terms: \d+ of \d+/),
        });
      } finally {
        child.kill("SIGKILL");
        await exited;
        await session.end();
      }

      const both = await Promise.all([startEmbedded({ dataDir }), startServer({ databaseUrl })]);
      nodes.push(...both);
      for (const node of both) expect(await planted.read(node)).toMatchObject(before);
    }, 120_000);

    test("then holds no value in a dump, a backup or its files, its write-ahead log included", async () => {
      expect(await findCopies(nodes[1])).toEqual([]);
    });

    test("is encrypted as its backup is restored, and the journal of the upgraded node still counts", async () => {
      expect(holdsValue(gunzipSync(readFileSync(backup)))).toBe(true);
      const restoredDir = scratchDir();
      const subject = `urn:example:${marker}|${marker}imported5`;
      await nodes[1].admin.eraseIndividual({ subject });
      const args = ["restore", backup, "--data-dir", restoredDir, "--journal", join(dataDir, "journal")];
      expect(await runConsentd(args, { env })).toMatchObject({
        status: 0,
        stdout: expect.stringMatching(/Made again: 1 erasure/),
      });
      expect(findInFiles(restoredDir)).toEqual([]);
      const restored = await startEmbedded({ dataDir: restoredDir });
      nodes.push(restored);
      expect(await planted.read(restored)).toMatchObject(before);
      expect((await check(restored.as(planted.office.token), { subject })).reason).toBe("REASON_UNKNOWN_SUBJECT");
    }, 120_000);
  },
);
