import { readdirSync } from "node:fs";
import { create, getOption, hasOption } from "@bufbuild/protobuf";
import { auth } from "../../gen/consentd/v1/auth_pb.ts";
import { apiScopes } from "../../src/catalog/clients.ts";
import { addController, addPartner } from "../support/fixtures.ts";
import { getToken, useServer } from "../support/server.ts";
import { createTransport, protocols } from "../support/transports.ts";

// The RPCs come from the generated files, so a new service or method is covered with no change here.
const generated = new URL("../../gen/consentd/v1/", import.meta.url);
const methods = [];
for (const name of readdirSync(generated)) {
  const exported = Object.values(await import(new URL(name, generated).href));
  methods.push(...exported.filter((value) => value.kind === "service").flatMap((service) => service.methods));
}

const server = useServer();
const transports = {};
const tokens = { only: {}, allBut: {} };
let partner: Awaited<ReturnType<typeof addPartner>>;
let partnerScopes: string[];

beforeAll(async () => {
  for (const protocol of protocols) transports[protocol] = createTransport(protocol, server);
  const controller = await addController(server, { scopes: apiScopes });
  for (const scope of apiScopes) {
    tokens.only[scope] = await getToken(server, controller, { scope });
    const others = apiScopes.filter((other) => other !== scope);
    tokens.allBut[scope] = await getToken(server, controller, { scope: others.join(" ") });
  }
  partnerScopes = apiScopes.filter((scope) => !["admin", "signin:issue"].includes(scope));
  partner = await addPartner(server, { scopes: partnerScopes });
});
afterAll(() => {
  for (const transport of Object.values(transports)) transport.close();
});

/** "code reason" for an empty request, or "answered". */
async function outcome(protocol, method, token) {
  const sent = [method, create(method.input), token ? { authorization: `Bearer ${token}` } : {}];
  const closing = new AbortController();
  const transport = transports[protocol];
  try {
    await (method.methodKind === "unary" ? transport.unary(...sent) : transport.stream(...sent, closing.signal).next());
    return "answered";
  } catch ({ code, reason }) {
    return `${code} ${reason}`;
  } finally {
    closing.abort();
  }
}

test("the walk finds unary and streaming RPCs", () => {
  expect(methods.map(({ name }) => name)).toEqual(expect.arrayContaining(["CheckAccess", "WatchEvents", "GetEntry"]));
});

test.each(methods.map((method) => [method.name, method]))("%s admits only whom its rule names", async (_, method) => {
  expect(hasOption(method, auth)).toBe(true);
  const { scope, controllerOnly } = getOption(method, auth);
  expect(apiScopes).toContain(scope);
  const admitted = expect.not.stringMatching(/^(unauthenticated|permission_denied|unimplemented|internal|unknown)/);
  const lacksScope = "permission_denied INSUFFICIENT_SCOPE";
  const refusedPartner = partnerScopes.includes(scope) ? "permission_denied NOT_PERMITTED" : lacksScope;

  const callers = {
    "no token": [undefined, "unauthenticated INVALID_TOKEN"],
    "an unknown token": [`cdt_${"A".repeat(43)}`, "unauthenticated INVALID_TOKEN"],
    "a client's secret": [partner.clientSecret, "unauthenticated INVALID_TOKEN"],
    "every other scope": [tokens.allBut[scope], lacksScope],
    "its scope alone": [tokens.only[scope], admitted],
    "a partner": [partner.token, controllerOnly ? refusedPartner : admitted],
  };
  // Browsers cannot stream requests.
  const carriers = ["unary", "server_streaming"].includes(method.methodKind) ? protocols : ["grpc"];
  for (const [caller, [token, expected]] of Object.entries(callers)) {
    const got = await Promise.all(carriers.map((protocol) => outcome(protocol, method, token)));
    expect({ caller, got }).toEqual({ caller, got: carriers.map(() => expected) });
  }
});
