import { once } from "node:events";
import { copyFileSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { operatorCommands } from "../../src/cli/operator/command.ts";
import { launchConsentd, scratchDir } from "../support/cli.ts";
import { addPartner, addPerson, check, giveConsent, inDays, permission, restrict } from "../support/fixtures.ts";
import { startProxy } from "../support/proxy.ts";
import { useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";

const server = useServer({ args: ["--demo"] });
const ada = "urn:example:demo|D-1";
const pantry = ["--as", "demo-pantry-app"];

const launched = [];
function start(args, env = {}) {
  launched.push(launchConsentd(args, { env: { CONSENTD_DATA_DIR: server.dataDir, ...env } }));
  return launched.at(-1);
}
afterEach(() => {
  for (const { child } of launched.splice(0)) child.kill("SIGKILL");
});

const run = (args, env = {}) => start(args, env).exited;
const parseLines = (text) =>
  text
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line));
const readState = async ({ id }) => (await server.admin.getConsent({ id })).consent.state.replace("CONSENT_STATE_", "");

/** The one line with which a command fails. */
async function failure(args, env = {}) {
  const result = await run(args, env);
  expect(result).toEqual({ status: 1, stdout: "", stderr: expect.stringMatching(/^consentd: [^\n]+\n$/) });
  return result.stderr;
}

/** The options that call as this client. */
function callAs({ clientId, clientSecret }, url = server.httpUrl) {
  const file = join(scratchDir(), "client.json");
  writeFileSync(file, JSON.stringify({ clientId, clientSecret }));
  return ["--url", url, "--credentials", file];
}

/** A copy of the data directory's secrets, whose `server.json` has these changes. */
function copyDataDir(changes) {
  const dir = scratchDir();
  for (const name of ["admin.json", "demo.json"]) copyFileSync(join(server.dataDir, name), join(dir, name));
  const running = JSON.parse(readFileSync(join(server.dataDir, "server.json"), "utf8"));
  writeFileSync(join(dir, "server.json"), JSON.stringify({ ...running, ...changes }));
  return ["--data-dir", dir];
}

test("every command has examples in its help, and a variable for each option", () => {
  for (const command of operatorCommands().flatMap((each) => [each, ...each.commands])) {
    let help = "";
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help).toMatch(new RegExp(`Examples:\n  consentd (consents )?${command.name()} `));
    for (const { envVar } of command.options) expect(envVar).toMatch(/^CONSENTD_/);
  }
});

describe("check and explain", () => {
  test("an allow exits with 0, and options can come from variables", async () => {
    const env = { CONSENTD_AS: "demo-pantry-app", CONSENTD_FIELDS: "name, birthDate", CONSENTD_JSON: "1" };
    const { status, stdout } = await run(["check", ada], env);
    const access = { decision: "DECISION_ALLOW", allowedMask: "name", withheldMask: "birthDate" };
    expect([status, parseLines(stdout)]).toMatchObject([0, [{ access }]]);
  });

  test.each([
    [[ada, "--client", "demo-lender-app"], "DENY (refused)"],
    [["urn:example:demo|D-5", ...pantry], "MINIMAL (no consent)"],
    [["urn:example:demo|D-9"], "DENY (unknown subject)"],
    [[ada, ...pantry, "--purpose", "research"], "DENY (client not permitted: purpose not permitted)"],
    [[ada, ...pantry, "--operation", "provide"], "(scope mismatch)"],
  ])("%j exits with 2 and says %s", async (args, answer) => {
    const { status, stdout, stderr } = await run(["check", ...args], { CONSENTD_JSON: "false" });
    expect([status, stdout.split("\n")[0], stderr]).toEqual([2, expect.stringContaining(answer), ""]);
  });

  test("a closed pipe does not turn a denial into success", async () => {
    const { child, exited } = start(["check", ada, "--client", "demo-lender-app"]);
    child.stdout.destroy();
    expect(await exited).toMatchObject({ status: 2, stderr: "" });
  });

  test("an explanation marks the consent that decided", async () => {
    const { status, stdout } = await run(["explain", ada, "--client", "demo-lender-app", "--json"]);
    const [{ access, consents }] = parseLines(stdout);
    expect([status, access.reason]).toEqual([0, "REASON_REFUSED"]);
    expect(consents[0]).toMatchObject({ verdict: "VERDICT_REFUSED", decisive: true });
  });
});

