import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "csv-parse/sync";
import { checkout, launchConsentd, scratchDir } from "../../support/cli.ts";
import { connect } from "../../support/database.ts";
import { addController, addPartner, addPerson, check, giveConsent, idSystem } from "../../support/fixtures.ts";
import { useServer } from "../../support/server.ts";
import { eventually } from "../../support/wait.ts";

const server = useServer({ args: ["--demo", "--time-zone", "Africa/Nairobi"] });

const launch = (...args) =>
  launchConsentd([...args, "--url", server.httpUrl, "--credentials", join(server.dataDir, "admin.json")]);
const start = (kind, file, ...args) => launch("import", kind, file, "--id-system", idSystem, ...args);
const run = (...args) => start(...args).exited;
const sample = (name) => join(checkout, "examples/import", name);
const count = async (table) => Number((await server.sql(`select count(*) from ${table}`))[0].count);

function fileOf(text) {
  const file = join(scratchDir(), "in.csv");
  writeFileSync(file, text);
  return file;
}

let desk: Awaited<ReturnType<typeof addController>>;
beforeAll(async () => {
  desk = await addController(server);
});

async function personOf(value) {
  return (await desk.getIndividual({ subject: `${idSystem}|${value}` })).individual;
}

test("an erased person's row is skipped and named, until the import is told that they have come back", async () => {
  const person = await addPerson(server);
  await server.admin.eraseIndividual({ subject: person.id });
  const file = fileOf(`id,given\n${person.individual.identifier[0].value},Ada\n`);
  expect(await run("individuals", file)).toMatchObject({
    status: 0,
    stdout: "1 row: 0 created, 0 already there, 1 skipped as erased, 0 rejected.\n",
    stderr: expect.stringMatching(/line 2: skipped, because this person was erased.*--allow-erased/s),
  });
  expect((await run("individuals", file, "--allow-erased")).stdout).toContain("1 created");
});

test("the samples import, and importing again never brings a revoked consent back", async () => {
  const dry = await run("individuals", sample("individuals.csv"), "--dry-run");
  expect(dry).toMatchObject({ status: 0, stdout: expect.stringContaining("4 would be created") });
  const created = { status: 0, stdout: "4 rows: 4 created, 0 already there, 0 rejected.\n" };
  expect(await run("individuals", sample("individuals.xlsx"))).toMatchObject(created);
  expect(await personOf("00101")).toMatchObject({ name: { given: "Zoë" }, birthDate: "1985-03-15" });
  expect(await run("consents", sample("consents.csv"))).toMatchObject(created);

  const subject = `${idSystem}|00101`;
  const consentsOf = async () => (await server.admin.listConsents({ subject })).consents;
  const [consent] = await consentsOf();
  // Nairobi is three hours ahead, and the end is through 31 December.
  expect(consent).toMatchObject({ givenTime: "2025-01-14T21:00:00Z", expireTime: "2035-12-31T21:00:00Z" });
  await server.admin.revokeConsent({ id: consent.id });

  expect((await run("consents", sample("consents.jsonl"))).stdout).toContain("0 created, 4 already there");
  const edited = await run(
    "consents",
    fileOf(readFileSync(sample("consents.csv"), "utf8").replace("Form 1", "Form 1a")),
  );
  expect(edited).toMatchObject({ status: 2, stderr: expect.stringContaining('line 2, column "date"') });
  expect((await consentsOf()).map(({ state }) => state)).toEqual(["CONSENT_STATE_REVOKED"]);
});

