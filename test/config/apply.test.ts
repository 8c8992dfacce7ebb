import { once } from "node:events";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import Ajv from "ajv";
import { parse } from "yaml";
import { eventsThrough } from "../support/api.ts";
import { checkout, runConsentd, scratchDir } from "../support/cli.ts";
import { addPartner, addPerson, check, inDays, legalBasis } from "../support/fixtures.ts";
import { getToken, useServer } from "../support/server.ts";

const options = { args: ["--webhook-ranges", "127.0.0.1/32"] };
const server = useServer(options);
const empty = useServer(options);

const apply = (config, more = {}) => server.admin.applyConfig({ config, ...more });
const exported = async (from = server) => (await from.admin.exportConfig()).config;
const countChanges = async () => (await server.sql("select 1 from ledger where body like '%ApplyConfig%'")).length;

/** Runs a command in a new folder, which holds `text` as the file `f`. */
async function run(args, text = "", { on = server, url = on.httpUrl } = {}) {
  const cwd = scratchDir();
  writeFileSync(join(cwd, "f"), text);
  const result = await runConsentd([...args, "--url", url, "--credentials", join(on.dataDir, "admin.json")], { cwd });
  return { ...result, written: readdirSync(cwd).flatMap((name) => (name === "f" ? [] : join(cwd, name))) };
}

const crop = { name: "crop", type: "FIELD_TYPE_STRING" };
const price = { name: "price", type: "FIELD_TYPE_NUMBER" };
const brief = { resourceType: "harvest", purposes: ["advice"], scope: "brief" };
const hookUrl = () => `${server.httpUrl?.replace("//", "//me:hunter2@")}/healthz?key=hunter3`;

/** Each item refers to others, and some to a later one. */
const base = () => ({
  webhooks: [{ id: "hook", url: hookUrl(), clientId: "app", eventTypes: ["EVENT_TYPE_CONSENT_EXPIRED"] }],
  agreements: [
    {
      id: "new",
      purpose: "Advice",
      policyId: "notice",
      compatibleAgreementId: "old",
      organizationIds: ["coop"],
      permissions: [brief],
    },
    { id: "old", purpose: "Advice", compatibleAgreementId: "new", active: false, forgettable: true },
  ],
  policies: [{ id: "notice", displayName: "no", version: "1.10", url: "https://example.org/1", dataRetentionDays: 30 }],
  clients: [
    {
      id: "app",
      organizationId: "coop",
      scopes: ["access:check", "events:watch"],
      purposes: ["advice"],
      permissions: [brief],
    },
    {
      id: "law",
      organizationId: "coop",
      disabled: true,
      ...legalBasis([brief]),
      legalBasisExpireTime: "2090-01-01T00:00:00Z",
    },
  ],
  organizations: [{ id: "coop", type: "cooperative" }],
  resourceTypes: [{ id: "harvest", fields: [crop, price], scopes: [{ name: "brief", fields: "crop" }] }],
  extensions: [{ id: "farm", fields: [crop] }],
  purposes: [{ id: "advice" }],
  organizationTypes: [{ id: "cooperative" }],
});

function edit(kind, id, fields) {
  return { [kind]: [{ ...base()[kind].find((item) => item.id === id), ...fields }] };
}

test("a file creates items that refer to each other, and its secrets go only to a private file", async () => {
  const text = JSON.stringify(base(), null, "\t");
  const dry = await run(["apply", "f", "--dry-run"], text);
  expect(dry).toMatchObject({ status: 0, written: [], stdout: expect.stringContaining("create clients/app  [widens") });
  expect(await countChanges()).toBe(0);

  const { status, stdout, stderr, written } = await run(["apply", "f"], text);
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  expect(stdout).toContain("Applied 11 changes");
  expect(stdout).toContain(written[0]);
  expect(stdout + dry.stdout).not.toMatch(/cds_|whsec_|hunter/);
  expect(statSync(written[0]).mode & 0o777).toBe(0o600);
  const { clients, webhooks } = JSON.parse(readFileSync(written[0], "utf8"));
  expect(await getToken(server, clients[0])).toBeTruthy();
  expect(webhooks).toEqual([{ webhookId: "hook", secret: expect.stringMatching(/^whsec_/) }]);
  expect((await server.admin.getAgreement({ id: "old" })).agreement.compatibleAgreementId).toBe("new");
  expect((await server.admin.getAgreement({ id: "new" })).agreement.compatibleAgreementId).toBe("old");
  expect((await apply(base())).changes).toBeUndefined();
});

