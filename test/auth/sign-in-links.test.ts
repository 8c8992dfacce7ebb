import * as fc from "fast-check";
import pg from "pg";
import { isLocalPath } from "../../src/auth/return-to.ts";
import { whenBlocked } from "../guarantees/ledger.ts";
import {
  addController,
  addPartner,
  addPerson,
  giveConsent,
  openLink,
  signIn,
  signInStaff,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";
import { createBrowser } from "./sign-in-support.ts";

const friend = "https://app.example";
const server = useServer({ args: ["--cors-origins", friend, "--log-level", "debug"] });

const statusOf = async (url, options = {}) => (await createBrowser(server).open(url, options)).status;
async function linkFor(person, fields = {}, issuer = server.admin) {
  return (await issuer.createSignInLink({ subject: (person ?? (await addPerson(server))).subject, ...fields })).url;
}
const staffLink = async (fields = {}, issuer = server.admin) =>
  (await issuer.createStaffSignInLink({ staffId: "clerk-17", ...fields })).url;
async function browserAfter(...urls) {
  const browser = createBrowser(server);
  for (const url of urls) expect((await browser.open(url)).status).toBe(303);
  return browser;
}
const update = ({ clientId }, fields) =>
  server.admin.updateClient({ client: { id: clientId, ...fields }, updateMask: Object.keys(fields).join() });

describe("a link", () => {
  test("signs in once, and its secret is kept nowhere", async () => {
    const person = await addPerson(server);
    const url = await linkFor(person);
    const secret = url.replace(`${server.httpUrl}/auth/link/`, "");
    expect(secret).toMatch(/^cdl_[\w-]{43}$/);
    const stored = JSON.stringify(await server.sql("select * from sign_in_links"));

    const browser = createBrowser(server);
    const { status, headers, cookies } = await browser.open(url, { headers: { "user-agent": "curl/8.14.1" } });
    expect([status, headers]).toMatchObject([
      303,
      { location: "/portal", "referrer-policy": "no-referrer", "cache-control": "no-store" },
    ]);
    expect(cookies).toEqual([
      { name: "consentd_subject", value: expect.any(String), maxAge: 3600, path: "/", httpOnly: true, sameSite: "lax" },
    ]);
    expect(await browser.status()).toEqual({
      subject: { subjectId: person.id, linkIssuerId: "admin", expireTime: expect.any(String) },
      subjectMethods: ["SIGN_IN_METHOD_LINK"],
      staffMethods: ["SIGN_IN_METHOD_LINK"],
    });

    const again = await browser.open(url);
    expect(again).toMatchObject({ status: 410, cookies: [], text: expect.stringContaining("no longer works") });
    const { entries } = await server.admin.listEntries({ subject: person.id });
    expect(entries.filter(({ call }) => call === "SignInByLink").map(({ actor }) => actor)).toEqual(
      Array(2).fill({ subject: true, linkIssuerId: "admin" }),
    );
    expect(stored).toContain(person.id);
    expect(stored + again.text + server.output.stderr + JSON.stringify(entries)).not.toContain(secret);
  });

  test("opened by several at once gives one session", async () => {
    const person = await addPerson(server);
    const url = await linkFor(person);
    // Holding the row lets every request find the link before any has spent it.
    const holder = new pg.Client(server.databaseUrl);
    await holder.connect();
    await holder.query("begin");
    await holder.query("select from sign_in_links where subject_id = $1 for update", [person.id]);
    const opening = Promise.all(Array.from({ length: 4 }, () => statusOf(url)));
    await whenBlocked(server, 4).finally(() => holder.end());
    expect((await opening).sort()).toEqual([303, 410, 410, 410]);
    expect(await server.sql("select id from tokens where subject_id = $1", [person.id])).toHaveLength(1);
  });

  test("survives previews, and then works by its button", async () => {
    const url = await linkFor();
    expect(await statusOf(url, { method: "HEAD" })).toBe(200);
    expect(await statusOf(url, { method: "POST", headers: { "sec-fetch-site": "cross-site" } })).toBe(200);
    const agents = ["WhatsApp/2.23.20.0", "TelegramBot (like TwitterBot)", "facebookexternalhit/1.1", "Slackbot 1.0"];
    const previews = [{ "sec-purpose": "prefetch;prerender" }, { "x-moz": "prefetch" }, { "sec-fetch-dest": "image" }];
    for (const headers of [...previews, ...agents.map((agent) => ({ "user-agent": agent }))]) {
      const page = await createBrowser(server).open(url, { headers });
      expect(page).toMatchObject({ status: 200, cookies: [], text: expect.stringContaining('<form method="post">') });
    }
    const form = {
      "content-type": "application/x-www-form-urlencoded",
      origin: "null",
      "sec-fetch-site": "same-origin",
    };
    expect(await statusOf(url, { method: "POST", headers: { ...form, "user-agent": agents[0] } })).toBe(303);
  });

  test("gives the same session to a second press of its button, and to nobody else", async () => {
    const person = await addPerson(server);
    const url = await linkFor(person, { returnTo: "/portal/data" });
    async function openButton() {
      const { text } = await createBrowser(server).open(url, { headers: { "user-agent": "WhatsApp" } });
      const body = `nonce=${/name="nonce" value="(.+?)"/.exec(text)[1]}`;
      const headers = { "content-type": "application/x-www-form-urlencoded" };
      return () => createBrowser(server).open(url, { method: "POST", headers, body });
    }
    const [press, pressElsewhere] = [await openButton(), await openButton()];
    const replies = [...(await Promise.all([press(), press()])), await press()];
    const [{ value }] = replies[0].cookies;
    expect(replies).toMatchObject(Array(3).fill({ headers: { location: "/portal/data" }, cookies: [{ value }] }));
    expect([(await pressElsewhere()).status, await statusOf(url)]).toEqual([410, 410]);
    const age = (by) =>
      server.sql("update sign_in_links set expire_time = expire_time + $2 where subject_id = $1", [person.id, by]);
    await age("-2 min");
    expect((await press()).status).toBe(410);
    await age("2 min");
    await createBrowser(server).open("/auth/sign-out", {
      method: "POST",
      headers: { authorization: `Bearer ${value}` },
    });
    expect((await press()).status).toBe(410);
  });

  test("ends the session that it replaces, and no other", async () => {
    const browser = await browserAfter(await linkFor(), await staffLink());
    const [subject, staff] = [...browser.jar.values()].map((token) => server.as(token));
    await browser.open(await linkFor());
    expect((await failureOf(subject.listConsents())).reason).toBe("INVALID_TOKEN");
    await staff.listConsents();
    await browser.open(await staffLink());
    expect((await failureOf(staff.listConsents())).reason).toBe("INVALID_TOKEN");
  });

  test("from another site replaces no session without asking", async () => {
    const [browser, url] = [await browserAfter(await linkFor()), await linkFor()];
    const options = { headers: { "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" } };
    expect(await browser.open(url, options)).toMatchObject({ status: 200, cookies: [] });
    expect(await statusOf(url, options)).toBe(303);
  });

  test("dies when it expires, and with its subject", async () => {
    const [late, erased] = [await addPerson(server), await addPerson(server)];
    const urls = [await linkFor(late), await linkFor(erased)];
    await server.sql("update sign_in_links set expire_time = expire_time - interval '15 min' where subject_id = $1", [
      late.id,
    ]);
    await server.admin.eraseIndividual({ subject: erased.id });
    for (const url of urls) expect(await statusOf(url)).toBe(410);
    expect((await failureOf(server.admin.createSignInLink({ subject: erased.id }))).reason).toBe("NOT_FOUND");
  });

  test.each([
    ["is disabled", { disabled: true }, { disabled: false }],
    ["loses the scope", { scopes: ["consent:read"] }, { scopes: ["signin:issue", "admin"] }],
  ])("dies for good when its issuer %s", async (_, change, undo) => {
    const issuer = await addController(server);
    const urls = [await linkFor(undefined, {}, issuer), await staffLink({ clientId: "admin" }, issuer)];
    const [others, session] = [await linkFor(), await signIn(server, await addPerson(server), { issuer })];
    const staff = server.as(await openLink(server, await staffLink({ clientId: "admin" }, issuer)));
    await update(issuer, { displayName: "Renamed" });
    for (const api of [session, staff]) await api.listConsents();
    await update(issuer, change);
    await update(issuer, undo);
    for (const url of urls) expect(await statusOf(url)).toBe(410);
    for (const api of [session, staff]) expect((await failureOf(api.listConsents())).reason).toBe("INVALID_TOKEN");
    expect(await statusOf(others)).toBe(303);
  });

  test("leads to its own path, or else to one that the browser remembers", async () => {
    async function destination(url, remembered) {
      const browser = createBrowser(server);
      browser.jar.set("consentd_return", encodeURIComponent(remembered));
      return (await browser.open(url)).headers.location;
    }
    expect(await destination(await linkFor(undefined, { returnTo: "/portal?a=1" }), "/b")).toBe("/portal?a=1");
    expect(await destination(await linkFor(), "/oauth/authorize?state=x")).toBe("/oauth/authorize?state=x");
    expect(await destination(await linkFor(), "//app.example")).toBe("/portal");
    expect(await destination(await staffLink(), "/b")).toBe("/console");
  });

  test("never leads to another origin", async () => {
    const paths = fc.string({ unit: fc.constantFrom(..."/\\\t\n.@:a% "), maxLength: 5 }).map((rest) => `/${rest}`);
    const stays = fc.property(paths, (path) => !isLocalPath(path) || URL.parse(path, friend)?.origin === friend);
    await fc.assert(stays, { seed: 4, numRuns: 2000 });
  });

  test("is refused for bad input, naming the field", async () => {
    const [person, partner] = [await addPerson(server), await addPartner(server)];
    const attempts = [
      ["return_to", () => linkFor(person, { returnTo: "https://app.example/" })],
      ["ttl", () => linkFor(person, { ttl: "86401s" })],
      ["subject", () => linkFor({ subject: "urn:example:id|nobody" })],
      ...["ada1@example.org", "Ada Example", ""].map((staffId) => ["staff_id", () => staffLink({ staffId })]),
      ["client_id", () => staffLink({ clientId: partner.clientId })],
      ["scopes", () => staffLink({ scopes: ["everything"] })],
    ];
    for (const [field, attempt] of attempts) expect((await failureOf(attempt())).metadata.field).toBe(field);
  });
});

test("a staff session ends when the tokens of its link's issuer are revoked", async () => {
  const issuer = await addController(server);
  const staff = server.as(await openLink(server, await staffLink({ staffId: "desk", clientId: "admin" }, issuer)));
  await staff.listConsents();
  await server.admin.rotateClientSecret({ id: issuer.clientId, revokeTokens: true });
  expect((await failureOf(staff.listConsents())).reason).toBe("INVALID_TOKEN");
});

test("staff who may not read cannot do so through a link of their own making", async () => {
  const [client, person] = [await addController(server), await addPerson(server)];
  const issue = async (scopes) => linkFor(person, {}, await signInStaff(server, { client, scopes }));
  const refusal = { reason: "INSUFFICIENT_SCOPE", metadata: { scope: "registry:read" } };
  expect(await failureOf(issue(["signin:issue"]))).toMatchObject(refusal);
  await issue(["signin:issue", "registry:read"]);
  await update(client, { scopes: ["signin:issue"] });
  await issue(["signin:issue"]);
});

test("staff act under their client's legal basis and scopes, and the ledger says who they are", async () => {
  const [client, person] = [await addController(server), await addPerson(server)];
  const staff = await signInStaff(server, { client, staffId: "clerk-9", scopes: ["registry:read"] });
  const { access } = await staff.getIndividual({ subject: person.id });
  expect(access.reason).toBe("REASON_LEGAL_BASIS");
  const { entry } = await server.admin.getEntry({ position: access.position });
  expect(entry.actor).toEqual({ clientId: client.clientId, staffId: "clerk-9" });
  expect((await failureOf(staff.listClients())).reason).toBe("INSUFFICIENT_SCOPE");
});

describe("a session cookie", () => {
  const rpc = (browser, headers, name = "ConsentService/ListConsents", body = "{}") =>
    browser.open(`/consentd.v1.${name}`, {
      method: "POST",
      body,
      headers: { "content-type": "application/json", ...headers },
    });
  const [asSubject, asStaff] = [{ "consentd-session": "subject" }, { "consentd-session": "staff" }];

  test("authenticates an RPC as whoever the header picks", async () => {
    const person = await addPerson(server);
    const consent = await giveConsent(server, person, await addPartner(server));
    const browser = await browserAfter(await linkFor(person), await staffLink({ scopes: ["admin"] }));
    expect((await browser.status()).staff).toMatchObject({ staffId: "clerk-17", clientId: "admin", scopes: ["admin"] });
    const own = await rpc(browser, { ...asSubject, origin: server.httpUrl });
    expect(JSON.parse(own.text).consents).toMatchObject([{ id: consent.id }]);
    expect((await rpc(browser, asSubject, "AdminService/ListClients")).status).toBe(403);
    expect((await rpc(browser, asStaff, "AdminService/ListClients")).status).toBe(200);
    const web = await rpc(
      browser,
      { ...asSubject, "content-type": "application/grpc-web+proto" },
      undefined,
      Buffer.alloc(5),
    );
    expect(web.text).toContain(consent.id);
    expect((await rpc(browser, {})).status).toBe(401);
    expect((await rpc(browser, { "consentd-session": "both" })).status).toBe(400);
  });

  test("does nothing for a page that believes someone else to be signed in", async () => {
    const [shown, person] = [await addPerson(server), await addPerson(server)];
    const browser = await browserAfter(await linkFor(person), await staffLink());
    const as = (who, kind = asSubject) => ({ ...kind, "consentd-signed-in-as": who });
    const streaming = { "content-type": "application/connect+proto" };
    const replies = [
      await rpc(browser, as(shown.id), "RegistryService/EraseIndividual"),
      await rpc(browser, { ...as(shown.id), ...streaming }, "RegistryService/ExportSubjectData", Buffer.alloc(5)),
      await rpc(browser, as("clerk-17@another", asStaff)),
      await rpc(
        browser,
        { ...as("clerk-2@admin", asStaff), ...streaming },
        "ConsentService/WatchEvents",
        Buffer.alloc(5),
      ),
      await browser.open("/partner/consent/grants", { headers: as(shown.id) }),
      await browser.open("/auth/sign-out", { method: "POST", headers: as(shown.id) }),
      await browser.open(`/oauth/authorize/${shown.id}/finish?signed_in_as=${shown.id}`),
    ];
    expect(replies.map(({ status }) => status)).toEqual([401, 200, 401, 200, 401, 401, 401]);
    for (const { text } of replies) expect(text).toContain("someone else is signed in");
    expect(replies[0].text).toContain("SESSION_MISMATCH");
    const own = await rpc(
      browser,
      as(person.id),
      "RegistryService/GetIndividual",
      JSON.stringify({ subject: person.id }),
    );
    expect(own.status).toBe(200);
    expect((await rpc(browser, as("clerk-17@admin", asStaff))).status).toBe(200);
  });

  test("is useless to another origin, even one that CORS allows", async () => {
    const browser = await browserAfter(await linkFor());
    for (const from of [{ origin: friend }, { origin: "null" }, { "sec-fetch-site": "same-site" }]) {
      expect((await rpc(browser, { ...asSubject, ...from })).status).toBe(403);
      expect((await browser.open("/auth/session", { headers: from })).status).toBe(403);
      expect((await browser.open("/auth/sign-out", { method: "POST", headers: from })).status).toBe(403);
      const watch = await rpc(
        browser,
        { ...asSubject, ...from, "content-type": "application/connect+proto" },
        "ConsentService/WatchEvents",
        Buffer.alloc(5),
      );
      expect(watch.text).toContain("permission_denied");
    }
    const preflight = {
      origin: friend,
      "access-control-request-method": "POST",
      "access-control-request-headers": "consentd-session",
    };
    const { headers } = await browser.open("/consentd.v1.ConsentService/ListConsents", {
      method: "OPTIONS",
      headers: preflight,
    });
    expect(headers["access-control-allow-headers"]).not.toMatch(/consentd-session/i);
    expect(headers["access-control-allow-credentials"]).toBeUndefined();
    expect((await rpc(browser, asSubject)).status).toBe(200);
  });

  test("ends with its token at sign-out, and the other one stays", async () => {
    const browser = await browserAfter(await linkFor(), await staffLink());
    const copy = server.as(browser.jar.get("consentd_subject"));
    await copy.listConsents();
    expect((await browser.open("/auth/sign-out?as=subject", { method: "POST" })).status).toBe(204);
    expect([...browser.jar.keys()]).toEqual(["consentd_staff"]);
    expect((await failureOf(copy.listConsents())).reason).toBe("INVALID_TOKEN");
    expect(await browser.status()).toHaveProperty("staff");
  });

  test("is not what a client's token is", async () => {
    const headers = { authorization: `Bearer ${server.admin.token}` };
    const { text } = await createBrowser(server).open("/auth/session", { headers });
    expect(Object.keys(JSON.parse(text))).toEqual(["subjectMethods", "staffMethods"]);
  });
});

test.each([
  ["/nowhere", 404, "Esta página no existe"],
  ["/%zz", 400, "Esta dirección no es correcta"],
  ["/oauth/authorize?client_id=nobody", 400, "Esta aplicación no puede pedir sus datos"],
  ["/", 404, undefined],
])("%s gives a browser a way on, and a program JSON", async (path, status, title) => {
  const open = (accept) => createBrowser(server).open(path, { headers: { accept, "accept-language": "es" } });
  const page = await open("text/html,application/xhtml+xml,*/*;q=0.8");
  if (title) expect(page).toMatchObject({ status, text: expect.stringMatching(`<h1>${title}.*href="/portal"`) });
  else expect(page.headers.location).toBe("/portal");
  for (const accept of ["*/*", "text/html, image/gif, image/jpeg, */*; q=.2"]) {
    expect(await open(accept)).toMatchObject({ status, headers: { "content-type": expect.stringContaining("json") } });
  }
});
