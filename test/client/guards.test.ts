import { once } from "node:events";
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { fromJson, toJson } from "@bufbuild/protobuf";
import { createClient } from "@connectrpc/connect";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { createConnectTransport } from "@connectrpc/connect-web";
import express from "express";
import Fastify from "fastify";
import { IndividualSchema } from "../../gen/consentd/v1/individual_pb.ts";
import { RegistryService } from "../../gen/consentd/v1/registry_service_pb.ts";
import { Code, createGuardInterceptor, EventType, guardRoute } from "../../src/client/index.ts";
import { addController, addPartner, addPerson } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";
import { consented, useLibrary } from "./helpers.ts";

const server = useServer();
const { open, proxy } = useLibrary(server);
const listeners = [];
afterEach(() => {
  for (const listener of listeners.splice(0)) listener.close().closeAllConnections();
});

async function listen(handler) {
  const listener = createServer(handler).listen(0, "127.0.0.1");
  listeners.push(listener);
  await once(listener, "listening");
  return `http://127.0.0.1:${listener.address().port}`;
}

const row = { name: { given: "Ada" }, telecom: [{ value: "withheld" }], caseNotes: "withheld" };
const masked = { name: { given: "Ada" } };

const frameworks = {
  async Fastify(handler) {
    const app = Fastify();
    // Lets `load` reach the reply, as `request.res` does in Express.
    app.addHook("onRequest", async (request, reply) => {
      request.res = reply.header("x-earlier", "kept");
    });
    app.addHook("onSend", () => new Promise((resolve) => setImmediate(resolve)));
    await app.get("/:id", handler).ready();
    return listen(app.routing);
  },
  Express(handler) {
    const earlier = (_, response, next) => response.header("x-earlier", "kept") && next();
    return listen(express().use(earlier).get("/:id", handler));
  },
};

describe.each(Object.keys(frameworks))("the guard of a route in %s", (framework) => {
  async function setUp({ caller = addController(server), connection = {} } = {}) {
    const world = await consented(server);
    const opened = await open(await caller, {}, connection);
    const state = { load: () => row, loads: 0, extra: {}, errors: [] };
    const handler = guardRoute(opened.cache, {
      check: ({ params, query }) => ({
        subject: params.id,
        resourceType: "individual",
        purpose: query.purpose,
        ...state.extra,
      }),
      load(request) {
        state.loads++;
        return state.load(request);
      },
      onError: (error) => state.errors.push(error),
    });
    const url = await frameworks[framework](handler);
    const send = (path = world.person.id, authorization = `Bearer ${world.partner.token}`) =>
      fetch(`${url}/${path}`, { headers: authorization ? { authorization } : {} });
    async function get(...args) {
      const response = await send(...args);
      return [response.status, await response.json()];
    }
    return { ...world, ...opened, state, send, get };
  }

  test("masks what is loaded, until the consent is revoked", async () => {
    const { state, send, get, consent, heard } = await setUp();
    expect(await get()).toEqual([200, masked]);
    expect(Object.fromEntries((await send()).headers)).toMatchObject({
      "cache-control": "no-store",
      "x-earlier": "kept",
    });
    for (const [loaded, answer] of [
      [
        [row, { caseNotes: "withheld" }],
        [200, [masked]],
      ],
      [[], [200, []]],
      [null, [404, { error: "not found" }]],
    ]) {
      state.load = async () => loaded;
      expect(await get()).toEqual(answer);
    }
    await server.admin.revokeConsent({ id: consent.id });
    await heard(EventType.CONSENT_REVOKED);
    expect(await get()).toEqual([403, { error: "consent was revoked" }]);
    expect(state.errors).toEqual([]);
  });

  test("refuses without loading, though the service itself could read everyone", async () => {
    const { state, send, get, person } = await setUp();
    for (const authorization of ["", "Bearer", "Basic YTpi", "Bearer cdt_unknown"]) {
      const { status, headers } = await send(person.id, authorization);
      expect([status, headers.get("www-authenticate")]).toEqual([401, "Bearer"]);
    }
    for (const path of [(await addPerson(server)).id, "urn:example:id%7Cnobody"]) {
      expect(await get(path)).toEqual([403, { error: "no consent" }]);
    }
    expect(await get(`${person.id}?purpose=audit`)).toEqual([403, { error: "your client may not ask this" }]);
    for (const path of ["a%7C%00", `${person.id}?purpose=none`, `${person.id}?purpose=service_delivery&purpose=a`]) {
      expect((await get(path))[0]).toBe(400);
    }
    state.extra = { accessToken: undefined };
    expect((await get())[0]).toBe(500);
    expect(state.loads).toBe(0);
  });

  test("answers 503 when consentd is away, or refuses the service itself", async () => {
    const away = await proxy();
    away.down();
    for (const options of [{ connection: { routes: { checkAccess: away } } }, { caller: addPartner(server) }]) {
      const { state, get } = await setUp(options);
      expect([(await get())[0], state.loads, state.errors.length]).toEqual([503, 0, 1]);
    }
  });

  test("lets nothing out that `load` writes or throws", async () => {
    const { state, send, get } = await setUp();
    const text = JSON.stringify(row);
    const raw = ({ res }) => res.raw ?? res;
    for (const [status, load] of [
      [500, ({ res }) => res.send(row)],
      [500, (request) => raw(request).writeHead(200, { "x-row": text }).end(text) && row],
      [500, (request) => raw(request).write(text) && row],
      [200, (request) => raw(request).setHeader("x-row", text) && row],
      [500, (request) => void Readable.from([text]).pipe(raw(request))],
      [500, () => text],
      [500, () => ({ name: { given: 1n } })],
      [500, () => Promise.reject(new Error(text))],
      [409, () => Promise.reject(Object.assign(new Error(text), { statusCode: 409 }))],
    ]) {
      state.load = load;
      const response = await send();
      expect(`${[...response.headers]} ${await response.text()}`).not.toContain("withheld");
      expect([String(load), response.status]).toEqual([String(load), status]);
    }
    expect(state.errors[0].message).toMatch(/^load: wrote to the reply/);
    state.load = () => row;
    expect(await get()).toEqual([200, masked]);
  });
});

