import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build, stop } from "esbuild";
import { describeWithBrowser, expectAccessible, useBrowser } from "../support/browser.ts";
import { addController, addPartner, addPerson, check, giveConsent, signIn } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";
import { addNamed, ask, button, enter, link, sees, useSite } from "./portal-support.ts";

const site = useSite();
const stranger = useSite();
const server = useServer(() => ({ args: ["--cors-origins", site.origin] }));

async function scriptOf(app, headers = {}) {
  const page = await (await fetch(`${server.httpUrl}/${app}`)).text();
  const scripts = [...page.matchAll(/<script[^>]* src="([^"]+)"/g)];
  expect(scripts).toHaveLength(1);
  return fetch(server.httpUrl + scripts[0][1], { headers });
}

test.each(["portal", "console"])("/%s has a strict policy, and its script is compressed and cached", async (app) => {
  const { headers } = await fetch(`${server.httpUrl}/${app}`);
  const policy = headers.get("content-security-policy");
  expect(policy.split("; ")).toEqual(expect.arrayContaining(["default-src 'none'", "frame-ancestors 'none'"]));
  expect(policy).not.toMatch(/unsafe|\*|:/);
  expect([headers.get("referrer-policy"), headers.get("x-content-type-options")]).toEqual(["no-referrer", "nosniff"]);
  for (const [accepted, used] of [
    ["gzip, br", "br"],
    ["gzip, br;q=0", "gzip"],
    ["identity", null],
  ]) {
    const script = await scriptOf(app, { "accept-encoding": accepted });
    expect(script.headers.get("content-encoding")).toBe(used);
    expect(script.headers.get("cache-control")).toContain("immutable");
    expect(await script.text()).toContain(`getElementById("app")`);
  }
  expect((await fetch(`${server.httpUrl}/${app}/assets/absent.js`)).status).toBe(404);
});

