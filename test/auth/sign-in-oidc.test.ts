import { oidcSettings } from "../../src/cli/serve/oidc-options.ts";
import { failureLimits } from "../../src/limits/throttle.ts";
import { addPerson, unique } from "../support/fixtures.ts";
import { addApp, authorizationUrl, redirectUri } from "../support/oauth.ts";
import { postForm, useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";
import { createBrowser, startProvider } from "./sign-in-support.ts";

const [publicUrl, system, secret] = ["https://consent.example", "urn:example:email", "a-provider-secret"];
let provider: Awaited<ReturnType<typeof startProvider>>;
beforeAll(async () => {
  provider = Object.assign(await startProvider("consentd", secret), { down: true });
});
afterAll(() => provider.stop());

const settings = () => ({
  args: [
    `--public-url ${publicUrl} --oidc-issuer ${provider.issuer} --oidc-client-id consentd`,
    `--oidc-subject-claim email --oidc-subject-system ${system}`,
    "--oidc-staff-claim employee --oidc-staff-client admin --oidc-staff-group groups=registry",
  ].flatMap((line) => line.split(" ")),
  env: { CONSENTD_OIDC_CLIENT_SECRET: secret },
});
const server = useServer(settings);
const other = useServer(() => ({ ...settings(), beside: server }));

async function enrol() {
  const email = `${unique("ada")}@example.org`;
  const { id } = await addPerson(server, { identifier: [{ system, value: email }] });
  return { id, claims: { email, email_verified: true } };
}

async function begin(account, query = "") {
  const browser = createBrowser(server);
  const { location } = (await browser.open(`/auth/oidc${query}`)).headers;
  return { browser, location, callback: provider.approve(location, account) };
}

async function outcome(account, query = "") {
  const { browser, callback } = await begin(account, query);
  const { status, text, headers } = await browser.open(callback);
  const { subject, staff } = await browser.status();
  return { status, text, to: headers.location, who: subject ?? staff };
}

const denied = (status, words) => ({ status, text: expect.stringContaining(words), to: undefined, who: undefined });

describe("a provider that is down", () => {
  test("stops no node and no link, is reported, and is found once it is back", async () => {
    const browser = createBrowser(server);
    expect((await browser.open("/auth/oidc")).status).toBe(503);
    expect(server.output.stderr).toContain("--oidc-issuer could not be discovered");
    const { url } = await server.admin.createSignInLink({ subject: (await enrol()).id });
    expect(url.startsWith(`${publicUrl}/auth/link/`)).toBe(true);
    expect((await browser.open(url)).cookies).toMatchObject([{ name: "__Host-consentd_subject", secure: true }]);

    provider.down = false;
    for (const via of [server, other]) {
      await eventually(async () => expect((await browser.open("/auth/oidc", { via })).status).toBe(303));
    }
    expect((await browser.status()).staffMethods).toEqual(["SIGN_IN_METHOD_LINK", "SIGN_IN_METHOD_OIDC"]);
  });
});

test("a subject begins on one node and finishes on another, once", async () => {
  const person = await enrol();
  const { browser, location, callback } = await begin(person, "?return_to=/portal/consents");
  expect(new URL(location).searchParams.get("scope")).toBe("openid email");
  const replay = createBrowser(server);
  for (const [name, value] of browser.jar) replay.jar.set(name, value);

  expect((await browser.open(callback, { via: other })).headers.location).toBe("/portal/consents");
  expect((await browser.status()).subject).toEqual({ subjectId: person.id, expireTime: expect.any(String) });
  const self = server.as(browser.jar.get("__Host-consentd_subject"));
  expect((await self.getIndividual({ subject: person.id })).individual.name.given).toBe("Ada");
  expect(await replay.open(callback)).toMatchObject({ status: 400, cookies: [] });
});

test("the provider is told to ask who is signing in, once someone has used the browser", async () => {
  const promptIn = async (browser) =>
    new URL((await browser.open("/auth/oidc")).headers.location).searchParams.get("prompt");
  const signedOut = createBrowser(server);
  expect(await promptIn(signedOut)).toBeNull();
  await signedOut.open("/auth/sign-out", { method: "POST" });
  expect(await promptIn(signedOut)).toBe("login");

  const { browser, callback } = await begin(await enrol());
  await browser.open(callback);
  const first = server.as(browser.jar.get("__Host-consentd_subject"));
  const [next, { location }] = [await enrol(), (await browser.open("/auth/oidc")).headers];
  expect(new URL(location).searchParams.get("prompt")).toBe("login");
  await browser.open(provider.approve(location, next));
  expect((await browser.status()).subject.subjectId).toBe(next.id);
  await expect(first.listConsents()).rejects.toMatchObject({ reason: "INVALID_TOKEN" });
});

test("a signed-out authorization goes through the provider and back, and ends in a token", async () => {
  const [person, app, browser] = [await enrol(), await addApp(server), createBrowser(server)];
  const next = async (address) => (await browser.open(address)).headers.location;
  const state = "a b&c=%2F+d";
  const { url, verifier } = authorizationUrl(server, app, { state });
  const callback = provider.approve(await next(await next(url)), person);
  const approval = new URL(await next(await next(callback)));
  expect(approval.origin + approval.pathname).toBe(`${publicUrl}/portal`);

  const self = server.as(browser.jar.get("__Host-consentd_subject"));
  const { id, etag, finishUri } = (await self.getConsentRequest({ id: approval.searchParams.get("request") }))
    .consentRequest;
  await self.acceptConsentRequest({ id, etag });
  const { code, ...rest } = Object.fromEntries(new URL(await next(finishUri)).searchParams);
  expect(rest).toEqual({ state, iss: publicUrl });
  const form = { grant_type: "authorization_code", code, redirect_uri: redirectUri, code_verifier: verifier };
  expect((await postForm(server, "/oauth/token", app, form)).body.subject_id).toBe(person.id);
});

test("a claim that the ID token lacks comes from UserInfo, and is verified there", async () => {
  const { id, claims } = await enrol();
  expect((await outcome({ userInfo: claims })).who.subjectId).toBe(id);
  const mixed = { claims: { email_verified: true }, userInfo: { email: claims.email } };
  expect(await outcome(mixed)).toEqual(denied(403, "not confirmed"));
});

test("an unknown person or an unverified address is denied, and not logged", async () => {
  const { email } = (await enrol()).claims;
  for (const verified of [false, "false", undefined]) {
    expect(await outcome({ claims: { email, email_verified: verified } })).toEqual(denied(403, "not confirmed"));
  }
  for (const stranger of ["nobody@example.org", `${email}\u200d`, [email], undefined]) {
    expect(await outcome({ claims: { email: stranger, email_verified: true } })).toEqual(denied(403, "could not find"));
  }
  expect(server.output.stderr).toContain("email_verified is not true");
  expect(server.output.stderr).not.toMatch(/@example\.org|provider-secret/);
});

test("an answer with the wrong nonce, audience, issuer, key, state or browser is denied", async () => {
  const { claims } = await enrol();
  const wrong = [{ nonce: "another" }, { aud: "another" }, { iss: "https://id.example" }];
  for (const account of [...wrong.map((one) => ({ claims: { ...claims, ...one } })), { claims, forged: true }]) {
    expect(await outcome(account)).toEqual(denied(400, "did not finish"));
  }
  const { browser, callback } = await begin({ claims });
  expect((await createBrowser(server).open(callback)).status).toBe(400);
  expect((await browser.open(`${callback}x`)).status).toBe(400);
  expect((await browser.open(callback.replace(/code=[^&]*/, "error=access_denied"))).status).toBe(403);
  expect((await browser.open("/auth/oidc?return_to=//app.example")).status).toBe(400);
  expect((await browser.open(callback)).status).toBe(303);
});

test("staff need the group, and a code for an id", async () => {
  const staff = (employee, groups) => outcome({ claims: { employee, groups } }, "?as=staff");
  expect(await staff("E-17", ["all", "registry"])).toMatchObject({
    to: "/console",
    who: { staffId: "E-17", clientId: "admin" },
  });
  for (const claims of [
    ["E-17", ["all"]],
    ["E-17", "not-registry"],
    ["ada1@example.org", ["registry"]],
    [undefined, ["registry"]],
  ]) {
    expect(await staff(...claims)).toEqual(denied(403, "no staff access"));
  }
});

test.each([
  ["/auth/link/cdl_dead", 410],
  ["/auth/oidc/callback?code=a&state=b", 400],
])("failures at %s are throttled", async (path, status) => {
  const browser = createBrowser(server);
  expect((await browser.open(path)).status).toBe(status);
  const replies = [];
  for (let i = 0; i < 2 * failureLimits.oneName + 1; i++) replies.push(await browser.open(path));
  const refused = replies.find((reply) => reply.status === 429);
  expect(refused).toMatchObject({
    text: expect.stringContaining("Too many"),
    headers: { "retry-after": expect.stringMatching(/^\d+$/) },
  });
});

test.each([
  [{ oidcIssuer: "http://id.example" }, "loopback only"],
  [{ oidcClientId: undefined }, "--oidc-client-id"],
  [{ oidcSubjectClaim: "email" }, "--oidc-subject-system"],
  [{ oidcStaffClaim: "email" }, "reaches the ledger"],
  [{ oidcStaffClaim: "sub" }, "--oidc-staff-group"],
])("the settings %j are refused", (change, words) => {
  const good = { oidcIssuer: "https://id.example", oidcClientId: "a", oidcStaffClaim: "b", oidcStaffClient: "c" };
  expect(() => oidcSettings({ ...good, ...change }, secret)).toThrow(words);
});
