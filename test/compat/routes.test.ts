import { surfaces } from "../../src/compat/index.ts";
import { entriesAfter, headOf } from "../guarantees/ledger.ts";
import { addPartner, addPerson, partnerScopes, signIn } from "../support/fixtures.ts";
import { addApp, boundToken, revokeToken } from "../support/oauth.ts";
import { rest } from "../support/rest.ts";
import { getToken, useServer } from "../support/server.ts";
import { addWorld, requestsFor, withheld } from "./world.ts";

// These walk the list that the server mounts. A new route fails here until world.ts can make a request that it accepts.

const server = useServer({ args: ["--webhook-ranges", "127.0.0.1/32"] });
const routes = surfaces.flatMap(({ prefix, routes, credential }) =>
  routes.map(({ method, path, open }) => ({ method, path: prefix + path, open, credential })),
);
const personal = [...withheld, "Wilhelmina", "Fictional"];
const cast = {};

beforeAll(async () => {
  await server.admin.createExtension({ extension: { id: "farmer" } });
  const [holder, rival, neighbour] = await Promise.all([addPartner(server), addApp(server), addPerson(server)]);
  const bound = await boundToken(server, neighbour, rival, { scope: "individual:full" });
  const revoked = await getToken(server, server.adminCredentials);
  await revokeToken(server, server.adminCredentials, revoked);
  Object.assign(cast, {
    holder,
    unchanging: await addWorld(server, holder),
    // With no legal basis, so that it too may read nothing personal.
    controller: await addPartner(server, { role: "ROLE_CONTROLLER", scopes: [...partnerScopes, "admin"] }),
    noCredential: [undefined, "cdt_unknown", revoked, bound.refreshToken, server.adminCredentials.clientSecret],
    wrongScope: await addPartner(server, { role: "ROLE_CONTROLLER", scopes: ["events:watch"] }),
    outsiders: { rival, bound, neighbour: await signIn(server, neighbour) },
  });
});

test("the only route that takes no token is the one that issues them", () => {
  expect(routes.filter(({ open }) => open).map(({ path }) => path)).toEqual(["/api/v2/spp/oauth/token"]);
});

test.each(routes.filter(({ open }) => !open))(
  "$method $path needs its credential, keeps others' affairs from a caller, and releases no withheld field",
  async ({ method, path, credential }) => {
    const setting = path.includes("/config/") ? undefined : cast.unchanging;
    const world = method === "GET" ? cast.unchanging : await addWorld(server, cast.holder, setting);
    const requests = requestsFor(world, method, path);
    const send = (as, { url, ...sent } = requests[0]) => rest(server, method, url, { as, ...sent });

    /** Sends a request, and expects its reply to hold none of `hidden` that the request did not. */
    async function expectHidden(who, as, request, hidden) {
      const reply = await send(as, request);
      const [sent, shown] = [JSON.stringify(request), reply.text + JSON.stringify([...reply.headers])];
      const leaked = hidden.filter((value) => shown.includes(value) && !sent.includes(value));
      expect({ who, leaked, failed: reply.status >= 500 }).toEqual({ who, leaked: [], failed: false });
      return reply;
    }

    const start = await headOf(server);
    for (const as of cast.noCredential) expect((await send(as)).status).toBe(401);
    expect((await send(cast.wrongScope)).status).toBe(credential === "subject" ? 401 : 403);

    for (const [who, as] of Object.entries(cast.outsiders)) {
      // By a write that names nobody, a subject rightly answers for themselves.
      const forSelf = (request) =>
        method !== "GET" && !world.affairs.some((id) => JSON.stringify(request).includes(id));
      const aimed = requests.filter(
        (request) => !(who === "neighbour" && path.includes("/record/") && forSelf(request)),
      );
      for (const request of aimed) await expectHidden(who, as, request, [...personal, ...world.affairs, "Witnessed"]);
    }
    expect((await entriesAfter(server, start)).filter(({ kind }) => kind === "ENTRY_KIND_CHANGE")).toEqual([]);

    // The evidence is the controller's, which recorded the consent.
    for (const request of requests) await expectHidden("holder", cast.holder, request, [...withheld, "Witnessed"]);

    // The same request works for its owner, so the refusals above were not for its shape.
    const owner = credential === "subject" ? world.self : cast.controller;
    const { status, text } = await expectHidden("owner", owner, requests[0], [...personal, world.externalId]);
    expect(status < 300 || text).toBe(true);
  },
);