test("bad rows are reported without their values, and can be mended and imported", async () => {
  const rejects = join(scratchDir(), "rejected.csv");
  writeFileSync(rejects, "", { mode: 0o644 });
  const rows = [
    "ID;Surname;Sex;DOB;Phone",
    "0201;Good;f;15/03/1985;",
    "0202;=Secret();Secret;01/02/1990;+1555",
    `0203;${"Secret".repeat(50)};m;;`,
  ];
  const { status, stdout, stderr } = await run("individuals", fileOf(rows.join("\n")), "--rejects", rejects);
  expect([status, stdout]).toEqual([2, "3 rows: 1 created, 0 already there, 2 rejected.\n"]);
  expect(stderr).toMatch(/line 3, column "Sex": must be one of.*\nline 4, column "Surname": .*256/);
  expect(stderr).not.toMatch(/Secret|020\d/);

  const written = readFileSync(rejects, "utf8");
  expect(written).toContain("'0202,'=Secret(),Secret,1990-02-01,'+1555");
  expect(statSync(rejects).mode & 0o777).toBe(0o600);
  const mended = await run("individuals", fileOf(written.replace(",Secret,", ",f,").replace(/(Secret){50}/, "Short")));
  expect(mended).toMatchObject({ status: 0, stdout: expect.stringContaining("2 created") });
  expect(await personOf("0202")).toMatchObject({
    name: { family: "=Secret()" },
    birthDate: "1990-02-01",
    telecom: [{ value: "+1555" }],
  });

  const forms = [
    "id,date,organization,status,purpose,scope",
    ...[
      "0201,2025-01-15,Secret,given",
      "Secret,2025-01-15,demo-pantry,given",
      // A later no, further down the file, bars a consent even when it cannot be imported itself.
      "0201,2025-01-15,demo-pantry,given",
      "0201,2025-02-15,demo-pantry,refused",
      "0202,2025-01-15,demo-pantry,given",
      "0202,2025-02-15,demo-pantry,withdrawn",
      "0203,2025-01-15,demo-pantry,given",
      "0203,2025-02-15,demo-pantri,refused",
      "0201,2025-03-15,demo-pantry,given",
    ].map((form) => `${form},research,basic`),
  ];
  const refused = await run("consents", fileOf(forms.join("\n")), "--keep-access");
  expect(refused.stdout).toBe("9 rows: 2 created, 0 already there, 7 rejected.\n");
  expect(refused.stderr).toMatch(
    /line 4, column "date": is not after.*\nline 6: is held back with line 7.*\nline 8: is held back with line 9/,
  );
  expect(refused.stderr).toMatch(/line 2, column "organization": .*\nline 3, column "id": names nobody/);
  expect(refused.stderr).not.toMatch(/Secret/i);
});

test("a no stops access unless --keep-access is given, and a dry run counts the same across batches", async () => {
  const partner = await addPartner(server);
  const people = await Promise.all([addPerson(server), addPerson(server), addPerson(server)]);
  const [refuses, withdraws, returns] = people.map(({ individual }) => individual.identifier[0].value);
  const old = { organizationTypes: ["ngo"], givenTime: "2025-01-01T12:00:00Z", expireTime: "2099-01-01T00:00:00Z" };
  for (const person of people) await giveConsent(server, person, partner, old);
  const org = partner.organizationId;
  const rows = [
    `${returns},2025-03-15,${org},,given`,
    `${refuses},2025-03-15,,ngo,given`,
    `${refuses},2025-02-15,${org},,refused`,
    `${withdraws},2025-02-15,${org},,withdrawn`,
    `${returns},2025-02-15,${org},,refused`,
  ].map((row) => `${row},yes,service_delivery,basic,2098-01-01`.replace("refused,yes", "refused,no"));
  const headings = "id,date,organization,organization_type,status,consented,purpose,scope,end_date";
  const reasons = async () => (await Promise.all(people.map((one) => check(partner, one)))).map((one) => one.reason);

  const kept = await run("consents", fileOf([headings, ...rows.slice(2, 4)].join("\n")), "--keep-access");
  expect(kept.stdout).toBe("2 rows: 1 created, 0 already there, 1 rejected.\n");
  expect(kept.stderr).toMatch(/line 2: a consent still gives what was refused \([0-9a-f-]{36}\)/);
  expect(await reasons()).toEqual(Array(3).fill("REASON_CONSENT"));

  // The rows that name nobody put the consents in a later batch than the refusals.
  const late = `${returns},2025-02-01,${org},,given,yes,service_delivery,basic,2098-01-01`;
  const file = fileOf([headings, ...Array(1000).fill(late.replace(returns, "")), late, ...rows].join("\n"));
  expect((await run("consents", file, "--dry-run")).stdout).toMatch(
    /4 would be created, 1 already there, 1001 rejected.*\n.*would stop access under 3 consents.\n.*would hold back 1 new consent.\n$/,
  );
  expect((await run("consents", file)).stdout).toMatch(
    /4 created, 1 already there, 1001 rejected.\nRefusals stopped access under 3 consents.\nRestrictions hold back 1 new consent.\n$/,
  );
  expect(await reasons()).toEqual(["REASON_RESTRICTED", "REASON_RESTRICTED", "REASON_CONSENT"]);
});