test.each([
  [true, "clients", "app", { role: "ROLE_CONTROLLER" }],
  [true, "clients", "app", { scopes: ["registry:read"] }],
  [false, "clients", "app", { scopes: ["access:check"], purposes: [], displayName: "App", disabled: true }],
  [true, "clients", "app", { purposes: ["advice", "audit"] }],
  [true, "clients", "app", { permissions: [] }],
  [true, "clients", "app", { permissions: [{ ...brief, fields: "price" }] }],
  [true, "clients", "app", { permissions: [{ ...brief, purposes: [] }] }],
  [true, "clients", "app", { permissions: [brief, { ...brief, purposes: [], operation: "OPERATION_PROVIDE" }] }],
  [false, "clients", "app", { permissions: [{ ...brief, fields: "crop" }], callsPerMinute: 5 }],
  [true, "clients", "app", { callsPerMinute: -1 }],
  [true, "clients", "app", { redirectUris: ["https://example.org/back"] }],
  [true, "clients", "app", legalBasis([brief])],
  [true, "clients", "law", { disabled: false }],
  [true, "clients", "law", { legalBasisExpireTime: undefined }],
  [true, "clients", "law", { legalBasisExpireTime: "2091-01-01T00:00:00Z" }],
  [false, "clients", "law", { legalBasisExpireTime: "2089-01-01T00:00:00Z" }],
  [false, "clients", "law", { legalBasis: undefined, legalBasisReference: undefined, legalBasisExpireTime: undefined }],
  [true, "organizations", "coop", { type: "ngo" }],
  [false, "organizations", "coop", { email: "office@example.org" }],
  [true, "resourceTypes", "harvest", { scopes: [{ name: "brief", fields: "crop,price" }] }],
  [false, "resourceTypes", "harvest", { scopes: [] }],
  [true, "extensions", "farm", { fields: [crop, price] }],
  [true, "policies", "notice", { dataRetentionDays: 0 }],
  [true, "agreements", "new", { validityDays: 366 }],
  [true, "agreements", "new", { permissions: [{ ...brief, scope: "full" }] }],
  [false, "agreements", "new", { active: false, permissions: [] }],
  [true, "agreements", "old", { active: undefined }],
  [true, "webhooks", "hook", { eventTypes: [] }],
  [true, "webhooks", "hook", { clientId: "" }],
  [false, "webhooks", "hook", { disabled: true }],
])("widens access is %s for %s/%s with %j", async (widens, kind, id, fields) => {
  const { changes } = await apply(edit(kind, id, fields), { validateOnly: true });
  expect(changes.map((one) => [one.kind, one.id, one.widensAccess ?? false])).toEqual([[kind, id, widens]]);
});

test("a fallback widens access when it begins to confirm that people exist", async () => {
  const { resourceType } = await server.admin.getResourceType({ id: "individual" });
  const set = async (onMissingConsent) =>
    (await apply({ resourceTypes: [{ ...resourceType, onMissingConsent }] })).changes;
  expect((await set("FALLBACK_DENY"))[0].widensAccess).toBeUndefined();
  expect((await set(undefined))[0].widensAccess).toBe(true);
});

test("a legal basis that is left out ends at once, and watchers hear of it", async () => {
  const [partner, person] = [await addPartner(server, legalBasis()), await addPerson(server)];
  const before = await check(partner, person);
  expect(before.reason).toBe("REASON_LEGAL_BASIS");
  const { client } = await server.admin.getClient({ id: partner.clientId });
  const { position } = await apply({ clients: [{ ...client, legalBasis: undefined, legalBasisReference: undefined }] });
  expect((await check(partner, person)).reason).toBe("REASON_NO_CONSENT");
  const stream = partner.watchEvents({ afterPosition: before.position });
  expect(await eventsThrough(stream, position)).toMatchObject([
    { type: "EVENT_TYPE_CLIENT_CHANGED", clientId: client.id },
  ]);
  stream.close();
});

