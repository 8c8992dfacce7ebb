import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { jest } from "@jest/globals";
import { Webhook } from "standardwebhooks";
import { readKeyId } from "../../src/common/keys.ts";
import { createLogger } from "../../src/common/log.ts";
import { openDatabase } from "../../src/store/database.ts";
import { countStep, mostEncryptions, watchKeyring } from "../../src/store/keyring/watch.ts";
import { unwrapKey } from "../../src/store/keyring/wrapping.ts";
import { refusal } from "../cli/helpers.ts";
import { useReceivers } from "../events/webhooks-receiver.ts";
import { launchConsentd, runConsentd, scratchDir } from "../support/cli.ts";
import { connect, createDatabase, dropDatabase } from "../support/database.ts";
import { addPartner, addPerson, giveConsent } from "../support/fixtures.ts";
import { startServer, useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";

// The tests follow one deployment through its life, in order. Its first node keeps the secret in its data directory.

const args = ["--webhook-ranges", "127.0.0.1/32"];
const server = useServer({ args, env: { CONSENTD_SECRET: "" } });
const receive = useReceivers();
const made = {};
afterAll(() => made.second?.halt());

const own = (name) => join(server.dataDir, name);
const read = (name) => readFileSync(own(name), "utf8").trim();
const there = () => ["--database-url", server.databaseUrl, "--data-dir", server.dataDir];
const keys = (command, env = {}) => runConsentd(["keys", command, ...there()], { env });
const says = (text) => ({ status: 0, stderr: "", stdout: expect.stringContaining(text) });
const refuses = (text) => ({ status: 1, stderr: expect.stringContaining(text) });

function toFile(text) {
  const file = join(scratchDir(), "value");
  writeFileSync(file, `${text}\n`);
  return file;
}

async function pseudonyms() {
  const pages = await made.partner.extractIndividuals({ pseudonyms: true }).toArray();
  return pages.flatMap(({ results = [] }) => results.map(({ individual }) => individual.id));
}

/** Uses everything that rests on a key. */
async function expectWorking(node) {
  const { person, partner, receiver, hook } = made;
  expect((await partner.getIndividual({ subject: person.subject })).individual.name.given).toBe("Ada");
  expect((await node.admin.listPurposes({ pageSize: 1, pageToken: made.pageToken })).purposes).toHaveLength(1);
  expect(await pseudonyms()).toEqual(made.pseudonyms);
  expect((await node.admin.createPurpose(made.request)).purpose.id).toBe("once");
  const { id } = await giveConsent(node, person, partner);
  expect((await node.admin.getConsentReceipt({ id })).jws).toMatch(/^ey/);
  const heard = () => receiver.got.map(({ body, headers }) => new Webhook(hook.secret).verify(body, headers).data);
  await eventually(() => expect(heard().map(({ consentId }) => consentId)).toContain(id));
}

beforeAll(async () => {
  const [partner, person, receiver] = [await addPartner(server), await addPerson(server), await receive()];
  await giveConsent(server, person, partner);
  const hook = await server.admin.createWebhook({ webhook: { url: receiver.url, clientId: partner.clientId } });
  const request = { purpose: { id: "once" }, requestId: "once" };
  await server.admin.createPurpose(request);
  const pageToken = (await server.admin.listPurposes({ pageSize: 1 })).nextPageToken;
  Object.assign(made, { partner, person, receiver, hook, request, pageToken });
  made.pseudonyms = await pseudonyms();
  expect(made.pseudonyms).toHaveLength(1);
});

describe("changing the secret", () => {
  test("in the data directory leaves everything working, and the old secret opens only earlier backups", async () => {
    const [old, backup] = [read("secret"), join(scratchDir(), "before.backup")];
    expect(await runConsentd(["backup", backup, ...there()])).toMatchObject({ status: 0 });
    expect(await keys("change-secret")).toMatchObject(says("Changed the secret."));
    expect(read("secret")).not.toBe(old);
    const kept = readdirSync(server.dataDir).filter((name) => name.startsWith("secret."));
    expect(kept.map(read)).toEqual([old]);
    await expectWorking(server);

    const rows = await server.sql(
      "select to_json(id) as name, wrapped from data_keys union all select to_json(use), wrapped from digest_keys",
    );
    expect(rows).toHaveLength(2);
    for (const { name, wrapped } of rows) {
      expect(unwrapKey(read("secret"), name, wrapped)).toHaveLength(32);
      expect(() => unwrapKey(old, name, wrapped)).toThrow();
    }
    expect(await keys("status", { CONSENTD_SECRET: old })).toMatchObject(refuses("CONSENTD_SECRET holds another"));

    const url = await createDatabase();
    const restore = (secret) =>
      runConsentd(["restore", backup, "--data-dir", scratchDir()], {
        env: { CONSENTD_SECRET_FILE: toFile(secret), CONSENTD_DATABASE_URL_FILE: toFile(url) },
      });
    expect(await restore(read("secret"))).toMatchObject(refuses("CONSENTD_SECRET_FILE holds another"));
    expect(await restore(old).finally(() => dropDatabase(url))).toMatchObject(says("Restored"));
  });

  test("is undone by a kill before the commit", async () => {
    const stored = () => server.sql("select wrapped from data_keys union all select wrapped from digest_keys");
    const before = [read("secret"), await stored()];
    const holder = await connect(server.databaseUrl);
    await holder.query("begin; select from settings where name = 'secret_fingerprint' for update");
    const { child, exited } = launchConsentd(["keys", "change-secret", ...there()]);
    const waiting = "select from pg_stat_activity where datname = current_database() and query like 'update settings%'";
    await eventually(async () => expect(await server.sql(waiting)).toHaveLength(1)).finally(async () => {
      child.kill("SIGKILL");
      await exited;
      await holder.end();
    });
    await eventually(async () => expect(await server.sql(waiting)).toEqual([]));
    expect([read("secret"), await stored()]).toEqual(before);
    expect(read("secret.new")).toMatch(/^cdk_/);
  });

  test("is finished by the next run, after a kill that followed the commit", async () => {
    const secret = read("secret");
    renameSync(own("secret"), own("secret.new"));
    writeFileSync(own("secret"), "the secret before, which is long enough");
    expect(await keys("change-secret")).toMatchObject(says("Finishing a change"));
    expect([read("secret"), existsSync(own("secret.new"))]).toEqual([secret, false]);
  });

  test("in variables is accepted by a node that has both, and one that lacks it says so and serves on", async () => {
    const next = "the third secret of this deployment";
    const env = { CONSENTD_SECRET: read("secret"), CONSENTD_NEW_SECRET_FILE: toFile(next) };
    made.second = await startServer({ args, beside: server, env });
    expect(await keys("change-secret", { CONSENTD_SECRET: read("secret") })).toMatchObject(
      refuses("CONSENTD_NEW_SECRET"),
    );
    expect(await keys("change-secret", env)).toMatchObject(says("Changed the secret."));
    expect(await keys("change-secret", env)).toMatchObject(says("already has the new secret"));
    await eventually(() => expect(server.output.stderr).toContain("this node lacks the new one"));
    await expectWorking(server);
    await expectWorking(made.second);
    expect(made.second.output.stderr).not.toContain("lacks");
    writeFileSync(own("secret"), next);
  });
});

describe("a new data key", () => {
  const logged = (text) =>
    eventually(() => {
      for (const node of [server, made.second]) expect(node.output.stderr).toContain(text);
    });

  test("reaches every node before any uses it", async () => {
    expect(await keys("rotate-data-key")).toMatchObject(says("Added data key 2."));
    await logged('"keyId":1,"newestKeyId":2');
    await server.sql("update data_keys set start_time = least(start_time, now())");
    await logged('"keyId":2,"newestKeyId":2');
    await expectWorking(made.second);
    const { nextPageToken } = await made.second.admin.listPurposes({ pageSize: 1 });
    expect(readKeyId(Buffer.from(nextPageToken, "base64url"))).toBe(2);
    made.pageToken = nextPageToken;
    await expectWorking(server);
  });

  test("is put back if the database loses it", async () => {
    await server.sql("delete from data_keys where id = 2");
    await eventually(async () => expect(await server.sql("select from data_keys")).toHaveLength(2));
    await expectWorking(server);
  });

  test("lets the old one be retired, once no write can be under way", async () => {
    await eventually(async () => expect(await keys("status")).toMatchObject(says("to encrypt again: 0\n")));
    expect(await keys("retire-data-keys")).toMatchObject(refuses("kept for 15 minutes"));
    await server.sql("update data_keys set start_time = start_time - interval '16 minutes'");
    await eventually(
      async () => expect(await keys("retire-data-keys")).toMatchObject(says("Retired data key 1.")),
      30_000,
    );
    expect((await keys("status")).stdout).toMatch(/Data key 1: retired\nData key 2: current/);

    await made.second.halt();
    made.second = await startServer({ args, beside: server, env: { CONSENTD_SECRET: read("secret") } });
    await expectWorking(made.second);
    expect((await made.second.admin.getWebhook({ id: made.hook.webhook.id })).webhook.url).toBe(made.receiver.url);
    const calls = await server.sql(
      "select body::json ->> 'call' call from ledger where body ~ 'DataKey|ChangeSecret' order by position",
    );
    expect(calls.map(({ call }) => call)).toEqual(["ChangeSecret", "ChangeSecret", "RotateDataKey", "RetireDataKey"]);
  });

  describe("on a node", () => {
    beforeAll(async () => {
      const log = createLogger("silent");
      made.database = await openDatabase(server.databaseUrl, log);
      const onAdded = async () => {};
      made.keys = await watchKeyring({ database: made.database, secrets: () => [read("secret")], log, onAdded });
    });
    afterAll(async () => {
      await made.keys.stop();
      await made.database.close();
    });

    test("is added before the old one has used too many nonces", async () => {
      await server.sql("update data_keys set encryptions = $1 where id = 2", [mostEncryptions - countStep]);
      const nonces = Array.from({ length: countStep }, () => made.keys.encrypt("test", "").toString("hex", 2, 14));
      expect(new Set(nonces).size).toBe(countStep);
      await eventually(async () => expect(await server.sql("select max(id) from data_keys")).toEqual([{ max: 3 }]));
    });

    test("that is out of touch stops it encrypting, until it has caught up", async () => {
      await made.keys.stop();
      const encrypted = made.keys.encrypt("test", "value");
      const later = jest.spyOn(Date, "now").mockReturnValue(Date.now() + 61_000);
      try {
        expect(made.keys.isBehind()).toBe(true);
        expect(() => made.keys.encrypt("test", "")).toThrow("newest keys");
        expect(() => made.keys.decrypt("test", Buffer.alloc(40, 9))).toThrow("newest keys");
        expect(made.keys.decrypt("test", encrypted).toString()).toBe("value");
        await made.keys.catchUp();
        expect(made.keys.encrypt("test", "")).toHaveLength(30);
      } finally {
        later.mockRestore();
      }
    });
  });
});

describe("a setting from a file", () => {
  test.each([
    ["CONSENTD_SECRET", () => toFile("not-for-logs"), "CONSENTD_SECRET_FILE must have 32 characters"],
    ["CONSENTD_METRICS_TOKEN", () => toFile(" "), "the file that CONSENTD_METRICS_TOKEN_FILE names is empty"],
    ["CONSENTD_OIDC_CLIENT_SECRET", () => "not-for-logs", "CONSENTD_OIDC_CLIENT_SECRET_FILE names (ENOENT)"],
    ["CONSENTD_REDIS_URL", () => toFile("not-for-logs"), "--redis-url must be an address"],
    ["CONSENTD_DATABASE_URL", scratchDir, "CONSENTD_DATABASE_URL_FILE must name a small file"],
  ])("is checked for %s", async (name, makeFile, expected) => {
    const line = await refusal([], { [`${name}_FILE`]: makeFile() });
    expect(line).toContain(expected);
    expect(line).not.toContain("not-for-logs");
  });

  test("is refused beside its variable", async () => {
    const env = { CONSENTD_INTO: "one", CONSENTD_INTO_FILE: toFile("another") };
    expect(await runConsentd(["mirror"], { env })).toMatchObject(
      refuses("CONSENTD_INTO and CONSENTD_INTO_FILE are both"),
    );
  });
});