test.each([
  [["check"], /missing required argument 'subject'/],
  [["check", ada, "--client", ""], /--client.*must not be empty/],
  [["check", ada, "--client", "nobody"], /--client: there is no client "nobody"/],
  [["check", ada, "--fields", "shoe"], /^consentd: --fields/],
  [["check", ada, "--as", "constructor"], /no such client; choose one of demo-pantry-app, /],
  [["check", ada, ...pantry, "--credentials", "other.json"], /not both/],
  [["explain", ada, ...pantry], /controllers only.*--client/],
  [["get", ada, "--record", "1"], /--record needs --type/],
  [["consents", "list", "--expires-before", "2030-02-30"], /must be a date/],
  [["consents", "revoke", "--organization", "demo-pantry", "--all-matching"], /give the id of a consent, or --subject/],
  [["consents", "revoke", "an-id", "--subject", ada], /not both/],
  [["watch", "--as", "demo-clinic-app"], /scope events:watch; call as a client that has it/],
  [["watch", "--events", "revoked"], /choose from consent_given, consent_revoked/],
  [["watch", "--after", "999999"], /^consentd: --after/],
])("%j fails with one line", async (args, message) => {
  expect(await failure(args)).toMatch(message);
});

describe("secrets that a command finds by itself", () => {
  test("go to no other server, nor to the address of one that has ended", async () => {
    let calls = 0;
    const other = createServer((_, response) => response.end(String(++calls))).listen(0, "127.0.0.1");
    await once(other, "listening");
    const url = `http://127.0.0.1:${other.address().port}`;
    try {
      const first = start(["check", ada, "--url", url]);
      expect(await first.exited).toMatchObject({ status: 1, stderr: expect.stringContaining("needs --credentials") });
      expect(await failure(["check", ada, ...pantry], { CONSENTD_URL: url })).toContain("needs --credentials");
      const killed = copyDataDir({ url, pid: first.child.pid });
      expect(await failure(["check", ada, ...killed])).toContain("no server is running");
      expect(calls).toBe(0);
    } finally {
      other.close();
    }
  });

  test("go to a --url that is the directory's own server", async () => {
    const url = `${server.httpUrl.replace("127.0.0.1", "localhost")}/`;
    expect((await run(["check", ada, "--url", url])).stdout).toMatch(/^ALLOW \(legal basis\)/);
  });

  test("are the admin's outside the demo, where --as is refused", async () => {
    const dataDir = copyDataDir({ demo: false });
    expect(await run(["check", ada, ...dataDir])).toMatchObject({ status: 2 });
    expect(await failure(["check", ada, ...dataDir, ...pantry])).toContain("--as is for the demo");
  });
});

describe("get", () => {
  test("a person with no consent gives status 2 and no data", async () => {
    const { status, stdout } = await run(["get", "urn:example:demo|D-5", ...pantry]);
    expect([status, stdout]).toEqual([2, expect.stringMatching(/^MINIMAL/)]);
    expect(stdout).not.toContain("Eli");
  });

  test("it prints records of a type, with control characters escaped in text and in JSON", async () => {
    const [person, partner] = [await addPerson(server), await addPartner(server)];
    const [resourceType, note] = ["visit", "one\ntwo\u001b[2J\u009b\u202e می\u200cرود"];
    const fields = [{ name: "note" }, { name: "place" }];
    await server.admin.createResourceType({ resourceType: { id: resourceType, fields } });
    const add = (data) => server.admin.createRecord({ subject: person.id, record: { resourceType, data } });
    const { record } = await add({ note, place: "Sampleton" });
    await add({ note: "second" });
    await giveConsent(server, person, partner, {
      permissions: [permission({ resourceType, scope: "", fields: "note" })],
    });
    const get = ["get", person.subject, "--type", resourceType, ...callAs(partner)];

    const { status, stdout } = await run(get);
    expect(status).toBe(0);
    expect(stdout).toContain(`Record ${record.id}\n  note  one\\u000atwo\\u001b[2J\\u009b\\u202e می\u200cرود\n`);
    expect(stdout).toContain("  note  second\n");
    expect(stdout).not.toContain("Sampleton");

    const json = (await run([...get, "--record", record.id, "--json"])).stdout;
    expect(json.trimEnd()).not.toMatch(/[\p{Cc}\u202e]/u);
    expect(JSON.parse(json).record.data).toEqual({ note });
  });
});