test.each([
  [{ clients: [{ organizationId: "coop" }] }, "config.clients[0].id"],
  [{ policies: [{ displayName: "A", url: "https://example.org" }] }, "config.policies[0].id"],
  [{ organizations: [...base().organizations, ...base().organizations] }, "config.organizations[1].id"],
  [edit("clients", "app", { organizationId: "operator" }), "config.clients[0].organization_id"],
  [
    edit("clients", "app", { permissions: [brief, { ...brief, scope: "x" }] }),
    "config.clients[0].permissions[1].scope",
  ],
  [edit("resourceTypes", "harvest", { fields: [crop] }), "config.resource_types[0].fields"],
  [edit("agreements", "new", { compatibleAgreementId: "x" }), "config.agreements[0].compatible_agreement_id"],
  [edit("webhooks", "hook", { url: "http://127.0.0.1/other", clientId: "x" }), "config.webhooks[0].client_id"],
  [edit("webhooks", "hook", { url: "http://127.0.0.1/other?REDACTED" }), "config.webhooks[0].url"],
])("%j changes nothing, and fails at %s", async (config, field) => {
  const before = [await exported(), await countChanges()];
  await expect(apply({ purposes: [{ id: "lost" }], ...config })).rejects.toMatchObject({ metadata: { field } });
  expect([await exported(), await countChanges()]).toEqual(before);
});

test("the command gives the line of an error that the server finds", async () => {
  const text = "clients:\n  - id: late\n    organizationId: coop\n    purposes:\n      - advice\n      - gossip\n";
  const stderr = expect.stringMatching(/^consentd: f, line 6: clients\[0\].purposes\[1\]: .*gossip/);
  expect(await run(["apply", "f"], text)).toMatchObject({ status: 1, stdout: "", stderr, written: [] });
});

describe("new secrets", () => {
  const text = (id) => `clients: [{ id: ${id}, organizationId: coop, scopes: [access:check] }]`;

  /** Passes calls on to the server. The second ApplyConfig, which is the real one, meets `before` and `cut`. */
  async function runThroughProxy(id, { before = async () => {}, cut = false }) {
    let calls = 0;
    const proxy = createServer(async (incoming, outgoing) => {
      const isReal = incoming.url.endsWith("ApplyConfig") && ++calls === 2;
      const body = await buffer(incoming);
      if (isReal) await before();
      request(server.httpUrl + incoming.url, { method: "POST", headers: incoming.headers }, (reply) => {
        if (isReal && cut) reply.resume().on("end", () => outgoing.destroy());
        else reply.pipe(outgoing.writeHead(reply.statusCode, reply.headers));
      }).end(body);
    }).listen(0, "127.0.0.1");
    await once(proxy, "listening");
    return run(["apply", "f"], text(id), { url: `http://127.0.0.1:${proxy.address().port}` }).finally(() =>
      proxy.close(),
    );
  }

  test.each([
    ["f", "already exists"],
    ["no/such/folder", "no such file"],
  ])("that cannot go to %s stop the change", async (file, cause) => {
    const result = await run(["apply", "f", "--secrets-file", file], text("unsaved"));
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(cause) });
    await expect(server.admin.getClient({ id: "unsaved" })).rejects.toMatchObject({ reason: "NOT_FOUND" });
  });

  test("outlast a lost reply", async () => {
    const { status, stderr, written } = await runThroughProxy("cut", { cut: true });
    expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringContaining(written[0]) });
    expect(await getToken(server, JSON.parse(readFileSync(written[0], "utf8")).clients[0])).toBeTruthy();
  });

  test("are not kept for a client that someone else created meanwhile", async () => {
    const before = () => server.admin.createClient({ client: { id: "raced", organizationId: "coop" } });
    const stdout = expect.stringContaining("update clients/raced");
    expect(await runThroughProxy("raced", { before })).toMatchObject({ status: 0, stdout, written: [] });
  });

  test("come from the server once, unless the caller gives strong ones", async () => {
    const config = parse(text("direct"));
    const weak = { secrets: [{ kind: "clients", id: "direct", secret: "password" }] };
    await expect(apply(config, weak)).rejects.toMatchObject({ metadata: { field: "secrets[0].secret" } });
    expect((await apply(config, { validateOnly: true })).secrets).toBeUndefined();
    const { secrets, position } = await apply(config, { requestId: "once" });
    expect(await getToken(server, { clientId: "direct", clientSecret: secrets[0].secret })).toBeTruthy();
    expect(await apply(config, { requestId: "once" })).toEqual({ position });
  });
});

