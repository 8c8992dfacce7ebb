import { createConnectTransport } from "@connectrpc/connect-web";
import { createConsentdClient } from "../../src/client/index.ts";
import { addPartner, addPerson, giveConsent } from "../support/fixtures.ts";
import { startProxy } from "../support/proxy.ts";
import { eventually } from "../support/wait.ts";

export const about = (person, fields = {}) => ({ subject: person.subject, resourceType: "individual", ...fields });

/** A new partner, and a new person who has consented to it. */
export async function consented(server, terms = {}) {
  const [partner, person] = await Promise.all([addPartner(server), addPerson(server)]);
  return { partner, person, consent: await giveConsent(server, person, partner, terms) };
}

/** Opens clients and caches for the enclosing suite, and closes them after each test. */
export function useLibrary(server) {
  const opened = [];
  async function closeAll() {
    for (const close of opened.splice(0).reverse()) await close().catch(() => {});
  }
  afterEach(closeAll);
  afterAll(closeAll); // Jest runs no `afterEach` for concurrent tests.

  /** `routes` leads single RPCs through proxies, so that one can be stalled while the others flow. */
  function connect({ clientId, clientSecret }, { routes = {}, interceptors = [], ...options } = {}) {
    const to = (method) =>
      createConnectTransport({ baseUrl: routes[method.localName]?.url ?? server.httpUrl, interceptors });
    const transport = {
      unary: (method, ...rest) => to(method).unary(method, ...rest),
      stream: (method, ...rest) => to(method).stream(method, ...rest),
    };
    const client = createConsentdClient({ url: server.httpUrl, clientId, clientSecret, transport, ...options });
    opened.push(() => client.close());
    return client;
  }

  return {
    connect,
    async proxy() {
      const proxy = await startProxy(server.httpUrl);
      opened.unshift(() => proxy.close());
      return proxy;
    },
    /** A cache that is ready, and `told`: all that its callbacks have been given since. */
    async open(caller, options = {}, connection = {}) {
      const told = { evictions: [], causes: [], events: [], errors: [] };
      const client = connect(caller, connection);
      const cache = client.openCache({
        onEvict: (eviction) => told.evictions.push(eviction),
        onEvictAll: (cause) => told.causes.push(cause),
        onEvent: (event) => told.events.push(event),
        onError: (error) => told.errors.push(error),
        ...options,
      });
      await cache.ready();
      told.causes.length = 0;
      const heard = (type) => eventually(() => expect(told.events.map((event) => event.type)).toContain(type));
      return { client, cache, told, heard };
    },
  };
}

/** Checks until the answer is in the cache, and returns it. */
export async function warm(cache, check) {
  const access = await cache.check(check);
  expect(await cache.check(check)).toBe(access);
  return access;
}

export async function reportedUses(reader, filter = {}) {
  const request = { kind: "ENTRY_KIND_REPORTED_USE", oldestFirst: true, pageSize: 1000, ...filter };
  return (await reader.listEntries(request)).entries ?? [];
}

export const totalOf = (entries) => entries.reduce((sum, { reportedUse }) => sum + reportedUse.count, 0);