describe("consents", () => {
  test("list pages and filters", async () => {
    const [person, partner] = [await addPerson(server), await addPartner(server)];
    const ids = [];
    for (const days of [10, 20, 30])
      ids.unshift((await giveConsent(server, person, partner, { expireTime: inDays(days) })).id);
    await server.admin.revokeConsent({ id: ids[2] });
    const list = ["consents", "list", "--organization", partner.organizationId, "--subject", person.subject];
    const findIds = ({ stdout }) => stdout.match(/^[\da-f-]{36}/gm);

    const first = await run([...list, "--page-size", "2"]);
    const second = await run([...list, "--page-size", "2", /--page-token=\S+/.exec(first.stderr)[0]]);
    expect([findIds(first), findIds(second), second.stderr]).toEqual([ids.slice(0, 2), [ids[2]], ""]);
    const pages = parseLines((await run([...list, "--page-size", "2", "--all-pages", "--json"])).stdout);
    expect(pages.flatMap(({ consents }) => consents.map(({ id }) => id))).toEqual(ids);
    expect(findIds(await run([...list, "--state", "active", "--expires-before", inDays(25)]))).toEqual([ids[1]]);
  });

  test("list, explain and the audit CSV show a restriction", async () => {
    const [person, partner] = [await addPerson(server), await addPartner(server)];
    const consent = await giveConsent(server, person, partner);
    const { id } = await restrict(server.admin, person);
    const [listed, explained] = await Promise.all([
      run(["consents", "list", "--subject", person.id]),
      run(["explain", person.id, "--client", partner.clientId]),
    ]);
    expect(listed.stdout).toMatch(new RegExp(`${consent.id} +active \\(restricted\\)`));
    expect(explained.stdout).toMatch(new RegExp(`^DENY \\(restricted\\)[^]*Restrictions +${id}`));
    // An export ends at the last checkpoint.
    await eventually(async () => {
      const { stdout } = await run(["audit", "export", "--format", "csv", "--url", server.httpUrl]);
      expect(stdout.split("\n").find((line) => line.includes(id))).toContain("EVENT_TYPE_RESTRICTION_PLACED");
    });
  });

  test("revoke ends nothing wider than one organization's one consent, unless told to", async () => {
    const [person, partner, other] = [await addPerson(server), await addPartner(server), await addPartner(server)];
    const revoke = ["consents", "revoke", "--subject", person.subject];
    const narrow = [...revoke, "--organization", partner.organizationId];
    async function expectRefused(args, why, env = {}) {
      const { status, stderr } = await run(args, env);
      expect([status, stderr]).toEqual([1, expect.stringContaining(`nothing was revoked, because ${why}`)]);
    }
    const unrelated = await giveConsent(server, person, other);
    await expectRefused(revoke, "--organization is not given");
    const byType = await giveConsent(server, person, partner, { organizationTypes: ["ngo"] });
    await expectRefused(narrow, "this consent covers other organizations too");
    const named = await giveConsent(server, person, partner);
    await expectRefused(narrow, "2 consents match", { CONSENTD_ALL_MATCHING: "false" });
    expect((await run([...narrow, "--all-matching", "--dry-run"])).stdout).toContain(byType.id);
    const readStates = () => Promise.all([unrelated, byType, named].map(readState));
    expect(await readStates()).toEqual(["ACTIVE", "ACTIVE", "ACTIVE"]);

    const { status, stdout } = await run([...narrow, "--all-matching"]);
    expect([status, await readStates()]).toEqual([0, ["ACTIVE", "REVOKED", "REVOKED"]]);
    expect(stdout.split("still give")[1].match(/^[\da-f-]{36}/gm)).toEqual([unrelated.id]);
    expect(await failure(narrow)).toContain("no active or scheduled consent matches");
  });

  test("revoke by id keeps the reason, goes on after a refusal, and names what remains", async () => {
    const person = await addPerson(server);
    const partner = await addPartner(server, { scopes: ["consent:revoke", "access:check"] });
    const byType = await giveConsent(server, person, partner, { organizationTypes: ["ngo"] });
    const { id } = await giveConsent(server, person, partner);
    const result = await run(["consents", "revoke", byType.id, id, "--reason", "Moved away", ...callAs(partner)]);
    expect(result).toEqual({
      status: 1,
      stdout: expect.stringMatching(new RegExp(`^Revoked ${id} .*\n\n.*still give.*\n${byType.id}\n$`)),
      stderr: expect.stringContaining(`cannot revoke ${byType.id}: a recipient may give up only`),
    });
    expect((await server.admin.getConsent({ id })).consent.revocation.reason).toBe("Moved away");
    expect((await check(partner, person)).consentIds).toEqual([byType.id]);
  });
});