test("an agreement moves to its policy's new revision only when it changes too", async () => {
  const pin = async () => (await server.admin.getAgreement({ id: "new" })).agreement.policyRevisionId;
  const first = await pin();
  await apply({ ...base(), ...edit("policies", "notice", { version: "2" }) });
  expect(await pin()).toBe(first);
  await apply(edit("agreements", "new", { version: "2" }));
  expect(await pin()).toBe((await server.admin.getPolicy({ id: "notice" })).revision.id);
  expect(await pin()).not.toBe(first);
});

describe("an export", () => {
  const granted = async (on) => [
    (await on.admin.getClient({ id: "app" })).client.permissions[0].grantedMask,
    (await on.admin.getAgreement({ id: "new" })).agreement.permissions[0].grantedMask,
  ];
  let text = "";

  // What a file cannot say as it is stored: locks older than their scope, an old pin, and references to deleted items.
  beforeAll(async () => {
    const { admin } = server;
    const scopes = [{ name: "brief", fields: "crop,price" }];
    const gone = { name: "gone", fields: "price" };
    await apply({
      ...edit("resourceTypes", "harvest", { scopes: [...scopes, gone] }),
      policies: [{ id: "deleted", displayName: "Deleted", url: "https://example.org/0" }],
      agreements: [
        { id: "deleted", purpose: "Deleted" },
        {
          ...{ id: "orphan", purpose: "Orphan", active: false, policyId: "deleted", compatibleAgreementId: "deleted" },
          ...{ organizationTypes: ["ngo"], permissions: [{ ...brief, scope: "gone" }] },
        },
      ],
    });
    await apply({ ...edit("resourceTypes", "harvest", { scopes }), ...edit("policies", "notice", { version: "3" }) });
    await admin.deleteAgreement({ id: "deleted" });
    await admin.deletePolicy({ id: "deleted" });
    await addPartner(server, { ...legalBasis(), legalBasisExpireTime: inDays(9) });
    text = (await run(["export-config"])).stdout;
  });

  test("has no secrets or output-only fields, and fits the schema, as the demo's file does", async () => {
    expect(parse(text)).toEqual(await exported());
    expect(text).not.toMatch(/hunter|cds_|whsec_|etag|grantedMask|revision|createTime/i);
    const load = (path) => parse(readFileSync(join(checkout, path), "utf8"));
    const validate = new Ajv({ strict: true }).compile(load("gen/config.schema.json"));
    for (const file of [parse(text), load("examples/demo.yaml")]) expect(validate(file) || validate.errors).toBe(true);
    const wrong = [{ id: "a", scope: [] }, { id: "a", role: "boss" }, { id: "a", disabled: "no" }, {}];
    expect(wrong.filter((client) => validate({ clients: [client] }))).toEqual([]);
  });

  test("changes nothing and writes no entry", async () => {
    const count = await countChanges();
    expect(await run(["apply", "f", "--prune"], text)).toMatchObject({ status: 0, stdout: "No changes.\n" });
    expect(await apply(parse(text), { prune: true })).toEqual({});
    expect(await countChanges()).toBe(count);
    expect((await server.admin.getWebhook({ id: "hook" })).webhook.url).toBe(hookUrl());
  });

  test("and the file that came before it both keep what was locked", async () => {
    const { changes, warnings } = await apply(edit("clients", "app", { displayName: "Renamed" }));
    expect(changes[0].fields.map(({ name }) => name)).toEqual(["displayName"]);
    expect(warnings).toEqual([expect.stringContaining("app keep the fields")]);
    const app = parse(text).clients.find(({ id }) => id === "app");
    await apply({
      clients: [{ ...app, permissions: [...app.permissions, { resourceType: "individual", scope: "basic" }] }],
    });
    expect(await granted(server)).toEqual(["crop", "crop"]);
  });

  test("gives an empty deployment the same access, and holds back a webhook that lacks its secret", async () => {
    const result = await run(["apply", "f"], text, { on: empty });
    expect(result).toMatchObject({ status: 0, stdout: expect.stringContaining("hook stays disabled") });
    const config = parse(text);
    expect(await exported(empty)).toEqual({ ...config, webhooks: [{ ...config.webhooks[0], disabled: true }] });
    expect(await granted(empty)).toEqual(["crop", "crop"]);
    expect((await empty.admin.applyConfig({ config })).changes).toBeUndefined();
  });
});

