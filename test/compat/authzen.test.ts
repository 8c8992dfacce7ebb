import { limits } from "../../src/common/limits.ts";
import { entriesAfter, headOf, whenBlocked, withHeadLocked } from "../guarantees/ledger.ts";
import { addPartner, addPerson, check, giveConsent, permission } from "../support/fixtures.ts";
import { addApp, boundToken } from "../support/oauth.ts";
import { rest } from "../support/rest.ts";
import { useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";

const server = useServer({ args: ["--log-level", "debug"] });
let [partner, yes, also, never, withdrawn] = [];

beforeAll(async () => {
  partner = await addPartner(server, { purposes: ["service_delivery", "research"] });
  [yes, also, never, withdrawn] = await Promise.all([1, 2, 3, 4].map(() => addPerson(server)));
  const [{ id }] = await Promise.all([withdrawn, yes, also].map((person) => giveConsent(server, person, partner)));
  await server.admin.revokeConsent({ id });
});

const post = (path, as, body, headers = {}) => rest(server, "POST", `/access/v1/${path}`, { as, body, headers });
const about = (person) => ({ resource: { type: "individual", id: person.subject } });
const reading = (client) => ({ subject: { type: "client", id: client.clientId }, action: { name: "read" } });
const question = (person, rest = {}) => ({ ...reading(partner), ...about(person), ...rest });
const decisionsIn = ({ body }) => body.evaluations.map(({ decision }) => decision);

/** A reply, with the entries that it put on the ledger. */
async function recording(send) {
  const start = await headOf(server);
  return { ...(await send()), entries: await entriesAfter(server, start) };
}

describe("an evaluation", () => {
  test("is true for an allow, says which fields, and is on the ledger", async () => {
    const context = { purpose: "service_delivery", fields: ["name", "telecom"] };
    const { body, headers, entries } = await recording(() => post("evaluation", partner, question(yes, { context })));
    expect(headers.get("content-type")).toMatch(/^application\/json/);
    expect(entries).toHaveLength(1);
    expect(body).toEqual({
      decision: true,
      context: {
        fields: ["name"],
        withheld_fields: ["telecom"],
        expire_time: new Date((await check(partner, yes)).expireTime).toISOString(),
        resource_id: yes.id,
        reason: "CONSENT",
        purpose: "service_delivery",
        position: String(entries[0].position),
      },
    });
  });

  test("is false for MINIMAL and DENY, and names no field or person", async () => {
    expect((await check(partner, never)).decision).toBe("DECISION_MINIMAL");
    for (const [sent, reason] of [
      [question(never), "NO_CONSENT"],
      [question(withdrawn), "REVOKED"],
      [question({ subject: "urn:example:id|nobody" }), "UNKNOWN_SUBJECT"],
      [question(yes, { context: { purpose: "research" } }), "PURPOSE_MISMATCH"],
    ]) {
      const { status, body } = await post("evaluation", partner, sent);
      const context = { reason, purpose: expect.any(String), position: expect.any(String) };
      expect([status, body]).toEqual([200, { decision: false, context }]);
    }
  });

  test("of a write needs consent to provide", async () => {
    const person = await addPerson(server);
    const write = async () => (await post("evaluation", partner, question(person, { action: { name: "write" } }))).body;
    await giveConsent(server, person, partner);
    expect((await write()).decision).toBe(false);
    const permissions = [permission({ operation: "OPERATION_PROVIDE", purposes: [] })];
    await giveConsent(server, person, partner, { permissions });
    expect((await write()).decision).toBe(true);
  });

  test("about another client or a token is only for a controller", async () => {
    const rival = await addPartner(server);
    for (const sent of [question(yes), question(yes, { subject: { type: "access_token", id: partner.token } })]) {
      expect((await post("evaluation", server.admin, sent)).body.decision).toBe(true);
      const { status, text } = await post("evaluation", rival, sent);
      expect([status, text]).toEqual([403, "subject.id: only a controller may ask on another's behalf"]);
    }
  });

  test("about a token is as narrow as the token, and a missing one never gets the gateway's own access", async () => {
    const [app, gateway] = await Promise.all([addApp(server), addPartner(server, { role: "ROLE_CONTROLLER" })]);
    await Promise.all([app, gateway].map((client) => giveConsent(server, also, client)));
    const { token } = await boundToken(server, yes, app);
    const ask = (person, id, type = "access_token") =>
      post("evaluation", gateway, question(person, { subject: { type, id } }));
    expect((await ask(yes, token)).body).toMatchObject({ decision: true, context: { client_id: app.clientId } });
    expect((await ask(also, token)).body.decision).toBe(false);
    expect((await ask(also, gateway.clientId, "client")).body.decision).toBe(true);
    for (const id of ["", "cdt_unknown"]) {
      expect((await ask(also, id)).body).toMatchObject({
        decision: false,
        context: { denial_cause: "TOKEN_NOT_LIVE" },
      });
    }
    for (const sent of [[null], [undefined], ["", "client"]]) expect((await ask(also, ...sent)).status).toBe(400);
  });

  test("ignores unknown fields, and optional ones that are null", async () => {
    const extra = { properties: { role: "admin" }, later: [1] };
    const sent = Object.fromEntries(Object.entries(question(yes)).map(([key, one]) => [key, { ...one, ...extra }]));
    for (const context of [{ time: "1985-10-26T01:22-07:00" }, null, { purpose: null, fields: null }]) {
      expect((await post("evaluation", partner, { ...sent, context, later: {} })).body.decision).toBe(true);
    }
  });

  test.each([
    ["subject", { subject: undefined }],
    ["action", { action: undefined }],
    ["resource", { resource: undefined }],
    ["subject", { subject: "Private" }],
    ["subject.type", { subject: { id: "Private" } }],
    ["subject.type", { subject: { type: "user", id: "Private" } }],
    ["subject.id", { subject: { type: "client" } }],
    ["subject.id", { subject: { type: "client", id: "Private" } }],
    ["action.name", { action: {} }],
    ["action.name", { action: { name: 123 } }],
    ["action.name", { action: { name: "Private" } }],
    ["action.properties", { action: { name: "read", properties: "Private" } }],
    ["resource.type", { resource: { id: "a|Private" } }],
    ["resource.type", { resource: { type: "Private", id: "a|b" } }],
    ["resource.id", { resource: { type: "individual" } }],
    ["resource.id", { resource: { type: "individual", id: "Private" } }],
    ["resource.id", { resource: { type: "individual", id: "a|Private\0" } }],
    ["context", { context: [] }],
    ["context.purpose", { context: { purpose: "Private" } }],
    ["context.fields", { context: { fields: "name" } }],
    ["context.fields", { context: { fields: ["Private"] } }],
    ["context.fields", { context: { fields: Array(257).fill("name") } }],
  ])("with a bad %s is a 400 alone, and false in a batch (%#)", async (field, change) => {
    const sent = question(yes, change);
    const { status, text } = await post("evaluation", server.admin, sent);
    expect([status, text.split(": ")[0]]).toEqual([400, field]);
    expect(text).not.toContain("Private");
    const { body } = await post("evaluations", server.admin, { evaluations: [sent, question(yes)] });
    expect(body.evaluations).toMatchObject([
      { decision: false, context: { error: { status: 400, message: text } } },
      { decision: true },
    ]);
  });

  test("must be a JSON object, and say so", async () => {
    for (const [body, type] of [[""], ["[]"], ["null"], [question(yes), "text/plain"]]) {
      const { status, text } = await post("evaluation", partner, body, { "content-type": type ?? "application/json" });
      expect([status, text]).toEqual([400, expect.stringMatching(/^body: /)]);
    }
  });
});

describe("a batch", () => {
  const batch = (semantic, people, client = partner) => ({
    ...reading(client),
    options: { evaluations_semantic: semantic, another: true },
    evaluations: people.map(about),
  });

  test("takes defaults from the top, and an item's entity replaces its default whole", async () => {
    const evaluations = [
      {},
      { context: { fields: ["name"] } },
      { context: {}, ...about(withdrawn) },
      { resource: { id: also.id } },
      { subject: null },
      { subject: { type: "client", id: "admin" } },
      7,
    ];
    const sent = question(yes, { context: { purpose: "research" }, evaluations });
    expect((await post("evaluations", partner, sent)).body).toEqual({
      evaluations: [
        [false, { reason: "PURPOSE_MISMATCH" }],
        [true, { fields: ["name"], purpose: "service_delivery" }],
        [false, { reason: "REVOKED" }],
        [false, { error: { status: 400, message: "resource.type: is required" } }],
        [false, { error: { status: 400, message: expect.stringMatching(/^subject: /) } }],
        [false, { error: { status: 403, message: expect.stringMatching(/^subject.id: /) } }],
        [false, { error: { status: 400, message: "evaluation: must be a JSON object" } }],
      ].map(([decision, context]) => ({ decision, context: expect.objectContaining(context) })),
    });
  });

  test.each([[undefined], [[]]])("whose evaluations are %j is one evaluation", async (evaluations) => {
    expect((await post("evaluations", partner, question(yes, { evaluations }))).body.decision).toBe(true);
    expect((await post("evaluations", partner, { ...reading(partner), evaluations })).status).toBe(400);
  });

  test.each([
    [undefined, "ynyn", [true, false, true, false], 4],
    ["execute_all", "y!ny", [true, false, false, true], 3],
    ["deny_on_first_deny", "ynyy", [true, false], 2],
    ["deny_on_first_deny", "y!y", [true, false], 1],
    ["deny_on_first_deny", "yy", [true, true], 2],
    ["permit_on_first_permit", "n!yy", [false, false, true], 2],
    ["permit_on_first_permit", "nn", [false, false], 2],
  ])("under %s, of %s, records only the decisions that it returns", async (semantic, letters, decisions, recorded) => {
    const people = [...letters].map((letter) => ({ y: yes, n: never, "!": { subject: "malformed" } })[letter]);
    const reply = await recording(() => post("evaluations", partner, batch(semantic, people)));
    expect(decisionsIn(reply)).toEqual(decisions);
    const positions = reply.body.evaluations.flatMap(({ context }) => context.position ?? []);
    expect(positions).toHaveLength(recorded);
    expect(reply.entries.map(({ position }) => String(position))).toEqual(positions);
  });

  test("that stops early counts each item against the rate, and still returns the allows that it recorded", async () => {
    const limited = await addPartner(server, { organizationId: partner.organizationId, callsPerMinute: 2 });
    const send = () => post("evaluations", limited, batch("deny_on_first_deny", [yes, also, yes, also], limited));
    const reply = await send();
    expect(decisionsIn(reply)).toEqual([true, true, false]);
    expect(reply.body.evaluations[2].context.error.status).toBe(429);
    expect((await send()).status).toBe(429);
  });

  test("that stops early also stops when its caller has gone", async () => {
    const [start, leaving, id] = [await headOf(server), new AbortController(), crypto.randomUUID()];
    await withHeadLocked(server, async () => {
      fetch(`${server.httpUrl}/access/v1/evaluations`, {
        method: "POST",
        headers: { authorization: `Bearer ${partner.token}`, "content-type": "application/json", "x-request-id": id },
        body: JSON.stringify(batch("deny_on_first_deny", Array(50).fill(yes))),
        signal: leaving.signal,
      }).catch(() => {});
      await whenBlocked(server);
      leaving.abort();
      await eventually(() => expect(server.output.stderr).toContain(id));
    });
    // Further items would have been recorded beside these.
    for (let i = 0; i < 5; i++) await check(partner, never);
    expect((await headOf(server)) - start).toBeLessThanOrEqual(1 + 5);
  });

  test.each([
    ["evaluations", { evaluations: {} }],
    ["evaluations", { evaluations: Array(1001).fill({}) }],
    ["options.evaluations_semantic", { evaluations: [{}], options: { evaluations_semantic: "first" } }],
    ["action.name", { evaluations: [{}], action: {} }],
  ])("with a bad %s is refused whole (%#)", async (field, change) => {
    const { status, text, entries } = await recording(() => post("evaluations", partner, question(yes, change)));
    expect([status, text.split(": ")[0], entries]).toEqual([400, field, []]);
  });
});

describe("a resource search", () => {
  let [client, allowed] = [];
  const search = (rest = {}, as = client) =>
    post("search/resource", as, { ...reading(client), resource: { type: "individual" }, ...rest });
  const idsIn = ({ body }) => body.results.map(({ id }) => id);

  beforeAll(async () => {
    client = await addPartner(server, { purposes: ["service_delivery", "research"] });
    const people = await Promise.all([1, 2, 3, 4, 5, 6].map(() => addPerson(server)));
    const [{ id }] = await Promise.all(people.map((person) => giveConsent(server, person, client)));
    await server.admin.revokeConsent({ id });
    allowed = people
      .slice(1)
      .map(({ id }) => id)
      .sort();
  });

  test("finds those for whom an evaluation is true, with their fields, and ignores resource.id", async () => {
    const context = { fields: ["name", "telecom"] };
    const reply = await search({ context, resource: { type: "individual", id: 7 } });
    expect([reply.body.page, idsIn(reply)]).toEqual([{ next_token: "", count: 5 }, allowed]);
    const [resource] = reply.body.results;
    const { body } = await post("evaluation", client, { ...reading(client), resource, context });
    expect(resource.properties).toEqual({ fields: ["name"], expire_time: body.context.expire_time });
    expect(idsIn(await search({ context: { purpose: "research" } }))).toEqual([]);
  });

  test("records one page for each request, and keeps the first page's limit", async () => {
    const pages = [];
    for (let page = { limit: 2 }; page.token !== ""; ) {
      const reply = await recording(() => search({ page }));
      expect(reply.entries).toMatchObject([{ extract: { subjectCount: reply.body.page.count } }]);
      pages.push(idsIn(reply));
      page = { token: reply.body.page.next_token };
    }
    expect(pages).toEqual([allowed.slice(0, 2), allowed.slice(2, 4), allowed.slice(4)]);
  });

  test("leaves no stream open", async () => {
    for (let i = 0; i <= limits.extractsPerClient; i++) expect((await search({ page: { limit: 1 } })).status).toBe(200);
  });

  test("with a limit of 0 returns and records nobody", async () => {
    const { body, entries } = await recording(() => search({ page: { limit: 0 } }));
    expect([body.results, entries]).toEqual([[], []]);
    expect(body.page.next_token).not.toBe("");
  });

  test("about another client is only for a controller", async () => {
    expect(idsIn(await search({}, server.admin))).toEqual(allowed);
    expect(await search({}, partner)).toMatchObject({ status: 403, text: expect.stringMatching(/^subject.id: /) });
    expect((await search({ context: { purpose: "audit" } })).status).toBe(403);
  });

  test.each([
    ["subject.type", { subject: { type: "spaceship", id: "a" } }],
    ["subject.id", { subject: { type: "client", id: "nobody" } }],
    ["resource.type", { resource: { type: "spaceship" } }],
  ])("with an unknown %s finds nothing, and says why", async (field, change) => {
    const { status, body } = await search(change, server.admin);
    expect([status, body.results, body.context.error.message.split(": ")[0]]).toEqual([200, [], field]);
  });

  test("that is malformed, or changes between pages, is a 400", async () => {
    const token = (await search({ page: { limit: 2 } })).body.page.next_token;
    for (const [field, change] of [
      ["subject", { subject: undefined }],
      ["subject.id", { subject: { type: "client" } }],
      ["subject.type", { subject: { type: "access_token", id: client.token } }],
      ["resource.type", { resource: {} }],
      ["action.name", { action: { name: "write" } }],
      ["page.limit", { page: { limit: -1 } }],
      ["page.limit", { page: { limit: 1.5 } }],
      ["page.limit", { page: { token, limit: 3 } }],
      ["page.token", { page: { token: "made up" } }],
      ["page.token", { page: { token }, context: { purpose: "research" } }],
      ["subject.type", { page: { token }, subject: { type: "spaceship", id: "a" } }],
    ]) {
      const { status, text } = await search(change);
      expect([status, text.split(": ")[0]]).toEqual([400, field]);
    }
  });
});

test("every reply repeats X-Request-ID, and the log does not", async () => {
  const headers = { "x-request-id": "Private caf\xe9 #7" };
  const replies = [
    await post("evaluation", partner, question(yes), headers),
    await post("evaluation", partner, {}, headers),
    await post("evaluation", undefined, question(yes), headers),
    await post("search/action", partner, {}, headers),
    await rest(server, "GET", "/.well-known/authzen-configuration", { headers }),
  ];
  expect(replies.map((reply) => [reply.status, reply.headers.get("x-request-id")])).toEqual(
    [200, 400, 401, 404, 200].map((status) => [status, headers["x-request-id"]]),
  );
  await eventually(() => expect(server.output.stderr).toContain("authzen-configuration"));
  expect(server.output.stderr).not.toContain("Private");
});

test("the metadata needs no token, and names endpoints that answer", async () => {
  const { policy_decision_point, ...endpoints } = (await rest(server, "GET", "/.well-known/authzen-configuration"))
    .body;
  expect(policy_decision_point).toBe(server.httpUrl);
  expect(Object.keys(endpoints)).toEqual([
    "access_evaluation_endpoint",
    "access_evaluations_endpoint",
    "search_resource_endpoint",
  ]);
  for (const url of Object.values(endpoints)) {
    const path = url.replace(server.httpUrl, "");
    expect((await rest(server, "POST", path, { as: partner, body: question(yes) })).status).toBe(200);
  }
});
