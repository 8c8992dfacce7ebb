import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { compactVerify, createLocalJWKSet } from "jose";
import { checkBackup } from "../../src/store/backup/format.ts";
import { checkout, runConsentd, scratchDir } from "../support/cli.ts";
import { createDatabase, dropDatabase, dump, query } from "../support/database.ts";
import { addPerson, check, idSystem, inMs, unique } from "../support/fixtures.ts";
import { getToken, startServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";

// If this fails for a version that was released, mend the code or add a migration. Never make its database again.

const root = join(checkout, "test/compatibility/databases");

describe.each(readdirSync(root))("the database of release %s", (version) => {
  const file = (name) => join(root, version, name);
  const { secret, credentials, answers } = JSON.parse(readFileSync(file("expected.json"), "utf8"));
  const env = { CONSENTD_SECRET: secret };
  const replies = (rpc) => answers.filter((answer) => answer.rpc === rpc).map(({ reply }) => reply);
  const callers = {};
  let databaseUrl: string;
  let restored: Awaited<ReturnType<typeof dump>>;
  let server: Awaited<ReturnType<typeof startServer>>;

  beforeAll(async () => {
    databaseUrl = await createDatabase();
    const args = ["restore", file("database.backup"), "--database-url", databaseUrl, "--data-dir", scratchDir()];
    expect(await runConsentd(args, { env })).toMatchObject({ status: 0, stderr: "" });
    // Before a server sweeps away what has run out.
    restored = await dump(databaseUrl);
    await query(databaseUrl, "update request_ids set create_time = now()");
    server = await startServer({ databaseUrl, env, args: ["--deletion-days", "30"] });
    for (const name in credentials) callers[name] = server.as(await getToken(server, credentials[name]));
  });
  afterAll(async () => {
    await server?.stop();
    await dropDatabase(databaseUrl);
  });

  test("has a row in every table of its release", async () => {
    const { tables } = await checkBackup(file("database.backup"));
    expect(tables.map(({ name }) => name).filter((name) => restored[name] === "")).toEqual([]);
  });

  test("gives the answers that its release gave", async () => {
    // A reply may gain fields.
    for (const { caller, rpc, request, reply } of answers) {
      expect({ rpc, request, reply: await callers[caller][rpc](request) }).toMatchObject({ rpc, request, reply });
    }
  });

  test("holds what those answers are meant to show", () => {
    const reasons = replies("checkAccess").map(({ access }) => access.reason);
    expect(reasons).toEqual(["REASON_CONSENT", "REASON_REVOKED", "REASON_EXPIRED", "REASON_UNKNOWN_SUBJECT"]);
    expect(replies("searchIndividuals").map(({ results }) => results.length)).toEqual([1, 1, 1]);
    expect(replies("listRecords")[0].records[0].data).toEqual({ crop: "millet", kilos: 120 });
    expect(replies("importConsents")[0].results).toEqual([{ outcome: "IMPORT_OUTCOME_UNCHANGED" }]);
    expect([...new Set(replies("replayDecision").map(({ result }) => result))]).toEqual(["REPLAY_RESULT_RIGHT"]);
  });

  test("has receipts and signatures that verify", async () => {
    const keys = createLocalJWKSet(await (await fetch(`${server.httpUrl}/.well-known/jwks.json`)).json());
    const signers = [];
    for (const { jws } of replies("getConsentReceipt"))
      signers.push((await compactVerify(jws, keys)).protectedHeader.kid);
    // One key has been retired.
    expect(new Set(signers).size).toBe(2);
    const [{ signatures, signingPayload }] = replies("listConsentRevisions")[0].revisions;
    const { payload } = await compactVerify(signatures[0].value, JSON.parse(signatures[0].publicKey));
    expect(Buffer.from(payload).toString()).toBe(signingPayload);
  });

  test("takes a revocation, and its ledger still extends the checkpoint that was kept", async () => {
    const { subjectId, consentIds } = replies("checkAccess")[0].access;
    await callers.office.revokeConsent({ id: consentIds[0] });
    // A read from before the upgrade makes a deletion owed, and an ending from before it does not.
    await eventually(async () =>
      expect((await callers.office.listDeletions()).deletions).toMatchObject([{ subjectId, consentIds }]),
    );
    const { reason, position } = await check(callers.partner, { subject: subjectId });
    expect(reason).toBe("REASON_REVOKED");
    await callers.office.getCheckpoint({ position });

    const auditor = join(scratchDir(), "auditor.json");
    writeFileSync(auditor, JSON.stringify(credentials.office), { mode: 0o600 });
    const kept = ["--keys", file("keys.json"), "--checkpoint", file("checkpoint.jws")];
    const verdict = await runConsentd(["audit", "verify", "--url", server.httpUrl, "--credentials", auditor, ...kept]);
    expect(verdict).toMatchObject({ status: 0 });
  });

  test("answers a retry of a request that its release took", async () => {
    const { clientSecret } = await callers.office.rotateClientSecret({ id: "admin" });
    const admin = server.as(await getToken(server, { clientId: "admin", clientSecret }));
    const fields = [{ name: "crop" }, { name: "kilos", type: "FIELD_TYPE_NUMBER" }];
    const send = (requestId) => admin.createResourceType({ resourceType: { id: "harvest", fields }, requestId });
    expect((await send("harvest")).resourceType.id).toBe("harvest");
    await expect(send("another")).rejects.toThrow("is taken");
  });

  describe("with a request id whose result is in the form of 0.1.0", () => {
    const [a, b, c] = [1, 2, 3].map((n) => `00000000-0000-4000-8000-00000000000${n}`);
    const record = { resourceType: "harvest", data: { crop: "maize" } };
    const use = { decisionPosition: "1", subjectId: a, count: 1, firstTime: inMs(0) };
    const bySubject = (subject) => ({ subject });
    const erased = { subjectId: a, position: "7" };

    test.each([
      ["rotateSigningKey", () => ({}), "key", { keyId: "key", position: "7" }],
      ["createRecord", (subject) => ({ subject, record }), `${a} W/"x"`, { record: { id: a, etag: 'W/"x"' } }],
      [
        "updateIndividual",
        (subject) => ({ subject, individual: { birthDate: "1970-01-02" } }),
        `${a} W/"x"`,
        { individual: { id: a, etag: 'W/"x"' } },
      ],
      ["eraseIndividual", bySubject, a, erased],
      ["eraseIndividual", bySubject, `${a} ${b} ${c}`, { ...erased, removedConsentIds: [b, c] }],
      ["forgetConsentRecords", bySubject, `${b} ${c}`, { removedConsentRecordIds: [b, c] }],
      ["reportAccess", () => ({ uses: [use] }), "[0,2]", { rejectedIndexes: [0, 2] }],
    ])("%s gives that result (%#)", async (rpc, toRequest, stored, reply) => {
      const { id } = await addPerson(
        { admin: callers.office },
        { identifier: [{ system: idSystem, value: unique("retry") }] },
      );
      const send = () => callers.office[rpc]({ ...toRequest(id), requestId: id });
      await send();
      const latest = "select key from request_ids order by create_time desc limit 1";
      await server.sql(`update request_ids set result_id = $1, position = 7 where key = (${latest})`, [stored]);
      expect(await send()).toMatchObject(reply);
    });
  });
});
