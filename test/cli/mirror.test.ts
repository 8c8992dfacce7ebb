import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { EventType } from "../../gen/consentd/v1/event_pb.ts";
import { toChanges } from "../../src/cli/mirror/changes.ts";
import { tokensOf } from "../docs/pages.ts";
import { runConsentd, scratchDir } from "../support/cli.ts";
import { connect, dropDatabase, query } from "../support/database.ts";
import {
  addPartner,
  addPerson,
  giveConsent,
  idSystem,
  inMs,
  legalBasis,
  permission,
  restrict,
  unique,
} from "../support/fixtures.ts";
import { startServer, useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";
import { createWarehouse, launchMirror, startRpcProxy } from "./mirror-support.ts";

// The tests share one mirror, and run in order. Its database's clock is an hour behind the ledger's.

const env = { CONSENTD_SECRET: "a secret for the tests of the mirror alone" };
const server = useServer({ env, args: ["--deletion-days", "30"] });
const skew = -3600;
const analyst = `analyst_${randomBytes(4).toString("hex")}`;
const backup = join(scratchDir(), "mirror.backup");
const launched = [];
let [warehouse, proxy, partner, mirror, ada, bo] = [];

function launch(caller, args = [], url = proxy.url) {
  launched.push(launchMirror(url, caller, ["--into", warehouse.url, ...args]));
  return launched.at(-1);
}

const toValue = (person) => person.individual.identifier[0].value;
const listRows = (person, schema = "consentd_mirror") =>
  warehouse.sql(`select fields, expire_time from ${schema}.allowed_subjects where subject_id = $1`, [person.id]);
const listValues = async (person, schema = "consentd_mirror") =>
  (
    await warehouse.sql(`select value from ${schema}.allowed_identifiers where subject_id = $1 order by 1`, [person.id])
  ).map(({ value }) => value);
const whenIn = (person, schema = undefined) =>
  eventually(async () => expect(await listRows(person, schema)).toHaveLength(1));
const readStatus = async (schema = "consentd_mirror") => (await warehouse.sql(`select * from ${schema}.status`))[0];
const countLoads = ({ output }) => output.stderr.match(/^Loading/gm)?.length ?? 0;

/** Out of a view that is in use, as against one that has failed closed. */
const whenOut = (person) =>
  eventually(async () => {
    const sql = `select current, exists (select from consentd_mirror.allowed_subjects where subject_id = $1) shown,
      exists (select from consentd_mirror.mirror_identifiers where subject_id = $1) named from consentd_mirror.status`;
    expect(await warehouse.sql(sql, [person.id])).toEqual([{ current: true, shown: false, named: false }]);
  });

async function addAllowed(fields = {}) {
  const person = await addPerson(server);
  return { ...person, consent: await giveConsent(server, person, partner, fields) };
}

async function queryAsAnalyst(sql) {
  return (await query(`${warehouse.url}?options=-c%20role%3D${analyst}`, sql)).map(Object.values);
}

beforeAll(async () => {
  [warehouse, proxy] = [await createWarehouse(), await startRpcProxy(server.httpUrl)];
  await warehouse.setSkew(skew);
  await warehouse.sql(`create role ${analyst}`);
  partner = await addPartner(server, { purposes: ["service_delivery", "research"] });
  ada = await addAllowed({ permissions: [permission({ scope: "contact" })] });
  bo = await addAllowed();
  mirror = launch(partner);
  expect(await runConsentd(["backup", backup, "--database-url", server.databaseUrl], { env })).toMatchObject({
    status: 0,
  });
  await mirror.says("is current");
});

afterEach(() => proxy.resume());

afterAll(async () => {
  await Promise.all(launched.map((one) => one.stop()));
  proxy.close();
  await dropDatabase(warehouse.url);
  await query(process.env.TEST_POSTGRES_URL, `drop role ${analyst}`);
});

test("the manual's join and policy show only those who are allowed, until they withdraw", async () => {
  const [table, joined, policy] = tokensOf("docs/mirror.md", "code")
    .filter(({ lang }) => lang === "sql")
    .map(({ text }) => text.replaceAll("analyst", analyst));
  const [stranger, leaving] = [await addPerson(server), await addAllowed()];
  await warehouse.sql(table);
  for (const [clinic, person] of Object.entries({ ada, bo, stranger, leaving })) {
    await warehouse.sql("insert into visits values ($1, $2, '555-0100')", [toValue(person), clinic]);
  }
  await whenIn(leaving);
  expect(Object.fromEntries((await warehouse.sql(joined)).map(({ clinic, phone }) => [clinic, phone]))).toEqual({
    ada: "555-0100",
    bo: null,
    leaving: null,
  });
  expect(await listRows(bo)).toEqual([
    { fields: expect.arrayContaining(["identifier", "name"]), expire_time: new Date(bo.consent.expireTime) },
  ]);

  await warehouse.sql(policy);
  expect(await queryAsAnalyst("select clinic from visits order by 1")).toEqual([["ada"], ["bo"], ["leaving"]]);
  await server.admin.revokeConsent({ id: leaving.consent.id });
  await whenOut(leaving);
  expect(await queryAsAnalyst("select clinic from visits order by 1")).toEqual([["ada"], ["bo"]]);
  await expect(queryAsAnalyst("select from consentd_mirror.mirror_identifiers")).rejects.toThrow("permission denied");
  // Asking again about someone who has left puts no refusal in their history.
  expect(await server.sql("select from ledger where subject_id = $1 and decision is not null", [leaving.id])).toEqual(
    [],
  );
});

test("it follows starts, expiries, restrictions, identifiers, merges and erasure, with no reload", async () => {
  const scheduled = await addAllowed({ effectiveTime: inMs(2500) });
  const shrinking = await addAllowed();
  await giveConsent(server, shrinking, partner, {
    permissions: [permission({ scope: "contact" })],
    expireTime: inMs(2500),
  });
  await eventually(async () => expect((await listRows(shrinking))[0].fields).toContain("telecom"));

  const [person, survivor] = [await addAllowed(), await addPerson(server)];
  await whenIn(person);
  const { id } = await restrict(server.admin, person);
  await whenOut(person);
  await server.admin.liftRestriction({ id, reason: "Asked at the desk" });
  await whenIn(person);

  const identifier = [{ system: "urn:example:card", value: `it's "C\\1", {ü}` }];
  await server.admin.updateIndividual({ subject: person.id, individual: { identifier }, updateMask: "identifier" });
  await eventually(async () => expect(await listValues(person)).toEqual([identifier[0].value]));

  await server.admin.mergeIndividuals({ subject: survivor.id, duplicate: person.id });
  await whenIn(survivor);
  await whenOut(person);
  expect((await listValues(survivor)).sort()).toEqual([toValue(survivor), identifier[0].value]);
  await server.admin.eraseIndividual({ subject: survivor.id });
  await whenOut(survivor);

  await whenIn(scheduled);
  await eventually(async () => expect((await listRows(shrinking))[0].fields).not.toContain("telecom"));
  expect(countLoads(mirror)).toBe(1);
});

test("a deletion changes no row, even one that names only a pseudonym", async () => {
  const person = await addAllowed();
  const research = await giveConsent(server, person, partner, {
    permissions: [permission({ purposes: ["research"] })],
  });
  await partner.extractIndividuals({ purpose: "research", pseudonyms: true }).toArray();
  await server.admin.revokeConsent({ id: research.id });
  await eventually(async () =>
    expect((await server.admin.listDeletions({ subject: person.id })).deletions).toHaveLength(1),
  );
  await whenIn(await addAllowed());
  expect(countLoads(mirror)).toBe(1);
});

test("a revocation does not wait for an answer that is on its way, and that answer does not undo it", async () => {
  proxy.holding = "ExtractIndividuals";
  const person = await addAllowed();
  await eventually(() => expect(proxy.held).toHaveLength(1));
  const { position } = await server.admin.revokeConsent({ id: person.consent.id });
  await eventually(async () => {
    const [{ resume_token: token }] = await warehouse.sql("select resume_token from consentd_mirror.mirror_state");
    expect(Number(atob(token).split(".")[1])).toBeGreaterThanOrEqual(Number(position));
  });
  const marker = await addAllowed();
  proxy.resume();
  await whenIn(marker);
  expect(await listRows(person)).toEqual([]);
});

test("after kill -9 the views fail closed by the ledger's clock, even in an open transaction", async () => {
  const [brief, leaving] = [await addAllowed({ expireTime: inMs(8000) }), await addAllowed()];
  await Promise.all([whenIn(brief), whenIn(leaving)]);
  await mirror.stop("SIGKILL");
  const session = await connect(warehouse.url);
  try {
    await session.query("begin");
    async function listShown(seconds) {
      await warehouse.setSkew(skew + seconds);
      const read = async (view) =>
        (
          await session.query(`select subject_id from consentd_mirror.${view} where subject_id = any ($1)`, [
            [brief.id, bo.id],
          ])
        ).rows
          .map((row) => row.subject_id)
          .sort();
      expect(await read("allowed_identifiers")).toEqual(await read("allowed_subjects"));
      return read("allowed_subjects");
    }
    expect(await listShown(0)).toEqual([brief.id, bo.id].sort());
    expect(await listShown(8)).toEqual([bo.id]);
    expect(await listShown(15)).toEqual([]);
    expect(await queryAsAnalyst("select clinic from visits")).toEqual([]);
    expect(await listShown(-60)).toEqual([]);
  } finally {
    await session.end();
  }

  // It goes on from its cursor, although its database's clock is now an hour ahead.
  await warehouse.setSkew(-skew);
  await server.admin.revokeConsent({ id: leaving.consent.id });
  const joining = await addAllowed();
  mirror = launch(partner);
  await whenIn(joining);
  await whenOut(leaving);
  expect(countLoads(mirror)).toBe(0);
});

test("a second mirror waits and takes over, and one for another client or purpose is refused", async () => {
  const standby = launch(partner);
  const others = [launch(partner, ["--purpose", "research"]), launch(await addPartner(server))];
  for (const { status, stderr } of await Promise.all(others.map(({ exited }) => exited))) {
    expect([status, stderr]).toEqual([
      1,
      expect.stringContaining(`mirrors ${partner.clientId} for service_delivery, not`),
    ]);
  }
  await standby.says("Another mirror is keeping consentd_mirror");

  await warehouse.sql(`select pg_terminate_backend(pid) from pg_locks
    where locktype = 'advisory' and granted and database = (select oid from pg_database where datname = current_database())`);
  await whenIn(await addAllowed());
  await Promise.all([standby.says("is current"), mirror.says("Another mirror is keeping")]);
  expect(await standby.stop()).toMatchObject({ status: 0 });
  await whenIn(await addAllowed());
  expect(countLoads(mirror) + countLoads(standby)).toBe(0);
});

test("a change to the client empties the views until a reload, which grants and policies survive", async () => {
  const leaving = await addAllowed();
  await whenIn(leaving);
  proxy.holding = "ExtractIndividuals";
  const permissions = [{ resourceType: "individual", scope: "basic" }];
  await server.admin.updateClient({ client: { id: partner.clientId, permissions }, updateMask: "permissions" });
  await eventually(() => expect(proxy.held).toHaveLength(1));
  // The load has already been told that this person is allowed.
  await server.admin.revokeConsent({ id: leaving.consent.id });
  expect(await readStatus()).toMatchObject({ loading: true, current: false });
  expect(await queryAsAnalyst("select clinic from visits")).toEqual([]);
  proxy.resume();
  await whenIn(ada);
  expect(await listRows(leaving)).toEqual([]);
  expect((await listRows(ada))[0].fields).not.toContain("telecom");
  expect(await queryAsAnalyst("select clinic from visits order by 1")).toEqual([["ada"], ["bo"]]);
});

test("beside it, the first admin mirrors ids only, and a refresh finds people who were enrolled on a legal basis", async () => {
  const office = await addPartner(server, legalBasis());
  const byAdmin = launch(server.adminCredentials, ["--schema", "by_admin", "--client", partner.clientId]);
  const own = launch(office, ["--schema", "office", "--refresh-minutes", "60"]);
  await Promise.all([byAdmin.says("has the id only"), own.says("Loaded")]);
  // A controller hears of these, but they are not about its mirror.
  await addPartner(server);
  const enrolled = await addPerson(server);
  const identifier = [...bo.individual.identifier, { system: `${idSystem}:second`, value: unique("Q") }];
  await server.admin.updateIndividual({ subject: bo.id, individual: { identifier }, updateMask: "identifier" });
  await warehouse.sql("update office.mirror_state set refresh_time = refresh_time - interval '1 hour'");

  await whenIn(await addAllowed(), "by_admin");
  expect([await listRows(ada, "by_admin"), await listValues(ada, "by_admin")]).toEqual([await listRows(ada), []]);
  await whenIn(enrolled, "office");
  await eventually(async () => expect(await listValues(bo, "office")).toEqual(identifier.map(({ value }) => value)));
  expect([countLoads(byAdmin), countLoads(own)]).toEqual([1, 1]);

  await server.admin.updateClient({ client: { id: office.clientId, disabled: true }, updateMask: "disabled" });
  expect(await own.exited).toMatchObject({ status: 1, stderr: expect.stringContaining("refused the credentials") });
  expect(await warehouse.sql("select from office.allowed_subjects")).toEqual([]);
  await byAdmin.stop();
});

test("bad options are refused in one line, without the password and without touching a table", async () => {
  await warehouse.sql("create schema taken; create table taken.status as select 1 kept");
  const toUrl = (fields) => Object.assign(new URL(warehouse.url), { password: "hunter2", ...fields }).href;
  const cases = [
    [["--into", toUrl({ username: "nobody_at_all" })], /--into: .*nobody_at_all/],
    [["--into", "postgres://user:hun/ter2@localhost/db"], /--into must be an address/],
    [["--schema", "fresh", "--purpose", "no_such"], /--purpose: there is no purpose/],
    [["--schema", "taken"], /"status" already exists/],
  ];
  await Promise.all(
    cases.map(async ([args, pattern]) => {
      const { status, stdout, stderr } = await launch(partner, args).exited;
      expect({ status, stdout, stderr }).toEqual({
        status: 1,
        stdout: "",
        stderr: expect.stringMatching(/^consentd: .*\n$/),
      });
      expect(stderr).toMatch(pattern);
      expect(stderr).not.toContain("ter2");
    }),
  );
  expect(await warehouse.sql("select tablename from pg_tables where schemaname in ('taken', 'fresh')")).toEqual([
    { tablename: "status" },
  ]);
});

test("after a restore, it drops the people whose consents were lost", async () => {
  const lost = await addAllowed();
  await whenIn(lost);
  const { databaseUrl, dataDir } = server;
  await server.halt();
  const args = ["restore", backup, "--replace", "--database-url", databaseUrl, "--data-dir", dataDir];
  expect(await runConsentd(args, { env })).toMatchObject({ status: 0 });
  const restored = await startServer({ databaseUrl, dataDir, env });
  try {
    // Its ceiling was narrowed after the backup, so the restore has disabled it.
    await restored.admin.updateClient({ client: { id: partner.clientId, disabled: false }, updateMask: "disabled" });
    proxy.target = restored.httpUrl;
    await mirror.says("a ledger that was restored");
    await whenIn(ada);
    await whenOut(lost);
  } finally {
    await restored.halt();
  }
});

test.each([
  [
    { type: 999, subjectId: "s" },
    { narrowed: ["s"], widened: ["s"] },
  ],
  [
    { type: 999, clientId: "other" },
    { narrowed: [], widened: [] },
  ],
  [{ type: 999, clientId: "own", subjectId: "s" }, "reload"],
  [{ type: 999 }, "reload"],
  [
    { type: EventType.DELETION_CONFIRMED, subjectId: "s" },
    { narrowed: [], widened: [] },
  ],
  [{ type: EventType.BACKUP_RESTORED }, "reload"],
  [{ type: EventType.CATALOG_CHANGED }, "reload"],
  [{ type: EventType.ORGANIZATION_CHANGED, organizationId: "ours" }, "reload"],
])("the event %j leads to %j", (event, changes) => {
  expect(toChanges([event], { clientIds: ["own"], organizationIds: ["ours"] })).toEqual(
    changes === "reload" ? { reloadFor: event } : changes,
  );
});