test("a Kobo export gives ordinary consents, and a no under another spelling holds back a yes", async () => {
  const people = await Promise.all([addPerson(server), addPerson(server), addPerson(server)]);
  const [agrees, refuses, withdraws] = people.map(({ individual }) => individual.identifier[0].value);
  const rows = [
    `${agrees};2025-01-15;given;`,
    `${refuses};2025-01-15;given;`,
    `${refuses}\u200d;2025-02-15;refused;`,
    `${withdraws};2025-01-15;given;`,
    `${withdraws}\u200d;2025-02-15;refused;On Hold`,
  ].map((row, i) => `2025-01-15 09:00;2025-01-15 09:12;demo-pantry;research analytics;name birth date;${i};${row}`);
  const headings = "start;end;organization;purposes;fields;_id;respondent/id;date;status;_validation_status";
  const { stdout, stderr } = await run("consents", fileOf([headings, ...rows].join("\n")));
  expect(stdout).toBe("5 rows: 2 created, 0 already there, 3 rejected.\n");
  expect(stderr).toMatch(/line 6, column "_validation_status".*\nline 3, column "date".*\nline 5: is held back/);
  expect((await server.admin.listConsents({ subject: people[0].subject })).consents).toMatchObject([
    {
      expireTime: "2026-01-14T21:00:00Z",
      permissions: [{ purposes: ["research", "analytics"], fields: "name,birthDate" }],
    },
  ]);
});

test("credentials that cannot read the catalogue still import a list of choices", async () => {
  const [person, clerk] = [await addPerson(server), await addController(server, { scopes: ["consent:create"] })];
  const credentials = fileOf(JSON.stringify({ clientId: clerk.clientId, clientSecret: clerk.clientSecret }));
  const file = fileOf(
    `subject,date,organization,purposes,scope\n${person.id},2025-01-15,demo-pantry,service_delivery research,basic`,
  );
  const args = ["import", "consents", file, "--url", server.httpUrl, "--credentials", credentials];
  expect(await launchConsentd(args).exited).toMatchObject({ status: 0, stdout: expect.stringContaining("1 created") });
});

test("a doubtful date on the last line stops it before anything is written", async () => {
  const before = await count("subjects");
  const rows = Array.from({ length: 4500 }, (_, i) => `D${i},1990-01-01\n`).join("");
  const result = await run("individuals", fileOf(`id,dob\n${rows}last,01/02/1990\n`));
  expect(result).toMatchObject({ status: 1, stdout: "", stderr: expect.stringMatching(/line 4502.*--date-order/) });
  expect(await count("subjects")).toBe(before);
});

test("an import that is killed can be run again, and makes no duplicates", async () => {
  // Three batches of 1,000 are sent at once. Frozen before any is answered, the command cannot send the fourth.
  const [before, total] = [await count("subjects"), 3010];
  const file = fileOf(`id,given\n${Array.from({ length: total }, (_, i) => `K${i},Sample\n`).join("")}`);
  const session = await connect(server.databaseUrl);
  await session.query("begin; lock table identifiers");
  const killed = start("individuals", file);
  try {
    const waiting =
      "select from pg_locks where relation = 'identifiers'::regclass and pg_backend_pid() = any (pg_blocking_pids(pid))";
    await eventually(async () => expect((await session.query(waiting)).rowCount).toBeGreaterThan(0));
    killed.child.kill("SIGSTOP");
    await session.query("commit");
    await eventually(async () => expect(await count("subjects")).toBeGreaterThan(before));
  } finally {
    killed.child.kill("SIGKILL");
    await session.end();
  }
  expect(await killed.exited).toMatchObject({ status: null, stdout: "" });

  const { status, stdout } = await run("individuals", file);
  const [created, there] = /(\d+) created, (\d+) already/.exec(stdout).slice(1).map(Number);
  expect([status, created > 0, there > 0, created + there]).toEqual([0, true, true, total]);
  expect(await count("subjects")).toBe(before + total);
});

test("the ledger exports as CSV, with a row for each entry", async () => {
  const { status, stdout } = await launch("audit", "export", "--format", "csv").exited;
  const entries = parse(stdout, { bom: true, columns: true });
  expect(status).toBe(0);
  expect(entries.map(({ position }) => position)).toEqual(entries.map((_, i) => String(i + 1)));
  expect(entries).toContainEqual(expect.objectContaining({ client_id: "demo-pantry-app", decision: "DECISION_ALLOW" }));
});