test("missing items and keys are reported, and pruning disables every missing client but the caller", async () => {
  const partner = await addPartner(server);
  const config = edit("clients", "direct", { id: "direct", organizationId: "coop", scopes: ["access:check"] });
  const { changes, missing } = await apply(config);
  expect(changes).toBeUndefined();
  expect(missing).toContainEqual({ kind: "webhooks", ids: ["hook"] });
  expect(missing).toContainEqual({ kind: "clients", ids: expect.arrayContaining(["admin", partner.clientId]) });

  const pruned = await apply(config, { prune: true });
  expect(pruned.changes).toContainEqual(
    expect.objectContaining({ id: partner.clientId, action: "CONFIG_ACTION_PRUNE" }),
  );
  expect((await exported()).clients.filter(({ disabled }) => !disabled).map(({ id }) => id)).toEqual([
    "admin",
    "direct",
  ]);
  await server.admin.updateClient({ client: { id: partner.clientId }, updateMask: "disabled" });
  await expect(partner.listConsents()).rejects.toMatchObject({ reason: "INVALID_TOKEN" });
});

test("a file with too many items is told the limit, which counts all its lists together", async () => {
  const items = Array.from({ length: 5200 }, (_, i) => ({ id: `a${i}` }));
  const config = { organizationTypes: items, purposes: items };
  expect(await run(["apply", "f"], JSON.stringify(config))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("the file: at most 10000 items in all its lists"),
  });
  // At the limit it reaches the check of its ids.
  const full = { purposes: Array(10_000).fill({ id: "a" }) };
  await expect(apply(full)).rejects.toMatchObject({ metadata: { field: "config.purposes[1].id" } });
  await expect(apply({ ...full, policies: [{}] })).rejects.toMatchObject({ metadata: { field: "config" } });
});

test("the caller is locked out only on purpose, and never as the last administrator", async () => {
  const { client } = await server.admin.getClient({ id: "admin" });
  for (const [key, value] of Object.entries({ disabled: true, scopes: [], role: "ROLE_PARTNER" })) {
    const refused = { metadata: { field: expect.stringContaining("config.clients[0].") } };
    await expect(apply({ clients: [{ ...client, [key]: value }] })).rejects.toMatchObject(refused);
  }
  const resigned = { ...client, disabled: true };
  const last = { reason: "ILLEGAL_STATE", metadata: { field: "config.clients[0]" } };
  await expect(apply({ clients: [resigned] }, { allowLockout: true })).rejects.toMatchObject(last);

  const clients = [resigned, { ...client, id: "successor" }];
  await expect(apply({ clients })).rejects.toMatchObject({ message: expect.stringContaining("lock out") });
  const { secrets } = await apply({ clients }, { allowLockout: true });
  await expect(exported()).rejects.toMatchObject({ reason: "INVALID_TOKEN" });
  expect(await getToken(server, { clientId: "successor", clientSecret: secrets[0].secret })).toBeTruthy();
});
