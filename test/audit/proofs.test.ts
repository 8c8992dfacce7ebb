import { createPublicKey, hash, verify } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { Code, ConnectError } from "@connectrpc/connect";
import { jest } from "@jest/globals";
import { ErrorInfoSchema } from "../../gen/google/rpc/error_details_pb.ts";
import { runExport } from "../../src/cli/audit/export.ts";
import { serverHistory } from "../../src/cli/audit/history.ts";
import { runVerify } from "../../src/cli/audit/verify.ts";
import { connectRemote } from "../../src/cli/remote.ts";
import { isConsistent } from "../../src/ledger/merkle.ts";
import { headOf } from "../guarantees/ledger.ts";
import { runConsentd, scratchDir } from "../support/cli.ts";
import { connect } from "../support/database.ts";
import { addController, addPartner, addPerson, check, giveConsent, signIn } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";
import { referenceTree } from "./proofs-rfc9162.ts";
import { audit, exportedLeaves, growTo, sealed } from "./proofs-support.ts";

const server = useServer();
const story = { checkpoints: [] };
const base64 = (hashes) => hashes.map((one) => one.toString("base64"));
const sizes = [1, 2, 3, 7, 8, 255, 256, 257, 511, 512, 513, 768, 1023, 1024, 1025, 2049, 2600];

beforeAll(async () => {
  const [partner, other, person] = [await addPartner(server), await addPartner(server), await addPerson(server)];
  await giveConsent(server, person, partner);
  const denial = await check(other, person);
  for (const size of [255, 256, 513, 2600]) {
    await growTo(server, partner, person, size);
    story.checkpoints.push(await sealed(server));
  }
  const leaves = await exportedLeaves(server.admin);
  Object.assign(story, { partner, other, person, denial, leaves, tree: referenceTree(leaves) });
});

/** Holds an export at its first read of entries, and revokes the client's tokens meanwhile. */
async function revokeDuringExport(clientId, exporting) {
  await sealed(server);
  const session = await connect(server.databaseUrl);
  // A lock on the table would also hold the check of its token, which looks at the ledger.
  await session.query(`
    alter function ledger_leaf rename to true_leaf;
    create function ledger_leaf(e ledger) returns text language plpgsql as
      'begin perform pg_advisory_xact_lock_shared(1); return true_leaf(e); end'`);
  try {
    await session.query("begin; select pg_advisory_xact_lock(1)");
    const outcome = exporting();
    const held = "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
    await eventually(async () => expect(await server.sql(`${held} and query like '% found %'`)).toHaveLength(1));
    await session.query("update tokens set revoke_time = now() where client_id = $1", [clientId]);
    await session.query("commit");
    return await outcome;
  } finally {
    await session.end();
    await server.sql("drop function ledger_leaf; alter function true_leaf rename to ledger_leaf");
  }
}