describe("watch", () => {
  async function startWatch(args) {
    const watch = start(["watch", ...args]);
    await eventually(() => expect(watch.output.stderr).toContain("Watching"));
    return watch;
  }

  test("it resumes after a break with no gap or repeat, and ends on Ctrl-C", async () => {
    const [person, partner] = [await addPerson(server), await addPartner(server)];
    const proxy = await startProxy(server.httpUrl);
    try {
      const { child, output, exited } = await startWatch(["--json", ...callAs(partner, proxy.url)]);
      const { id } = await giveConsent(server, person, partner);
      await eventually(() => expect(output.stdout).toContain(id));
      proxy.down();
      await eventually(() => expect(output.stderr).toContain("The stream broke"));
      const { position } = await server.admin.revokeConsent({ id });
      proxy.resume();
      await eventually(() => expect(output.stdout).toContain("REVOKED"));
      child.kill("SIGINT");
      const { status, stdout, stderr } = await exited;
      expect(status).toBe(0);
      expect(parseLines(stdout)).toMatchObject([
        { type: "EVENT_TYPE_CONSENT_GIVEN", consentId: id },
        { type: "EVENT_TYPE_CONSENT_REVOKED", consentId: id, position },
      ]);
      expect(stderr).toMatch(new RegExp(`Connected again.\nStopped.* --after ${position}\n$`));

      proxy.down();
      expect(await failure(["watch", ...callAs(partner, proxy.url)])).toMatch(/cannot reach .*start the server/);
    } finally {
      await proxy.close();
    }
  });

  test("it filters the past by subject and type", async () => {
    const [person, other, partner] = [await addPerson(server), await addPerson(server), await addPartner(server)];
    await server.admin.revokeConsent({ id: (await giveConsent(server, other, partner)).id });
    const { id } = await giveConsent(server, person, partner);
    const { position } = await server.admin.revokeConsent({ id });
    const filters = ["--subject", person.subject, "--events", "consent_revoked"];
    const { status, stdout } = await run(["watch", "--after", "0", "--limit", "1", ...filters]);
    expect(status).toBe(0);
    expect(stdout).toMatch(new RegExp(`^${position} +\\S+Z +consent_revoked +consent=${id} +subject=${person.id}\n$`));
  });

  test("it ends quietly when its reader has gone", async () => {
    const { child, exited } = start(["watch", "--after", "0"]);
    child.stdout.destroy();
    expect(await exited).toMatchObject({ status: 0, stderr: expect.stringMatching(/^Watching.*\n$/) });
  });

  test("it fails when its client is disabled", async () => {
    const partner = await addPartner(server);
    const { exited } = await startWatch(callAs(partner));
    await server.admin.updateClient({ client: { id: partner.clientId, disabled: true }, updateMask: "disabled" });
    expect(await exited).toMatchObject({ status: 1, stderr: expect.stringContaining("refused the credentials") });
  });
});

test("once the server has stopped, its address is gone and a command says so", async () => {
  await server.halt();
  expect(existsSync(join(server.dataDir, "server.json"))).toBe(false);
  expect(await failure(["check", ada])).toMatch(/no server is running on .*npm start/);
});
