import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { create, fromJson, toJson } from "@bufbuild/protobuf";
import { Code } from "@connectrpc/connect";
import { jest } from "@jest/globals";
import { build } from "esbuild";
import { AdminService } from "../../gen/consentd/v1/admin_service_pb.ts";
import { AuditService } from "../../gen/consentd/v1/audit_service_pb.ts";
import { CheckAccessRequestSchema, ConsentService } from "../../gen/consentd/v1/consent_service_pb.ts";
import { EventSchema } from "../../gen/consentd/v1/event_pb.ts";
import { IndividualSchema } from "../../gen/consentd/v1/individual_pb.ts";
import { RegistryService } from "../../gen/consentd/v1/registry_service_pb.ts";
import { findBehalfFields } from "../../src/client/behalf.ts";
import { toEviction } from "../../src/client/evictions.ts";
import {
  createConsentdClient,
  Decision,
  DenialCause,
  EventType,
  reasonOf,
  releaseMessage,
  releaseObject,
} from "../../src/client/index.ts";
import { scratchDir } from "../support/cli.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  inDays,
  permission,
  signIn,
} from "../support/fixtures.ts";
import { getToken, postForm, useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";
import { about, consented, reportedUses, totalOf, useLibrary, warm } from "./helpers.ts";

const server = useServer({ args: ["--demo"] });
const { connect, open, proxy } = useLibrary(server);
afterEach(() => jest.restoreAllMocks());

describe("typed clients", () => {
  test("a stream keeps no message that its reader has let go", async () => {
    const { partner } = await consented(server);
    for (let i = 0; i < 3; i++) await giveConsent(server, await addPerson(server), partner);
    const stream = connect(partner).consent.listAllowedSubjects({ resourceType: "individual", pageSize: 1 });
    const messages = stream[Symbol.asyncIterator]();
    const take = async () => new WeakRef((await messages.next()).value);
    const [, firstPage] = [await take(), await take(), await take(), await take()];
    setFlagsFromString("--expose-gc");
    const collectGarbage = runInNewContext("gc");
    await eventually(() => {
      collectGarbage();
      expect(firstPage.deref()).toBeUndefined();
    });
    await messages.return();
  });

  function countTokenFetches() {
    const spy = jest.spyOn(globalThis, "fetch");
    return () => spy.mock.calls.filter(([url]) => String(url).endsWith("/oauth/token")).length;
  }

  test("share one token fetch, and one more when it is revoked or old", async () => {
    const { partner, person } = await consented(server);
    let token: string;
    const noteToken = (next) => (request) => {
      token = request.header.get("authorization").slice("Bearer ".length);
      return next(request);
    };
    const fetches = countTokenFetches();
    const client = connect(partner, { interceptors: [noteToken] });
    const readMany = () =>
      Promise.all([1, 2, 3, 4].map(() => client.registry.getIndividual({ subject: person.subject })));
    expect((await readMany())[3].individual.name.given).toBe("Ada");
    expect(fetches()).toBe(1);

    await postForm(server, "/oauth/revoke", partner, { token });
    await readMany();
    expect(fetches()).toBe(2);

    await postForm(server, "/oauth/revoke", partner, { token });
    expect((await Array.fromAsync(client.audit.exportEntries({}))).length).toBeGreaterThan(0);
    expect(fetches()).toBe(3);

    const now = Date.now.bind(Date);
    jest.spyOn(Date, "now").mockImplementation(() => now() + 86_400_000);
    await readMany();
    expect(fetches()).toBe(4);
  });

  test("try a token function's second token, and no third", async () => {
    const token = jest.fn((refused) => (refused ? "cdt_second" : "cdt_first"));
    const client = createConsentdClient({ url: server.httpUrl, token });
    expect(reasonOf(await failureOf(client.admin.listPurposes({})))).toBe("INVALID_TOKEN");
    expect(token.mock.calls).toEqual([[undefined], ["cdt_first"]]);

    token.mockImplementation(async (refused) => (refused ? server.admin.token : "cdt_first"));
    expect((await client.admin.listPurposes({})).purposes.length).toBeGreaterThan(0);
    await client.close();
    expect((await failureOf(client.admin.listPurposes({}))).code).toBe(Code.Canceled);
  });

  test("say what is wrong with a secret or an option, and keep a deadline while waiting for a token", async () => {
    const partner = await addPartner(server);
    const refused = await failureOf(connect({ ...partner, clientSecret: "cds_wrong" }).audit.listEntries({}));
    expect(refused.code).toBe(Code.Unauthenticated);
    expect(refused.message).not.toContain("cds_wrong");
    expect(() => createConsentdClient({ url: "localhost", token: () => "" })).toThrow(/^url:/);
    expect(() => connect(partner).openCache({ maxLagMs: Number.NaN })).toThrow(/^maxLagMs:/);
    expect(() => connect(partner).openCache({ onEvict() {} })).toThrow(/^onEvictAll:/);

    const silent = await proxy();
    silent.stall();
    const waiting = connect(partner, { url: silent.url }).audit.listEntries({}, { timeoutMs: 50 });
    expect((await failureOf(waiting)).code).toBe(Code.DeadlineExceeded);
  });
});

describe("checking on another's behalf", () => {
  test("is never answered with the controller's own access, however the other is left out", async () => {
    const [controller, person, partner] = await Promise.all([
      addController(server),
      addPerson(server),
      addPartner(server),
    ]);
    const { client, cache } = await open(controller);
    await warm(cache, about(person));
    const ways = [
      (check) => cache.check(check),
      (check) => client.consent.checkAccess(check),
      (check) => client.consent.explainAccess(check),
      (check) => client.consent.batchCheckAccess({ checks: [about(person), check] }),
    ];
    const slips = [
      ...[undefined, null, false, []].flatMap((value) => [{ accessToken: value }, { clientId: value }]),
      ...["access_token", "accesToken", "token", "client_id", "clientID"].map((key) => ({ [key]: partner.token })),
    ];
    for (const slip of slips) {
      for (const check of [about(person, slip), { ...create(CheckAccessRequestSchema, about(person)), ...slip }]) {
        for (const ask of ways) {
          const message = expect.stringContaining(`${Object.keys(slip)[0]}: `);
          const failure = await failureOf(ask(check));
          expect([failure.code, failure.rawMessage]).toEqual([Code.InvalidArgument, message]);
          expect(failure.message).not.toContain(partner.token);
        }
      }
    }
    for (const slip of [{ clientId: "" }, { clientId: controller.clientId, accessToken: partner.token }]) {
      for (const ask of ways.slice(0, 3)) {
        expect((await failureOf(ask(about(person, slip)))).code).toBe(Code.InvalidArgument);
      }
    }
    expect((await failureOf(cache.check(about(person, { accessToken: "" })))).code).toBe(Code.InvalidArgument);

    const checks = [{ accessToken: "" }, { clientId: "" }, { clientId: partner.clientId, accessToken: undefined }, {}];
    const { results } = await client.consent.batchCheckAccess({ checks: checks.map((one) => about(person, one)) });
    expect(results.map(({ result }) => result.value)).toMatchObject([
      { decision: Decision.DENY, denialCause: DenialCause.TOKEN_NOT_LIVE },
      { reason: "INVALID_FIELD" },
      { decision: Decision.MINIMAL },
      { decision: Decision.ALLOW },
    ]);
  });

  test("is refused by a call that cannot do it, and in a header", async () => {
    const [controller, { subject }] = await Promise.all([addController(server), addPerson(server)]);
    const { consent, registry, audit } = connect(controller);
    const headers = { Authorization: "Bearer cdt_partner" };
    for (const [key, call] of [
      ["accessToken", () => registry.getIndividual({ subject, accessToken: "cdt_partner" })],
      ["client_id", () => registry.searchIndividuals({ name: "Ada", client_id: "partner" })],
      ["clientId", () => Array.fromAsync(registry.exportSubjectData({ subject, clientId: "partner" }))],
      ["accessToken", () => consent.batchCheckAccess({ checks: [about({ subject })], accessToken: "cdt_partner" })],
      ["clientId", () => audit.reportAccess({ uses: [], clientId: "partner" })],
      ["authorization", () => consent.checkAccess(about({ subject }), { headers })],
      ["authorization", () => registry.getIndividual({ subject }, { headers })],
      ["authorization", () => Array.fromAsync(registry.exportSubjectData({ subject }, { headers }))],
    ]) {
      expect((await failureOf(call())).rawMessage).toMatch(new RegExp(`^${key}: `));
    }
    expect((await audit.listEntries({ clientId: undefined })).entries).not.toEqual([]);
  });

  test("is refused by the server when a controller's JSON has null for the other", async () => {
    const [{ partner, person }, controller] = await Promise.all([consented(server), addController(server)]);
    async function post({ token }, rpc, request) {
      const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
      const url = `${server.httpUrl}/consentd.v1.ConsentService/${rpc}`;
      const reply = await (await fetch(url, { method: "POST", headers, body: JSON.stringify(request) })).json();
      return reply.access?.reason ?? reply.message;
    }
    const nulls = { clientId: null, accessToken: null };
    for (const slip of [{ accessToken: null }, { access_token: null }, { clientId: null }, nulls]) {
      for (const rpc of ["CheckAccess", "ExplainAccess"]) {
        expect(await post(controller, rpc, about(person, slip))).toMatch(/^(access_token|client_id): is null/);
      }
      const checks = [about(person), about(person, slip)];
      expect(await post(controller, "BatchCheckAccess", { checks })).toMatch(/^checks\[1\]\.\w+: is null/);
    }
    const shown = { clientId: null, accessToken: partner.token };
    expect(await post(controller, "CheckAccess", about(person, shown))).toBe("REASON_CONSENT");
    expect(await post(controller, "CheckAccess", about(person, { purpose: null }))).toBe("REASON_LEGAL_BASIS");
    expect(await post(partner, "CheckAccess", about(person, nulls))).toBe("REASON_CONSENT");
  });

  test("is guarded in every request: one that names a client declares the field optional, or is listed here", () => {
    const unguarded = [AdminService, AuditService, ConsentService, RegistryService]
      .flatMap(({ methods }) => methods)
      .filter(({ input }) =>
        input.fields.some(
          (one) => /^(client_id|access_token)$/.test(one.name) && !findBehalfFields(input).includes(one),
        ),
      );
    expect(unguarded.map(({ name }) => name)).toEqual([
      "CreateStaffSignInLink",
      "ListEntries",
      "GetExposureReport",
      "ListConsentRequests",
    ]);
  });
});

describe("an answer", () => {
  test("says why a client is not permitted, and the same whoever it is about", async () => {
    const ceiling = { permissions: [permission()], purposes: ["service_delivery", "audit"] };
    const [partner, disabled] = await Promise.all([addPartner(server, ceiling), addPartner(server)]);
    const [person, other] = await Promise.all([addPerson(server), addPerson(server)]);
    const [revoked, subject] = await Promise.all([getToken(server, partner), signIn(server, other)]);
    await postForm(server, "/oauth/revoke", partner, { token: revoked });
    await server.admin.updateClient({ client: { id: disabled.clientId, disabled: true }, updateMask: "disabled" });
    const dead = ["", "cdt_unknown", revoked, disabled.token, subject.token];
    for (const [caller, fields, cause] of [
      ...dead.map((accessToken) => [server.admin, { accessToken, purpose: "research" }, "TOKEN_NOT_LIVE"]),
      [server.admin, { clientId: disabled.clientId, purpose: "research" }, "CLIENT_DISABLED"],
      [server.admin, { accessToken: partner.token, purpose: "research" }, "PURPOSE_NOT_PERMITTED"],
      [partner, { purpose: "audit" }, "OUTSIDE_CEILING"],
      [subject, {}, "OTHER_SUBJECT"],
    ]) {
      const access = await check(caller, person, fields);
      expect(access).toMatchObject({ reason: "REASON_CLIENT_NOT_PERMITTED", denialCause: `DENIAL_CAUSE_${cause}` });
      const nobody = await check(caller, { subject: "urn:example:id|nobody" }, fields);
      expect(nobody).toEqual({ ...access, position: nobody.position });
      expect((await server.admin.replayDecision({ position: access.position })).access).toEqual(access);
    }
    expect(await check(partner, person)).not.toHaveProperty("denialCause");
  });

  test("is not given for a position that the ledger has not reached, and nothing is recorded", async () => {
    const { partner, person } = await consented(server);
    const reached = about(person, { minPosition: (await check(partner, person)).position });
    const ahead = about(person, { minPosition: "9223372036854775807" });
    const unknown = (field) => ({ reason: "POSITION_UNKNOWN", metadata: { field } });
    expect(await failureOf(partner.checkAccess(ahead))).toMatchObject(unknown("min_position"));
    expect(await failureOf(server.admin.explainAccess(ahead))).toMatchObject(unknown("min_position"));
    expect((await partner.batchCheckAccess({ checks: [reached, ahead] })).results).toMatchObject([
      { access: { decision: "DECISION_ALLOW" } },
      { error: unknown("checks[1].min_position") },
    ]);
    expect((await partner.listEntries({ kind: "ENTRY_KIND_DECISION" })).entries).toHaveLength(2);
  });

  test("names its resource type, which the mask helpers hold a value to", async () => {
    const { partner, person } = await consented(server);
    const { access } = await connect(partner).consent.checkAccess(about(person));
    const others = [
      await check(partner, { subject: "urn:example:id|nobody" }),
      (await partner.getIndividual({ subject: person.id })).access,
      (await server.admin.explainAccess(about(person))).access,
    ];
    for (const one of [access, ...others]) expect(one.resourceType).toBe("individual");

    const [own, harvest] = [{ resourceType: "individual" }, { resourceType: "harvest" }];
    expect(releaseObject(access, { name: "Ada", notes: "x" }, own)).toEqual({ name: "Ada" });
    expect(releaseObject(undefined, { name: "Ada" }, own)).toBeUndefined();
    expect(() => releaseObject(access, { name: "Maize" }, harvest)).toThrow('about "individual", not "harvest"');
    expect(() => releaseMessage(access, IndividualSchema, create(IndividualSchema), harvest)).toThrow(TypeError);
    expect(() => releaseObject({ ...access, resourceType: "" }, {}, own)).toThrow(TypeError);
    for (const slip of [{ resourceType: undefined }, { resource_type: "harvest" }, "harvest", null]) {
      expect(() => releaseObject(access, { name: "Maize" }, slip)).toThrow(/^resourceType: is missing/);
    }
  });
});

describe("the cache", () => {
  test("keeps checks apart, stays within its size, and hands out nothing that can be widened", async () => {
    const { partner, person } = await consented(server);
    const { cache } = await open(partner, { maxEntries: 2 });
    const request = about(person, { requestedMask: { paths: ["name"] } });
    const asked = cache.check(request);
    request.requestedMask.paths.push("active");
    const access = await asked;
    expect(access.allowedMask.paths).toEqual(["name"]);
    expect(() => access.allowedMask.paths.push("photo")).toThrow();
    expect(() => Object.assign(access, { allowedMask: { paths: ["photo"] } })).toThrow();

    expect((await warm(cache, request)).allowedMask.paths).toEqual(["active", "name"]);
    expect((await cache.check(about(person, { purpose: "research" }))).decision).toBe(Decision.DENY);
    await warm(cache, about(person));
    expect(cache.stats().entries).toBe(2);
  });

  test("outlives callbacks that throw, and takes up a wider consent", async () => {
    const { partner, person, consent } = await consented(server);
    const onEvict = () => {
      throw new Error("thrown");
    };
    const { cache, told } = await open(partner, { onEvict, onEvent: () => Promise.reject(new Error("rejected")) });
    await warm(cache, about(person));
    await giveConsent(server, person, partner, { permissions: [permission({ scope: "contact" })] });
    await server.admin.revokeConsent({ id: consent.id });
    await eventually(() => expect(told.errors).toHaveLength(4));
    expect(told.errors.map(({ message }) => message).sort()).toEqual(["rejected", "rejected", "thrown", "thrown"]);
    expect((await warm(cache, about(person))).scope).toBe("contact");
  });

  test("passes every check on to the server if it may not watch", async () => {
    const partner = await addPartner(server, { scopes: ["access:check"] });
    const person = await addPerson(server);
    await giveConsent(server, person, partner);
    const cache = connect(partner).openCache({ timeoutMs: 1000, onError() {} });
    expect((await failureOf(cache.ready())).message).toContain("events:watch");
    expect((await cache.check(about(person))).position).toBeLessThan((await cache.check(about(person))).position);
  });

  test("reads unknown events by what they name, and ignores consent requests", () => {
    const of = (type, names, own = "me") => toEviction(create(EventSchema, { type, ...names }), own);
    expect(of(99, { subjectId: "s" })).toMatchObject({ subjectId: "s" });
    expect(of(99, { clientId: "other" })).toMatchObject({ clientId: "other" });
    for (const names of [{}, { consentId: "c" }, { clientId: "me" }, { tokenId: "t" }]) {
      expect(of(99, names)).toBe("everything");
    }
    expect(of(EventType.TOKEN_REVOKED, { clientId: "me", tokenId: "t" })).toBe("everything");
    for (const type of [13, 14, 15, 16, 17]) expect(of(type, { subjectId: "s", clientId: "me" })).toBeUndefined();
  });
});

test("the mask helpers release the allowed fields, and nothing unless the decision is ALLOW", async () => {
  const permissions = [permission({ scope: "", fields: "birthDate,name.given,address.city" })];
  const { partner, person } = await consented(server, { permissions });
  const ask = async (who) => (await connect(partner).consent.checkAccess(about(who))).access;
  const [allow, minimal] = [await ask(person), await ask(await addPerson(server))];
  const message = fromJson(IndividualSchema, person.individual);
  const released = { birthDate: "1985-03-15", name: { given: "Ada" }, address: [{ city: "Sampleton" }] };

  expect(releaseObject(allow, person.individual)).toEqual(released);
  expect(releaseObject(allow, { birth_date: "1985-03-15", notes: "x" })).toEqual({ birth_date: "1985-03-15" });
  expect(toJson(IndividualSchema, releaseMessage(allow, IndividualSchema, message))).toEqual(released);
  expect(minimal).toMatchObject({ decision: Decision.MINIMAL, allowedMask: { paths: ["identifier"] } });
  for (const access of [minimal, undefined, { ...allow, decision: 9 }, { ...allow, allowedMask: { paths: [] } }]) {
    expect(releaseObject(access, person.individual)).toBeUndefined();
    expect(releaseMessage(access, IndividualSchema, message)).toBeUndefined();
  }
});

describe("ReportAccess", () => {
  const useOf = ({ position, subjectId }, fields = {}) => ({
    decisionPosition: position,
    subjectId,
    count: 3,
    firstTime: inDays(-1),
    lastTime: inDays(1),
    ...fields,
  });

  test("records a use once, even after the revocation, where the subject sees it", async () => {
    const { partner, person, consent } = await consented(server);
    const access = await check(partner, person);
    await server.admin.revokeConsent({ id: consent.id });
    const request = { uses: [useOf(access, { usedMask: "name.given" }), useOf(access)], requestId: "once" };
    const replies = await Promise.all([partner.reportAccess(request), partner.reportAccess(request)]);
    expect(replies[1]).toEqual(replies[0]);

    const entries = await reportedUses(await signIn(server, person));
    const { entry: decision } = await partner.getEntry({ position: access.position });
    expect(entries).toMatchObject([
      {
        clientId: partner.clientId,
        consentIds: [consent.id],
        purpose: "service_delivery",
        allowedMask: "name.given",
        reportedUse: { decisionPosition: access.position, count: 3, firstTime: decision.time },
      },
      { position: replies[0].position, allowedMask: access.allowedMask },
    ]);
    expect(Date.parse(entries[0].reportedUse.lastTime)).toBeLessThanOrEqual(Date.parse(entries[0].time));
  });

  test("rejects alike all that is not an allow given to the caller, and records the rest", async () => {
    const { partner, person } = await consented(server);
    const sibling = await addPartner(server, { organizationId: partner.organizationId });
    const [controller, stranger] = [await addController(server), await addPerson(server)];
    const own = await check(partner, person);
    const onBehalf = await check(controller, person, { clientId: partner.clientId });
    const { position: reported } = await partner.reportAccess({ uses: [useOf(own)] });
    const uses = [
      own,
      onBehalf,
      await check(sibling, person),
      await check(await signIn(server, person), person),
      { ...(await check(partner, stranger)), subjectId: stranger.id },
      { ...own, subjectId: stranger.id },
      { ...own, position: reported },
      { ...own, position: "9223372036854775807" },
    ].map((access) => useOf(access));

    expect((await partner.reportAccess({ uses })).rejectedIndexes).toEqual([1, 2, 3, 4, 5, 6, 7]);
    expect((await controller.reportAccess({ uses })).rejectedIndexes).toEqual([0, 2, 3, 4, 5, 6, 7]);
    expect((await reportedUses(partner)).map(({ clientId, actor }) => [clientId, actor])).toEqual([
      [partner.clientId, undefined],
      [partner.clientId, undefined],
      [partner.clientId, { clientId: controller.clientId }],
    ]);
    expect(await reportedUses(server.admin, { subject: stranger.id })).toEqual([]);
  });

  test("refuses a malformed batch whole, and takes a full one", async () => {
    const { partner, person } = await consented(server);
    const access = await check(partner, person);
    for (const [field, fields] of [
      ["count", { count: 0 }],
      ["decision_position", { decisionPosition: "0" }],
      ["subject_id", { subjectId: person.subject }],
      ["first_time", { firstTime: undefined }],
      ["last_time", { lastTime: inDays(-2) }],
      ["used_mask", { usedMask: "telecom" }],
      ["used_mask", { usedMask: "name.quillfeather" }],
    ]) {
      const failure = await failureOf(partner.reportAccess({ uses: [useOf(access), useOf(access, fields)] }));
      expect(failure).toMatchObject({ reason: "INVALID_FIELD", metadata: { field: `uses[1].${field}` } });
    }
    const uses = Array(1001).fill(useOf(access));
    expect((await failureOf(partner.reportAccess({ uses }))).reason).toBe("LIMIT_EXCEEDED");
    expect(await reportedUses(partner)).toEqual([]);
    await partner.reportAccess({ uses: uses.slice(1) });
    expect(totalOf(await reportedUses(partner))).toBe(3000);
  });
});

describe("as a package", () => {
  const alias = { "consentd/client": "./src/client/index.ts" };

  /** Runs a program that imports `consentd/client`, against the source and not an old build. */
  async function launch(entry, env) {
    const outfile = join(scratchDir(), "program.mjs");
    // Fastify is CommonJS, and requires Node's own modules.
    const banner = { js: 'const require = process.getBuiltinModule("module").createRequire(import.meta.url);' };
    await build({ ...entry, alias, banner, outfile, bundle: true, platform: "node", format: "esm" });
    const child = spawn(process.execPath, [outfile], { env, timeout: 40_000, killSignal: "SIGKILL" });
    const output = { stdout: "", stderr: "" };
    for (const name of ["stdout", "stderr"]) child[name].on("data", (text) => (output[name] += text));
    return { child, output, closed: once(child, "close") };
  }

  test("it bundles for a browser, with nothing of the server", async () => {
    const options = { bundle: true, platform: "browser", format: "esm", write: false, metafile: true };
    const { metafile } = await build({ entryPoints: ["src/client/index.ts"], ...options });
    const foreign = Object.keys(metafile.inputs).filter((path) => /^src\/(?!client\/)/.test(path));
    expect(foreign).toEqual(["src/decision/apply-mask.ts"]);
    expect(Object.values(metafile.outputs).flatMap(({ imports }) => imports)).toEqual([]);
  });

  test("it works over gRPC, and lets the process end once closed", async () => {
    const { partner, person } = await consented(server);
    const contents = `
      import { createGrpcTransport } from "@connectrpc/connect-node";
      import { createConsentdClient } from "consentd/client";
      const transport = createGrpcTransport({ baseUrl: "http://${server.grpcAddress}" });
      const client = createConsentdClient({ transport, token: () => process.env.TOKEN });
      const cache = client.openCache({ reportIntervalMs: 600_000, maxLagMs: 600_000, timeoutMs: 600_000 });
      await cache.ready();
      for (let i = 0; i < 5; i++) await cache.check(${JSON.stringify(about(person))});
      await client.close();
      await new Promise(setImmediate);
      console.log(process.getActiveResourcesInfo().filter((kind) => kind === "Timeout").length);`;
    const { output, closed } = await launch({ stdin: { contents, resolveDir: "." } }, { TOKEN: partner.token });
    expect([await closed, output]).toEqual([[0, null], { stdout: "0\n", stderr: "" }]);
    expect(totalOf(await reportedUses(partner))).toBe(4);
  });

  test("the example guards its own data", async () => {
    const env = { CONSENTD_URL: server.httpUrl, CONSENTD_DATA_DIR: server.dataDir, PORT: "0" };
    const { child, output, closed } = await launch({ entryPoints: ["examples/contacts-service.js"] }, env);
    const clientId = "demo-pantry-app";
    try {
      const url = await eventually(() => /Listening on (\S+)/.exec(output.stdout)[1]);
      const clientSecret = JSON.parse(readFileSync(join(server.dataDir, "demo.json"), "utf8"))[clientId];
      const token = await getToken(server, { clientId, clientSecret });
      async function get(path, shown = token) {
        const response = await fetch(`${url}/contacts/${path}`, { headers: { authorization: `Bearer ${shown}` } });
        return [response.status, await response.json()];
      }

      for (const _ of [1, 2, 3]) expect(await get("D-1")).toEqual([200, { name: { given: "Ada", family: "Example" } }]);
      expect(Object.keys((await get("D-2"))[1]).sort()).toEqual(["address", "name", "telecom"]);
      for (const path of ["D-3", "D-9"]) expect(await get(path)).toEqual([403, { error: "no consent" }]);
      expect([(await get("D-1", ""))[0], (await get("D-1", "cdt_no"))[0]]).toEqual([401, 401]);
      expect(await get("D-1?purpose=audit")).toEqual([403, { error: "your client may not ask this" }]);
      expect((await get("D-1?purpose=none"))[0]).toBe(400);

      const { consents } = await server.admin.listConsents({ subject: "urn:example:demo|D-1" });
      const { id } = consents.find(({ organizationIds }) => organizationIds?.includes("demo-pantry"));
      const { position } = await server.admin.revokeConsent({ id });
      await eventually(() => expect(output.stdout).toContain(`position ${position}\n`));
      expect(await get("D-1")).toEqual([403, { error: "consent was revoked" }]);
    } finally {
      child.kill("SIGTERM");
    }
    expect([await closed, output.stderr]).toEqual([[0, null], ""]);
    expect(totalOf(await reportedUses(server.admin, { clientId }))).toBe(2);
  });
});