describe("the tree", () => {
  test("a checkpoint is an Ed25519 signature over RFC 9162's root", async () => {
    const { keys } = await (await fetch(`${server.httpUrl}/.well-known/jwks.json`)).json();
    expect(story.checkpoints.map(({ size }) => size)).toEqual(["255", "256", "513", "2600"]);
    for (const { jws, size, rootHash, ledgerId, time } of story.checkpoints) {
      const [header, payload, signature] = jws.split(".").map((part) => Buffer.from(part, "base64url"));
      expect(JSON.parse(header)).toEqual({ alg: "EdDSA", kid: keys[0].kid, typ: "consentd-checkpoint+json" });
      const key = createPublicKey({ key: keys[0], format: "jwk" });
      expect(verify(null, Buffer.from(jws.replace(/\.[^.]+$/, "")), key, signature)).toBe(true);
      const root = story.tree.root(Number(size));
      expect(rootHash).toBe(root.toString("base64"));
      expect(JSON.parse(payload)).toEqual({
        ledger: ledgerId,
        size: Number(size),
        root: root.toString("hex"),
        time: new Date(time).toISOString(),
      });
    }
  });

  test.each(sizes)("both proofs in a tree of %i are RFC 9162's", async (n) => {
    const { tree, leaves } = story;
    const provingEach = sizes
      .filter((m) => m <= n)
      .map(async (m) => {
        const inclusion = await server.admin.getInclusionProof({ position: m, treeSize: n });
        expect(inclusion).toMatchObject({ leaf: leaves[m - 1], leafHash: tree.leafHash(m - 1).toString("base64") });
        expect(inclusion.hashes ?? []).toEqual(base64(tree.path(m - 1, n)));
        const consistency = await server.admin.getConsistencyProof({ firstSize: m, secondSize: n });
        expect(consistency.hashes ?? []).toEqual(base64(tree.proof(m, n)));
      });
    await Promise.all(provingEach);
  });

  test("the sealer's check of consistency takes RFC 9162's proofs, and none with a hash changed", () => {
    const { tree } = story;
    for (let n = 1; n <= 20; n++) {
      for (let m = 1; m <= n; m++) {
        const holds = ([older, newer, ...proof]) =>
          isConsistent({ size: m, root: older }, { size: n, root: newer }, proof);
        const hashes = [tree.root(m), tree.root(n), ...tree.proof(m, n)];
        expect(holds(hashes)).toBe(true);
        expect(hashes.filter((_, i) => holds(hashes.with(i, tree.root(99))))).toEqual([]);
      }
    }
  });

  test("a proof is in the latest tree by default, and waits for a new entry to be sealed", async () => {
    const { position } = await check(story.partner, story.person);
    const proof = await server.admin.getInclusionProof({ position });
    expect(proof).toMatchObject({ treeSize: position, checkpoint: { size: position } });
    expect(await server.admin.getConsistencyProof({ firstSize: 256 })).toMatchObject({ secondSize: position });
    expect((await server.admin.getCheckpoint({})).checkpoint).toEqual(proof.checkpoint);
    expect((await server.admin.getCheckpoint({ position: 256 })).checkpoint).toEqual(story.checkpoints[1]);
  });

  test.each([
    ["getCheckpoint", { position: -1 }, "INVALID_FIELD", "position"],
    ["getCheckpoint", { position: "9223372036854775807" }, "POSITION_UNKNOWN", "position"],
    ["getInclusionProof", {}, "INVALID_FIELD", "position"],
    ["getInclusionProof", { position: 1e9 }, "NOT_FOUND", "position"],
    ["getInclusionProof", { position: 5, treeSize: 4 }, "INVALID_FIELD", "tree_size"],
    ["getInclusionProof", { position: 5, treeSize: 1e9 }, "POSITION_UNKNOWN", "tree_size"],
    ["getConsistencyProof", { firstSize: 5, secondSize: 4 }, "INVALID_FIELD", "second_size"],
    ["getConsistencyProof", { firstSize: 1e9 }, "POSITION_UNKNOWN", "first_size"],
    ["exportEntries", { afterPosition: 1e9 }, "POSITION_UNKNOWN", "after_position"],
    ["exportEntries", { afterPosition: 5, throughPosition: 4 }, "INVALID_FIELD", "through_position"],
    ["verifyLedger", { firstPosition: 1e9 }, "POSITION_UNKNOWN", "first_position"],
    ["verifyLedger", { firstPosition: 5, lastPosition: 4 }, "INVALID_FIELD", "last_position"],
  ])("%s refuses %j", async (method, request, reason, field) => {
    const reply = server.admin[method](request);
    expect(await failureOf(reply.toArray?.() ?? reply)).toMatchObject({ reason, metadata: { field } });
  });

  test("the server verifies a range, widened to what it can check against", async () => {
    const messages = await server.admin.verifyLedger({ firstPosition: 300, lastPosition: 513 }).toArray();
    expect(messages[0]).toEqual({ firstPosition: "257", lastPosition: "513", position: "256" });
    expect(messages.at(-1)).toEqual({ ...messages[0], position: "513", done: true, checkpoint: story.checkpoints[2] });
  });
});

