import { existsSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { logLines } from "../ops/support.ts";
import { scratchDir } from "../support/cli.ts";
import { addPartner, addPerson, check, giveConsent } from "../support/fixtures.ts";
import { startServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";
import { isRunning, postgresPid, refusal } from "./helpers.ts";

// The tests follow one data directory through its life, in order. A space in its name must do no harm.

const dataDir = join(scratchDir(), "my data");
const start = () => startServer({ embedded: true, dataDir, args: ["--demo"], env: { CONSENTD_SECRET: undefined } });
const credentialFiles = () => ["admin.json", "demo.json"].map((name) => readFileSync(join(dataDir, name), "utf8"));
const state = {};

async function expectDataKept() {
  const { server, partner, person } = state;
  expect(await check(server.as(partner.token), person)).toMatchObject({ decision: "DECISION_ALLOW" });
  expect(await server.admin.listConsents()).toEqual(state.consents);
  expect(credentialFiles()).toEqual(state.files);
}

beforeAll(async () => {
  state.server = await start();
  state.partner = await addPartner(state.server);
  state.person = await addPerson(state.server);
  await giveConsent(state.server, state.person, state.partner);
  state.consents = await state.server.admin.listConsents();
  state.files = credentialFiles();
});
afterAll(() => state.server?.stop());

test("the first start seeds the demo, and keeps its secrets from other users", () => {
  expect(state.consents.consents).toHaveLength(12);
  expect(state.server.adminCredentials).toEqual({ clientId: "admin", clientSecret: expect.any(String) });
  const modeOf = (name) => (statSync(join(dataDir, name)).mode & 0o777).toString(8);
  expect(modeOf(".")).toBe("700");
  for (const name of ["admin.json", "demo.json", "secret", "postgres.password"]) expect(modeOf(name)).toBe("600");
  expect(JSON.stringify(state.server.output)).not.toContain(state.server.adminCredentials.clientSecret);
});

test("the log says which PostgreSQL runs", () => {
  const { version, folder } = logLines(state.server).find(({ msg }) => msg === "started the embedded PostgreSQL");
  const read = (name) => readFileSync(join(dataDir, "postgres", name), "utf8");
  expect(`${Number.parseInt(version, 10)}\n`).toBe(read("PG_VERSION"));
  expect(read("postmaster.opts")).toContain(join(folder, "postgres"));
  state.version = version;
});

test("a second start on the same directory is refused, and leaves the first serving", async () => {
  const pid = postgresPid(dataDir);
  expect(await refusal(["--data-dir", dataDir])).toMatch(/another consentd is using .*choose another --data-dir/);
  await expectDataKept();
  expect(postgresPid(dataDir)).toBe(pid);
});

test("SIGTERM leaves no PostgreSQL, and a restart has the same data and seeds nothing", async () => {
  const pid = postgresPid(dataDir);
  expect(isRunning(pid)).toBe(true);
  expect(await state.server.halt("SIGTERM")).toMatchObject({ status: 0 });
  expect(() => postgresPid(dataDir)).toThrow("ENOENT");
  await eventually(() => expect(isRunning(pid)).toBe(false));
  state.server = await start();
  await expectDataKept();
});

test("a PostgreSQL that is killed is started again", async () => {
  const pid = postgresPid(dataDir);
  process.kill(pid, "SIGKILL");
  await eventually(async () => {
    expect(postgresPid(dataDir)).not.toBe(pid);
    await expectDataKept();
  }, 45_000);
});

test("after kill -9 the next start adopts the PostgreSQL that was left, and stops it in the end", async () => {
  const pid = postgresPid(dataDir);
  await state.server.halt("SIGKILL");
  expect(isRunning(pid)).toBe(true);
  // As a kill during the very first start leaves it.
  const unfinished = join(dataDir, "postgres-new-a1B2c3");
  mkdirSync(join(unfinished, "base"), { recursive: true });
  state.server = await start();
  expect([postgresPid(dataDir), existsSync(unfinished)]).toEqual([pid, false]);
  expect(logLines(state.server)[0]).toMatchObject({ msg: "took over the embedded PostgreSQL", version: state.version });
  await expectDataKept();
  expect(await state.server.halt("SIGINT")).toMatchObject({ status: 0 });
  await eventually(() => expect(isRunning(pid)).toBe(false));
});
