import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { limits } from "../../src/common/limits.ts";
import { surfaces } from "../../src/compat/index.ts";
import { pending } from "../consents/requests/helpers.ts";
import { addPerson, signIn } from "../support/fixtures.ts";
import { rest } from "../support/rest.ts";
import { useServer } from "../support/server.ts";

const origin = "https://app.example";
const server = useServer({ args: ["--cors-origins", origin] });
const json = JSON.stringify({ approvedScopes: ["individual:basic"] });

describe("a body is read", () => {
  test.each([
    ["with a byte-order mark", `\ufeff${json}`, "application/json"],
    ["with a charset", json, "application/json; charset=UTF-8"],
    ["in Latin-1", Buffer.from(json.replace("{", '{"note":"é",'), "latin1"), 'application/json;charset="iso-8859-1"'],
    ["in UTF-16, as PowerShell writes it", Buffer.from(`\ufeff${json}`, "utf16le"), "application/json"],
    ["as FHIR's type", json, "application/fhir+json"],
    ["as curl -d labels it", json, "application/x-www-form-urlencoded"],
  ])("%s", async (_, body, type) => {
    const { me, id } = await pending(server);
    const sent = { as: me, body, headers: { "content-type": type } };
    expect((await rest(server, "POST", `/partner/consent/pending/${id}/approve/`, sent)).body.status).toBe("approved");
  });

  test.each([[undefined], [""], [{}]])("or not needed, on an action: %j", async (body) => {
    const { me, id } = await pending(server);
    expect((await rest(server, "POST", `/partner/consent/pending/${id}/deny`, { as: me, body })).status).toBe(200);
  });
});

describe.each(surfaces.map((surface) => [surface.prefix, surface]))(
  "%s answers in its own dialect",
  (prefix, surface) => {
    const { path } = surface.routes.find(({ method, open }) => method === "POST" && !open);
    const url = prefix + path.replace(/:\w+/g, "1");
    let as: unknown;
    beforeAll(async () => {
      as = surface.credential === "subject" ? await signIn(server, await addPerson(server)) : server.admin;
    });

    function expectRefusal({ status, headers, body, text }, wanted, field) {
      expect(status).toBe(wanted);
      const example = surface.errorBody({ reason: "INVALID_FIELD", message: "", metadata: {} }, wanted);
      if (typeof example === "string") expect(headers.get("content-type")).toMatch(/^text\/plain/);
      else expect(Object.keys(body)).toEqual(expect.arrayContaining(Object.keys(JSON.parse(JSON.stringify(example)))));
      expect(text).toContain(`${field}: `);
      expect(text).not.toContain("Private");
      expect(headers.get("cache-control")).toBe("no-store");
    }

    test("an unknown route", async () => {
      expectRefusal(await rest(server, "GET", `${prefix}/Private/route`, { as }), 404, "path");
    });

    test("an address with letters that were not escaped", async () => {
      const { hostname, port } = new URL(server.httpUrl);
      const socket = connect(Number(port), hostname);
      socket.write(`GET ${prefix}/x?name=Жанна HTTP/1.1\r\nhost: ${hostname}\r\n\r\n`);
      expect(await text(socket)).toMatch(/^HTTP\/1.1 400 .*url: letters outside ASCII must be percent-encoded/s);
    });

    test("a path that cannot be decoded", async () => {
      expectRefusal(await rest(server, "GET", `${prefix}/Private%E0%A4`, { as }), 400, "path");
    });

    test.each([
      ["malformed JSON", '{"name": Private}', "application/json", 400],
      ["bytes that are no text", Buffer.from('{"name": "Private\xff"}', "latin1"), "application/json", 400],
      ["an unknown charset", "{}", "application/json; charset=Private", 400],
      ["a malformed type", "{}", "Private", 400],
      ["endless nesting", "[".repeat(50_000) + "]".repeat(50_000), "application/json", 400],
      ["a body past the limit", " ".repeat(limits.messageBytes + 1), "application/json", 413],
    ])("%s", async (_, body, type, status) => {
      expectRefusal(await rest(server, "POST", url, { as, body, headers: { "content-type": type } }), status, "body");
    });

    test("and to a stranger says nothing of the body", async () => {
      for (const as of [undefined, "cdt_unknown"]) {
        const { status, headers } = await rest(server, "POST", url, { as, body: "{" });
        expect(status).toBe(401);
        expect(headers.get("www-authenticate")).toBe(`Bearer realm="consentd"${as ? ', error="invalid_token"' : ""}`);
      }
    });
  },
);

test("a request counts once against the rate, however many RPCs it takes, and a no is always taken", async () => {
  const { me, id } = await pending(server);
  const request = {
    subject: (await me.getConsentRequest({ id })).consentRequest.subjectId,
    resourceType: "individual",
  };
  await me.batchCheckAccess({ checks: Array(limits.subjectCallsPerMinute - 4).fill(request) });
  const list = () => rest(server, "GET", "/partner/consent/grants", { as: me });
  for (let left = 3; left > 0; left--) expect((await list()).status).toBe(200);
  const { status, headers, body } = await list();
  expect([status, body.error.code]).toEqual([429, "RATE_LIMITED"]);
  expect(Number(headers.get("retry-after"))).toBeGreaterThan(0);
  expect((await rest(server, "POST", `/partner/consent/pending/${id}/deny`, { as: me })).status).toBe(200);
});

test("an allowed origin's page may use every method, and send the surfaces' headers", async () => {
  const asked = { origin, "access-control-request-method": "DELETE" };
  const { headers } = await rest(server, "OPTIONS", "/partner/consent/grants/1", { headers: asked });
  expect(headers.get("access-control-allow-origin")).toBe(origin);
  const used = surfaces.flatMap(({ routes }) => routes.map(({ method }) => method));
  expect(headers.get("access-control-allow-methods").split(",")).toEqual(expect.arrayContaining(used));
  expect(headers.get("access-control-allow-headers")).toMatch(/X-Consent-Purpose.*X-ConsentBB-IndividualId/);
  expect(headers.get("access-control-allow-credentials")).toBeNull();
});