describe("what others see", () => {
  test("a partner gets a proof only of its own entry, and cannot guess its way to the leaf", async () => {
    const { partner, other, denial, leaves } = story;
    const { position } = denial;
    expect(await failureOf(partner.getInclusionProof({ position }))).toMatchObject({ reason: "NOT_FOUND" });
    const proof = await other.getInclusionProof({ position });
    expect(proof.leaf).toBeUndefined();
    expect(proof.leafHash).toBe(hash("sha256", `\0${leaves[position - 1]}`, "base64"));
    // Knowing every field is not enough: each leaf has a salt of its own, which no view shows.
    const salts = leaves.map((leaf) => JSON.parse(leaf).salt);
    expect(new Set(salts).size).toBe(leaves.length);
    const seen = [proof, await other.listEntries({}), await other.exportEntries({}).toArray()];
    expect(JSON.stringify(seen)).not.toContain(salts[position - 1]);
  });

  test("a partner exports only its view of its own entries, and a subject those about them", async () => {
    const { other, denial, person } = story;
    const { entry } = await other.getEntry({ position: denial.position });
    const position = String(await headOf(server));
    expect(entry.subjectId).toBeUndefined();
    expect(await other.exportEntries({}).toArray()).toEqual([
      {
        position,
        throughPosition: position,
        redacted: true,
        entries: [expect.objectContaining({ call: "IssueToken" }), entry],
      },
    ]);
    const parts = await (await signIn(server, person)).exportEntries({ throughPosition: 100 }).toArray();
    expect(new Set(parts[0].entries.map(({ subjectId }) => subjectId))).toEqual(new Set([person.id]));
    expect(parts[0].leaves).toBeUndefined();
  });

  test("an export resumes from any message", async () => {
    const stream = server.admin.exportEntries({ throughPosition: 2600 });
    const { leaves, position } = await stream.next();
    stream.close();
    const rest = await exportedLeaves(server.admin, { afterPosition: position, throughPosition: 2600 });
    expect([...leaves, ...rest]).toEqual(story.leaves);
  });

  test("an export stops when its token ends", async () => {
    const controller = await addController(server);
    const stream = controller.exportEntries({});
    const ending = await revokeDuringExport(controller.clientId, () => failureOf(stream.toArray()));
    expect(ending).toMatchObject({ reason: "INVALID_TOKEN" });
    expect(stream.seen.map(({ position }) => position)).toEqual(["500"]);
  });
});