test("the portal is within 100 KB of gzipped script", async () => {
  const script = await (await scriptOf("portal")).text();
  expect(script).not.toMatch(/\bimport\(/);
  expect(gzipSync(script).length).toBeLessThanOrEqual(100_000);
});

test("the glossary tells a subject only of clients in their own history, and marks what was reworded", async () => {
  const person = await addPerson(server);
  const [checker, other] = [await addNamed(server, "Checker"), await addNamed(server, "Other")];
  await check(checker, person);
  await check(other, await addPerson(server));
  await server.admin.updatePurpose({ purpose: { id: "audit", description: "Ours." }, updateMask: "description" });
  const self = await signIn(server, person);
  const clientIds = [checker.clientId, other.clientId, "absent"];
  const { clients, purposes } = await self.getGlossary({ clientIds, pageSize: 1000 });
  expect(clients).toMatchObject([{ id: checker.clientId, organization: { displayName: "Checker" } }]);
  expect(purposes.filter(({ builtIn }) => !builtIn)).toMatchObject([{ id: "audit", description: "Ours." }]);
  expect(await failureOf(self.getGlossary({ clientIds: ["a b"] }))).toMatchObject({
    metadata: { field: "client_ids[0]" },
  });
});

test("a consent's redirect_uri counts only if an enabled client of a recipient registered it", async () => {
  const uri = (name) => `${site.origin}/${name}`;
  const person = await addPerson(server);
  const partner = await addPartner(server, { redirectUris: [uri("own")] });
  const old = await addPartner(server, { organizationId: partner.organizationId, redirectUris: [uri("disabled")] });
  await server.admin.updateClient({ client: { id: old.clientId, disabled: true }, updateMask: "disabled" });
  await addPartner(server, { redirectUris: [uri("other")] });
  const { id } = await giveConsent(server, person, partner);
  const self = await signIn(server, person);
  const registered = [];
  for (const name of ["own", "own/more", "disabled", "other"])
    if ((await self.getConsent({ id, redirectUri: uri(name) })).redirectUriRegistered) registered.push(name);
  expect(registered).toEqual(["own"]);
});

describeWithBrowser("in a browser", () => {
  const browser = useBrowser();
  let desk = null;
  beforeAll(async () => {
    desk = await addController(server);
  });

  test("markup in names and statements shows as text, and a long word fits the phone", async () => {
    const markup = (text) => `<img src=x onerror=alert(1)><b>${text}</b>`;
    const person = await addPerson(server, { name: { text: markup("person") } });
    const partner = await addNamed(server, markup("organization"), { displayName: markup("app") });
    await ask(partner, person, { usageStatement: markup("statement") + "w".repeat(200) });
    await check(partner, person);
    const page = await enter(browser, desk, person);
    const shows = async (...texts) => {
      for (const text of texts) await sees(page, markup(text));
      expect(await page.locator("img, b").count()).toBe(0);
    };
    await shows("person", "organization");
    await link(page, "Read and answer").click();
    await shows("app", "statement");
    await expectAccessible(page, "markup");
    await button(page, "Allow all").click();
    await link(page, "See this consent").click();
    await shows("organization", "statement");
    await link(page, "Who looked").click();
    await sees(page, "Refused");
    await shows("organization");
  });

  test("one person cannot see or decide another's request or consent by its address", async () => {
    const [owner, other] = [await addPerson(server), await addPerson(server)];
    const partner = await addNamed(server, "Discreet Clinic");
    const request = await ask(partner, owner);
    const consent = await giveConsent(server, owner, partner);
    const page = await enter(browser, desk, other);
    for (const query of [`request=${request.id}`, `consent=${consent.id}`, "request=nonsense"]) {
      await page.goto(`${server.httpUrl}/portal?${query}`);
      await sees(page, "We could not find this");
      expect(await page.content()).not.toContain("Discreet");
    }
    await expectAccessible(page, "missing");
    const calls = [
      ["AcceptConsentRequest", { id: request.id, etag: request.etag }],
      ["RejectConsentRequest", { id: request.id }],
      ["RevokeConsent", { id: consent.id }],
    ];
    for (const [name, body] of calls) expect(await post(page, name, body)).toBe(404);
    expect((await desk.getConsentRequest({ id: request.id })).consentRequest.state).toBe(
      "CONSENT_REQUEST_STATE_PENDING",
    );
  });

  /** The status of a call that a page makes with the session's cookie, or "blocked". */
  const post = (
    page,
    name,
    body,
    init = { headers: { "content-type": "application/json", "consentd-session": "subject" } },
  ) =>
    page.evaluate(
      ([url, options]) =>
        fetch(url, options).then(
          ({ status }) => status,
          () => "blocked",
        ),
      [
        `${server.httpUrl}/consentd.v1.ConsentService/${name}`,
        { method: "POST", credentials: "include", body: JSON.stringify(body), ...init },
      ],
    );

  test("the cookie is out of a script's reach, and no other origin can ride it or frame the page", async () => {
    const person = await addPerson(server);
    const { id } = await giveConsent(server, person, await addPartner(server));
    const page = await enter(browser, desk, person, "/portal", { origins: [site.origin, stranger.origin] });
    await sees(page, "Nobody is waiting");
    expect(await page.context().cookies()).toMatchObject([
      { name: "consentd_subject", httpOnly: true, sameSite: "Lax" },
    ]);
    expect(await page.evaluate("document.cookie")).toBe("");

    // These share the host and differ in port, so SameSite alone would not stop them.
    for (const origin of [site.origin, stranger.origin]) {
      await page.goto(origin);
      expect(await post(page, "RevokeConsent", { id })).toBe("blocked");
      await post(page, "RevokeConsent", { id }, { mode: "no-cors" });
      await page.evaluate(
        (url) =>
          fetch(url, { method: "POST", mode: "no-cors", credentials: "include" })
            .catch(() => {})
            .then(() => {}),
        `${server.httpUrl}/auth/sign-out`,
      );
    }
    await page.evaluate(
      (src) =>
        new Promise((onload) =>
          document.body.append(Object.assign(document.createElement("iframe"), { src, onload })),
        ).then(() => {}),
      `${server.httpUrl}/portal`,
    );
    await page.goto(`${server.httpUrl}/portal/consents`);
    await button(page, "Withdraw").waitFor();
    expect(browser.takeProblems().filter((problem) => !problem.includes("CORS"))).toEqual([
      expect.stringContaining("frame-ancestors"),
    ]);
    expect(await post(page, "RevokeConsent", { id })).toBe(200);
  });

  test("a page on an allowed origin uses Connect-Web and the client library, and reads the consent headers", async () => {
    const contents = `
      import { createClient } from "@connectrpc/connect";
      import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-web";
      import { RegistryService } from "./gen/consentd/v1/registry_service_pb.ts";
      import { createConsentdClient } from "./src/client/index.ts";

      window.read = ([baseUrl, token, subject]) =>
        Promise.all([createConnectTransport, createGrpcWebTransport].map(async (createTransport) => {
          const seen = {};
          const { individual } = await createClient(RegistryService, createTransport({ baseUrl })).getIndividual({ subject }, {
            headers: { authorization: "Bearer " + token },
            onHeader: (headers) => headers.forEach((value, name) => (seen[name] = value)),
          });
          return { ...seen, given: individual.name.given };
        }));
      window.openCache = async ([url, token, subject]) => {
        const cache = createConsentdClient({ url, token: async () => token }).openCache();
        await cache.ready();
        window.isAllowed = async () => (await cache.check({ subject, resourceType: "individual" })).decision === 1;
        return [await isAllowed(), await isAllowed(), cache.stats().hits];
      };`;
    const resolveDir = fileURLToPath(new URL("../../", import.meta.url));
    const { outputFiles } = await build({ stdin: { contents, resolveDir }, bundle: true, write: false }).finally(stop);
    site.script = stranger.script = outputFiles[0].text;
    const person = await addPerson(server);
    const partner = await addPartner(server);
    const { id } = await giveConsent(server, person, partner);
    const sent = JSON.stringify([server.httpUrl, partner.token, person.subject]);

    const page = await browser.open(site.origin, { origins: [server.httpUrl, stranger.origin] });
    const headers = { "x-consent-status": "active", "x-consent-scope": "individual:basic", given: "Ada" };
    expect(await page.evaluate(`read(${sent})`)).toMatchObject([headers, headers]);
    expect(await page.evaluate(`openCache(${sent})`)).toEqual([true, true, 1]);
    await desk.revokeConsent({ id });
    await eventually(async () => expect(await page.evaluate("isAllowed()")).toBe(false));
    expect(browser.takeProblems()).toEqual([]);

    await page.goto(stranger.origin);
    await expect(page.evaluate(`read(${sent})`)).rejects.toThrow(/Failed to fetch/);
    await page.close();
    expect(browser.takeProblems().join()).toContain("CORS");
  });
});