describe("the guard of a Connect service", () => {
  const check = ({ subject }) => ({ subject, resourceType: "individual" });
  const individual = fromJson(IndividualSchema, { ...masked, birthDate: "1985-03-15" });
  const asJson = (message) => toJson(IndividualSchema, message);

  /** consentd's own messages stand in for those of a user's service. */
  async function setUp(guards, handlers, connection = {}) {
    const world = await consented(server);
    const opened = await open(await addController(server), {}, connection);
    const interceptors = [createGuardInterceptor(opened.cache, RegistryService, guards, { onError() {} })];
    const routes = (router) => router.service(RegistryService, handlers, { interceptors });
    const baseUrl = await listen(connectNodeAdapter({ routes }));
    const service = createClient(RegistryService, createConnectTransport({ baseUrl }));
    const as = (token = world.partner.token) => ({ headers: { authorization: `Bearer ${token}` } });
    return { ...world, ...opened, service, as, request: { subject: world.person.id } };
  }

  test("masks the field that holds the data, drops the rest, and refuses a method that it was not told of", async () => {
    let calls = 0;
    const reply = () => ++calls && { individual, access: { purpose: "withheld" } };
    const { service, as, request } = await setUp(
      {
        getIndividual: { check, field: "individual" },
        createIndividual: { check: () => check(request) },
        searchIndividuals: "unguarded",
      },
      {
        getIndividual: reply,
        createIndividual: reply,
        updateIndividual: reply,
        searchIndividuals: () => ({ nextPageToken: "open" }),
      },
    );
    for (const [code, call] of [
      [Code.Unauthenticated, () => service.getIndividual(request)],
      [Code.Unauthenticated, () => service.getIndividual(request, as("cdt_unknown"))],
      [Code.PermissionDenied, () => service.getIndividual({ subject: "urn:example:id|nobody" }, as())],
      [Code.InvalidArgument, () => service.getIndividual({}, as())],
      [Code.PermissionDenied, () => service.updateIndividual({}, as())],
    ]) {
      expect((await failureOf(call())).code).toBe(code);
    }
    expect(calls).toBe(0);

    const got = await service.getIndividual(request, as());
    expect([asJson(got.individual), got.access]).toEqual([masked, undefined]);
    expect((await service.createIndividual({}, as())).individual).toBeUndefined();
    expect((await service.searchIndividuals({})).nextPageToken).toBe("open");
  });

  test("masks each message of a stream, and ends it at a revocation", async () => {
    // Stands in for a stream of individuals, which consentd's own services lack.
    const method = { ...RegistryService.method.exportSubjectData, output: IndividualSchema };
    const Service = { ...RegistryService, methods: [method], method: { exportSubjectData: method } };
    const { partner, person, consent } = await consented(server);
    const { cache, heard } = await open(await addController(server));
    async function* exportSubjectData({ subject }) {
      expect(subject).toBe(person.id);
      yield individual;
      await server.admin.revokeConsent({ id: consent.id });
      await heard(EventType.CONSENT_REVOKED);
      yield individual;
    }
    const interceptors = [createGuardInterceptor(cache, Service, { exportSubjectData: { check } })];
    const routes = (router) => router.service(Service, { exportSubjectData }, { interceptors });
    const service = createClient(
      Service,
      createConnectTransport({ baseUrl: await listen(connectNodeAdapter({ routes })) }),
    );

    const headers = { authorization: `Bearer ${partner.token}` };
    const replies = service.exportSubjectData({ subject: person.id }, { headers })[Symbol.asyncIterator]();
    expect(asJson((await replies.next()).value)).toEqual(masked);
    expect((await failureOf(replies.next())).code).toBe(Code.PermissionDenied);
  });

  test("masks a list, and leaves out what has nothing left", async () => {
    const records = [{ id: "withheld" }];
    const { service, as, request } = await setUp(
      { listRecords: { check, field: "records" } },
      { listRecords: () => ({ records, nextPageToken: "withheld" }) },
    );
    expect(await service.listRecords(request, as())).toMatchObject({ records: [], nextPageToken: "" });
  });

  test("answers UNAVAILABLE when consentd is away", async () => {
    const away = await proxy();
    away.down();
    const handlers = { getIndividual: () => ({ individual }) };
    const { service, as, request } = await setUp({ getIndividual: { check } }, handlers, {
      routes: { checkAccess: away },
    });
    expect((await failureOf(service.getIndividual(request, as()))).code).toBe(Code.Unavailable);
  });

  test("says at the start what is wrong with its entries", () => {
    for (const [guards, message] of [
      [{ getPerson: { check } }, /^getPerson: /],
      [{ getIndividual: {} }, /^getIndividual.check: /],
      [{ listRecords: { check, field: "nextPageToken" } }, /^listRecords.field: /],
    ]) {
      expect(() => createGuardInterceptor({}, RegistryService, guards)).toThrow(message);
    }
  });
});
