import { batchSize, sweep } from "../../src/auth/sweep.ts";
import { createLogger } from "../../src/common/log.ts";
import { openDatabase } from "../../src/store/database.ts";
import { useReceivers } from "../events/webhooks-receiver.ts";
import { addPartner, addPerson, giveConsent } from "../support/fixtures.ts";
import { addApp, beginFlow, getCode } from "../support/oauth.ts";
import { startServer, useServer } from "../support/server.ts";

const server = useServer({ args: ["--demo", "--webhook-ranges", "127.0.0.1/32"] });
const receive = useReceivers();

const age = (table, column, interval, where, value) =>
  server.sql(`update ${table} set ${column} = now() - interval '${interval}' where ${where} = $1`, [value]);

describe("the sweeper", () => {
  let database: Awaited<ReturnType<typeof openDatabase>>;
  beforeAll(async () => {
    database = await openDatabase(server.databaseUrl, createLogger("silent"));
  });
  afterAll(() => database.close());
  const sweepOnce = () => sweep({ database });

  test("removes what has ended, and nothing else", async () => {
    const { admin } = server;
    const { url } = await receive();
    const [old, young] = [{}, {}];
    for (const one of [old, young]) {
      const [person, app] = [await addPerson(server), await addApp(server)];
      const { webhook } = await admin.createWebhook({ webhook: { url, clientId: app.clientId } });
      await admin.rotateWebhookSecret({ id: webhook.id, gracePeriod: "3600s" });
      await admin.rotateClientSecret({ id: app.clientId, gracePeriod: "3600s", requestId: app.clientId });
      await admin.createSignInLink({ subject: person.id });
      const finished = (await getCode(server, person, app)).request.id;
      const abandoned = (await beginFlow(server, person, app)).request.id;
      Object.assign(one, { person: person.id, client: app.clientId, webhook: webhook.id, finished, abandoned });
    }
    await age("tokens", "expire_time", "8 days", "client_id", old.client);
    await age("tokens", "expire_time", "6 days", "client_id", young.client);
    await age("request_ids", "create_time", "25 hours", "result_id", old.client);
    await age("request_ids", "create_time", "23 hours", "result_id", young.client);
    await age("sign_in_links", "expire_time", "1 second", "subject_id", old.person);
    await age("consent_requests", "expire_time", "25 hours", "id", old.abandoned);
    await age("consent_requests", "expire_time", "23 hours", "id", young.abandoned);
    await age("authorizations", "finish_time", "9 days", "id", old.finished);
    await age("authorizations", "finish_time", "7 days", "id", young.finished);
    await age("client_secrets", "expire_time", "1 second", "expire_time is not null and client_id", old.client);
    await age("webhooks", "old_secret_end_time", "1 second", "id", old.webhook);

    expect(await sweepOnce()).toBe(false);
    const left = ({ client, person, abandoned, finished, webhook }) =>
      server.sql(
        `select (select count(*)::int from tokens where client_id = $1) tokens,
         (select count(*)::int from request_ids where result_id = $1) requests,
         (select count(*)::int from client_secrets where client_id = $1) secrets,
         (select count(*)::int from sign_in_links where subject_id = $2) links,
         (select count(*)::int from authorizations where id in ($3, $4)) authorizations,
         (select count(sealed_old_secret)::int from webhooks where id = $5) webhook`,
        [client, person, abandoned, finished, webhook],
      );
    expect(await left(old)).toEqual([{ tokens: 0, requests: 0, secrets: 1, links: 0, authorizations: 0, webhook: 0 }]);
    expect(await left(young)).toEqual([
      { tokens: 2, requests: 1, secrets: 2, links: 1, authorizations: 2, webhook: 1 },
    ]);
  });

  test("takes a bounded batch at a time, and says when there is more", async () => {
    await server.sql(
      "insert into request_ids select n, '', 'old', 1, now() - interval '2 days' from generate_series(1, $1::int) n",
      [batchSize + 5],
    );
    const left = async () => (await server.sql("select from request_ids where result_id = 'old'")).length;
    expect([await sweepOnce(), await left()]).toEqual([true, 5]);
    expect([await sweepOnce(), await left()]).toEqual([false, 0]);
  });
});

describe("--demo", () => {
  const again = (args = ["--demo"]) => startServer({ beside: server, dataDir: server.dataDir, args });
  const refusal = (words) => new RegExp(`exited with 1: consentd: --demo is refused, .*${words}.*without --demo.*\n$`);

  test("starts again after it has been played with", async () => {
    const identifier = [{ system: "https://registry.example.org/ids", value: "1" }];
    await giveConsent(server, await addPerson(server, { identifier }), await addPartner(server));
    await (await again()).halt();
  });

  test("is refused once it has been given someone who may be real, and the remedy works", async () => {
    await addPerson(server, { identifier: [{ system: "urn:gov:xx:national-id", value: "1" }] });
    await expect(again()).rejects.toThrow(refusal("may be real"));
    await (await again([])).halt();
  });

  test("is refused, and seeds nothing, on a database that held people before it", async () => {
    const real = await startServer();
    try {
      await addPerson(real);
      await expect(startServer({ beside: real, args: ["--demo"] })).rejects.toThrow(refusal("holds people"));
      expect(await real.sql("select from subjects")).toHaveLength(1);
    } finally {
      await real.stop();
    }
  });
});
