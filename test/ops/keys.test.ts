import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { compactVerify, createLocalJWKSet, decodeProtectedHeader } from "jose";
import { lockKeys, lockSpace } from "../../src/store/locks.ts";
import { runConsentd, scratchDir } from "../support/cli.ts";
import { connect } from "../support/database.ts";
import { addPartner, addPerson, giveConsent } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";

const server = useServer();
const other = useServer(() => ({ beside: server }));

const run = (...args) =>
  runConsentd([...args, "--url", server.httpUrl, "--credentials", join(server.dataDir, "admin.json")]);
const publishedKeys = async () => (await fetch(`${other.httpUrl}/.well-known/jwks.json`)).json();
const signerOf = (jws) => decodeProtectedHeader(jws).kid;

async function newReceipt(node) {
  const { id } = await giveConsent(node, await addPerson(node), { organizationId: "operator" });
  return (await node.admin.getConsentReceipt({ id })).jws;
}

test("after a rotation every node signs with the new key, and what the old one signed still verifies", async () => {
  const kept = scratchDir();
  const before = await newReceipt(other);
  expect((await run("audit", "verify", "--save", kept)).status).toBe(0);
  const [checkpoint, oldKeys] = readdirSync(kept)
    .sort()
    .map((name) => join(kept, name));

  const [, keyId, position] = /is now (\S+) \(ledger position (\d+)\)/.exec((await run("keys", "rotate")).stdout);
  expect((await other.admin.getEntry({ position })).entry).toMatchObject({
    call: "RotateSigningKey",
    clientId: "admin",
    target: { type: "signing_key", id: keyId },
  });
  const after = await newReceipt(other);
  const keys = await publishedKeys();
  expect(keys.keys.map(({ kid }) => kid)).toEqual([keyId, signerOf(before)]);
  expect(signerOf(after)).toBe(keyId);
  for (const jws of [before, after]) await compactVerify(jws, createLocalJWKSet(keys));
  expect(await server.sql("select id from signing_keys where private_key is not null")).toEqual([{ id: keyId }]);

  const stale = await run("audit", "verify", "--keys", oldKeys, "--checkpoint", checkpoint);
  expect(stale).toMatchObject({
    status: 2,
    stdout: expect.stringMatching(/not in the key set.*was rotated.*jwks\.json.*--keys/s),
  });
  writeFileSync(join(kept, "new.json"), JSON.stringify(keys));
  expect((await run("audit", "verify", "--keys", join(kept, "new.json"), "--checkpoint", checkpoint)).status).toBe(0);
});

test("a rotation waits for a sealer that is in the middle of a round", async () => {
  const sealer = await connect(server.databaseUrl);
  await sealer.query("select pg_advisory_lock($1, $2)", [lockSpace, lockKeys.sealer]);
  let done = false;
  const rotation = server.admin.rotateSigningKey({}).finally(() => {
    done = true;
  });
  const waiting =
    "select from pg_locks where locktype = 'advisory' and objid = $1 and not granted and pg_backend_pid() = any (pg_blocking_pids(pid))";
  await eventually(async () =>
    expect(done || (await sealer.query(waiting, [lockKeys.sealer])).rowCount > 0).toBe(true),
  );
  const doneEarly = done;
  await sealer.end();
  const { keyId, position } = await rotation;
  expect(doneEarly).toBe(false);
  expect(signerOf((await other.admin.getCheckpoint({ position })).checkpoint.jws)).toBe(keyId);
});

test("rotations that race each other and receipts leave one key, and a ledger that verifies", async () => {
  const nodes = [server, other, server, other];
  const [rotations, receipts] = await Promise.all([
    Promise.all(nodes.map((node, i) => node.admin.rotateSigningKey({ requestId: `rotation-${i % 3}` }))),
    Promise.all(nodes.map(newReceipt)),
  ]);
  expect(rotations[3]).toEqual(rotations[0]);
  expect(new Set(rotations.map(({ keyId }) => keyId)).size).toBe(3);
  const keys = createLocalJWKSet(await publishedKeys());
  for (const jws of receipts) await compactVerify(jws, keys);
  const verdict = (await other.admin.verifyLedger({}).toArray()).at(-1);
  expect([verdict.done, verdict.fault]).toEqual([true, undefined]);
  await expect((await addPartner(server)).rotateSigningKey({})).rejects.toMatchObject({ reason: "INSUFFICIENT_SCOPE" });
});