describe("the commands", () => {
  const dir = scratchDir();
  const file = (name, text) => {
    writeFileSync(join(dir, name), text);
    return join(dir, name);
  };
  const offline = (...args) => runConsentd(["audit", "verify", ...args]);

  beforeAll(async () => {
    const output = join(dir, "ledger.jsonl");
    expect(await audit(server, "export", "--output", output, "--save", dir)).toMatchObject({ status: 0, stdout: "" });
    const size = await headOf(server);
    const lines = readFileSync(output, "utf8").trimEnd().split("\n");
    Object.assign(story, { size, output, lines, keys: join(dir, `keys-${size}.json`) });
  });

  test("an export verifies offline, with one public key and an older checkpoint", async () => {
    expect(story.lines.filter((line) => line.startsWith('{"position"')).slice(0, 2600)).toEqual(story.leaves);
    const key = file("key.json", JSON.stringify(JSON.parse(readFileSync(story.keys, "utf8")).keys[0]));
    const result = await offline(story.output, "--keys", key, "--checkpoint", file("old", story.checkpoints[2].jws));
    expect(result).toMatchObject({ status: 0, stdout: expect.stringContaining(`OK: ${story.size} entries`) });
    expect(result.stdout).toContain("extends the checkpoint at 513");
    expect(result.stderr).toMatch(/^Checked \d+ of \d+ entries/);
  });

  /** What `audit verify FILE --keys` does, without a process of its own. */
  async function verifyHere(path) {
    const log = jest.spyOn(console, "log").mockImplementation(() => {});
    const progress = jest.spyOn(process.stderr, "write").mockImplementation(() => true);
    try {
      await runVerify(path, { keys: story.keys, checkpoint: [] });
      return { status: process.exitCode, stdout: log.mock.calls.join("\n") };
    } finally {
      process.exitCode = undefined;
      for (const spy of [log, progress]) spy.mockRestore();
    }
  }

  const at = (position) => story.lines.indexOf(story.leaves[position - 1]);
  const edited = (lines) => lines.with(at(700), story.leaves[699].replace("DECISION_ALLOW", "DECISION_DENY"));
  test.each([
    ["an edited line", edited, "entry 700 was altered"],
    ["an edit with no seals", (lines) => edited(lines).filter((line) => !line.startsWith('{"check')), "entries 1 to"],
    ["a repeated line", (lines) => lines.toSpliced(at(9), 0, lines[at(9)]), "entry 9 stands where entry 10 belongs"],
    [
      "a pair of lines swapped",
      (lines) => lines.with(at(700), lines[at(701)]).with(at(701), lines[at(700)]),
      "entry 700 is missing",
    ],
    [
      "an entry smuggled in as a seal",
      (lines) => lines.with(at(513) + 1, lines[at(513) + 1].replace(/\}$/, ',"position":"514"}')),
      "something that is not an entry stands where entry 514 belongs",
    ],
    [
      "an entry smuggled in under a seal's repeated member",
      (lines) => lines.with(at(513) + 1, lines[at(513) + 1].replace("{", `{"checkpoint":${story.leaves[0]},`)),
      "something that is not an entry stands where entry 514 belongs",
    ],
    ["a cut file", (lines) => lines.slice(0, at(2000)), "the ledger ends at 1999"],
    [
      "a forged header",
      (lines) => lines.with(0, lines[0].replace(/.{8}(.."\})$/, "AAAAAAAA$1")),
      "has a bad signature",
    ],
  ])("%s is reported offline", async (_, damage, words) => {
    const path = file("damaged", damage(story.lines).join("\n"));
    // One case goes through the command, which shows that the status reaches the shell.
    const result = await (damage === edited ? offline(path, "--keys", story.keys) : verifyHere(path));
    expect(result).toMatchObject({ status: 2, stdout: expect.stringContaining(words) });
  });

  test("a header that holds anything more is refused", async () => {
    const lines = story.lines.with(0, story.lines[0].replace(/\}$/, ',"position":"1"}'));
    await expect(verifyHere(file("damaged", lines.join("\n")))).rejects.toThrow("is not an export");
  });

  test("a checkpoint that falls short of the head is never taken for the whole ledger", async () => {
    // No sealer can be made to fall just so far behind, so the server's own checkpoints are played back.
    const info = { desc: ErrorInfoSchema, value: { metadata: { state: "unsealed" } } };
    const historyOf = (...indexes) => {
      async function getCheckpoint() {
        const index = indexes.shift();
        if (index === "none") throw new ConnectError("unsealed", Code.FailedPrecondition, {}, [info]);
        return { checkpoint: story.checkpoints[index], headPosition: 2600n };
      }
      return serverHistory({ client: () => ({ getCheckpoint }) });
    };
    expect(await historyOf(1, 3)).toEqual({
      checkpoint: expect.objectContaining({ size: 2600 }),
      items: expect.anything(),
    });
    expect(await historyOf(1, 2)).toMatchObject({ pending: "entries 514 to 2600 are not sealed yet" });
    expect((await historyOf(1, 1)).stalled).toMatchObject({ kind: "UNSEALED", first: 257, last: 2600 });
    expect((await historyOf(1, "none", 1)).stalled).toMatchObject({ kind: "UNSEALED" });
    expect(await failureOf(historyOf(1, 0))).toMatchObject({ kind: "CUT" });
    expect(await failureOf(historyOf("none"))).toMatchObject({ kind: "UNSEALED" });
  });

  test("an export saves no checkpoint that the published keys did not sign", async () => {
    const stranger = { ...JSON.parse(readFileSync(story.keys, "utf8")).keys[0], kid: "another" };
    const withOtherKeys = createServer((call, reply) => {
      const { url, method, headers } = call;
      if (url.endsWith("/jwks.json")) return reply.end(JSON.stringify({ keys: [stranger] }));
      const relay = (answer) => answer.pipe(reply.writeHead(answer.statusCode, answer.headers));
      call.pipe(request(server.httpUrl + url, { method, headers }, relay));
    });
    await once(withOtherKeys.listen(0, "127.0.0.1"), "listening");
    const spies = [
      jest.spyOn(console, "error").mockImplementation(() => {}),
      jest.spyOn(process.stderr, "write").mockImplementation(() => true),
    ];
    try {
      const url = `http://127.0.0.1:${withOtherKeys.address().port}`;
      const remote = { url, credentials: join(server.dataDir, "admin.json") };
      const exporting = runExport({ ...remote, format: "jsonl", output: join(dir, "again"), save: join(dir, "kept") });
      await expect(exporting).rejects.toThrow("not in the key set");
    } finally {
      for (const spy of spies) spy.mockRestore();
      withOtherKeys.close();
    }
    expect(readdirSync(dir)).not.toContain("kept");
  });

  test("a download outlives its token", async () => {
    const { clientId, clientSecret } = await addController(server);
    const credentials = file("controller.json", JSON.stringify({ clientId, clientSecret }));
    const { checkpoint, items } = await serverHistory(await connectRemote({ url: server.httpUrl, credentials }));
    const batches = await revokeDuringExport(clientId, () => Array.fromAsync(items));
    const leaves = batches.flat().filter((item) => typeof item === "string");
    expect(leaves).toEqual(await exportedLeaves(server.admin, { throughPosition: checkpoint.size }));
    const live = await server.sql("select from tokens where client_id = $1 and revoke_time is null", [clientId]);
    expect(live).toHaveLength(1);
  });

  test("what keeps a check from being made is one line", async () => {
    const { clientId, clientSecret } = story.partner;
    const partner = file("partner.json", JSON.stringify({ clientId, clientSecret }));
    const wrong = file("wrong.json", JSON.stringify({ clientId, clientSecret: "cds_wrong" }));
    const junk = file("junk", "{cds_secret");
    const cases = [
      [() => offline(join(dir, "absent"), "--keys", story.keys), "no such file"],
      [() => offline(junk, "--keys", story.keys), "is not an export"],
      [() => offline(story.output), "--keys"],
      [() => offline(story.output, "--keys", story.keys, "--checkpoint", junk), "(--checkpoint) must hold"],
      [() => audit(server, "verify", "--credentials", junk), "(--credentials) must hold"],
      [() => audit(server, "verify", "--credentials", wrong), "refused the credentials"],
      [() => audit(server, "verify", "--url", `http://${server.grpcAddress}`), "cannot reach"],
      [() => audit(server, "export", "--credentials", partner, "-o", join(dir, "none")), "must be a controller's"],
    ];
    const checking = cases.map(async ([run, words]) => {
      const result = await run();
      expect(result).toEqual({ status: 1, stdout: "", stderr: expect.stringMatching(/^consentd: .*\n$/) });
      expect(result.stderr).toContain(words);
      expect(result.stderr).not.toContain("cds_");
    });
    await Promise.all(checking);
    expect(readdirSync(dir).filter((name) => name.startsWith("none"))).toEqual([]);
  });
});
