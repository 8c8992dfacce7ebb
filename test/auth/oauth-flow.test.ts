import * as oauth from "openid-client";
import { dumpDecrypted } from "../support/encryption.ts";
import { addPerson, check, dayMs, permission, signIn, unique } from "../support/fixtures.ts";
import { addApp, authorizationUrl, beginFlow, boundToken, getCode, redirectUri, visit } from "../support/oauth.ts";
import { postForm, useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();
const own = {};
beforeAll(async () => {
  own.app = await addApp(server, {
    purposes: ["service_delivery", "research"],
    redirectUris: [redirectUri, `${redirectUri}?tenant=a%20b`],
  });
});

const redeem = (form, app = own.app) => postForm(server, "/oauth/token", app, form);
const accept = ({ self, request: { id, etag } }, fields = {}) => self.acceptConsentRequest({ id, etag, ...fields });
const finish = ({ self, request }) => visit(request.finishUri, self);
const begin = async (parameters = {}, app = own.app) => beginFlow(server, await addPerson(server), app, parameters);

test.each([
  ["HTTP Basic", oauth.ClientSecretBasic],
  ["the form", oauth.ClientSecretPost],
])("openid-client completes everything, with its secret in %s", async (_, authentication) => {
  const { clientId, clientSecret } = own.app;
  const config = await oauth.discovery(new URL(server.httpUrl), clientId, undefined, authentication(clientSecret), {
    algorithm: "oauth2",
    execute: [oauth.allowInsecureRequests],
  });
  const [pkceCodeVerifier, expectedState] = [oauth.randomPKCECodeVerifier(), "a b&c=%/+"];
  const url = oauth.buildAuthorizationUrl(config, {
    redirect_uri: redirectUri,
    scope: "individual:basic individual:contact",
    state: expectedState,
    code_challenge: await oauth.calculatePKCECodeChallenge(pkceCodeVerifier),
    code_challenge_method: "S256",
  });
  const person = await addPerson(server);
  const self = await signIn(server, person);
  const screen = await visit(url, self);
  expect(screen.location).toBe(`${server.httpUrl}/portal?request=${screen.params.request}`);
  const request = (await self.getConsentRequest({ id: screen.params.request })).consentRequest;
  expect(Date.parse(request.expireTime) - Date.parse(request.createTime)).toBe(15 * 60_000);
  const { consent } = await accept({ self, request }, { subset: { permissions: [permission()] } });
  expect(Date.parse(consent.expireTime) - Date.parse(consent.givenTime)).toBe(90 * dayMs);

  const callback = new URL((await finish({ self, request })).location);
  const first = await oauth.authorizationCodeGrant(config, callback, { pkceCodeVerifier, expectedState });
  const granted = { scope: "individual:basic", consent_id: consent.id };
  expect(first).toMatchObject({ ...granted, subject_id: person.id, expires_in: 3600 });
  const second = await oauth.refreshTokenGrant(config, first.refresh_token);
  expect(second).toMatchObject({ ...granted, subject_id: person.id });
  const { individual } = await server.as(second.access_token).getIndividual({ subject: second.subject_id });
  expect([individual.name.given, individual.telecom]).toEqual(["Ada", undefined]);

  const about = (token) => oauth.tokenIntrospection(config, token);
  expect(await about(second.access_token)).toMatchObject({ ...granted, active: true, sub: person.id });
  expect(await about(first.refresh_token)).toEqual({ active: false });
  expect(Math.round(((await about(second.refresh_token)).exp * 1000 - Date.now()) / dayMs)).toBe(30);
  await oauth.tokenRevocation(config, second.refresh_token);
  expect(await about(second.access_token)).toEqual({ active: false });
  expect((await failureOf(oauth.refreshTokenGrant(config, second.refresh_token))).error).toBe("invalid_grant");

  const { access_token } = await oauth.clientCredentialsGrant(config, { scope: "access:check" });
  expect(await about(access_token)).toMatchObject({ active: true, client_id: clientId, scope: "access:check" });
  await oauth.tokenRevocation(config, access_token);
  expect((await failureOf(check(server.as(access_token), person))).reason).toBe("INVALID_TOKEN");

  const kept = JSON.stringify([await dumpDecrypted(server), server.output]);
  const secrets = [callback.searchParams.get("code"), first.refresh_token, first.access_token, expectedState];
  expect(secrets.filter((secret) => kept.includes(secret))).toEqual([]);
});

describe("an authorization request", () => {
  test.each([
    { client_id: "nobody" },
    { client_id: undefined },
    { redirect_uri: undefined },
    { redirect_uri: `${redirectUri}/` },
    { redirect_uri: `${redirectUri}?x=1` },
    { redirect_uri: "https://APP.example/callback", response_type: "token" },
  ])("with %o is refused without a redirect", async (parameters) => {
    const { status, location, text } = await visit(authorizationUrl(server, own.app, parameters).url);
    expect([status, location]).toEqual([400, null]);
    expect(JSON.parse(text).error_description).toContain(Object.keys(parameters)[0]);
  });

  test.each([
    [{ response_type: "token" }, "unsupported_response_type"],
    [{ code_challenge: undefined }, "invalid_request"],
    [{ code_challenge: "short" }, "invalid_request"],
    [{ code_challenge_method: "plain" }, "invalid_request"],
    [{ code_challenge_method: undefined }, "invalid_request"],
    [{ purpose: "analytics" }, "invalid_request"],
    [{ scope: undefined }, "invalid_scope"],
    [{ scope: "individual:basic admin" }, "invalid_scope"],
    [{ scope: "individual:custom" }, "invalid_scope"],
  ])("with %o goes back as %s", async (parameters, error) => {
    const { location, params } = await visit(authorizationUrl(server, own.app, { ...parameters, state: "s" }).url);
    expect(location.split("?")[0]).toBe(redirectUri);
    const error_description = expect.stringMatching(new RegExp(`^${Object.keys(parameters)[0]}: [ !#-[\\]-~]+$`));
    expect(params).toEqual({ error, error_description, state: "s", iss: server.httpUrl });
  });

  test("cannot repeat a parameter, or hold a state that could not be stored", async () => {
    const { url } = authorizationUrl(server, own.app);
    expect((await visit(`${url}&redirect_uri=${redirectUri}`)).status).toBe(400);
    for (const more of ["scope=individual:full", "state=%00"]) {
      expect((await visit(`${url}&${more}`)).params.error).toBe("invalid_request");
    }
  });

  test("is held to the client's ceiling, which is also what `provide` asks for", async () => {
    const writing = { resourceType: "individual", operation: "OPERATION_PROVIDE", fields: "telecom" };
    const app = await addApp(server, { permissions: [permission(), writing] });
    const tooWide = authorizationUrl(server, app, { scope: "individual:contact" });
    expect((await visit(tooWide.url)).params.error).toBe("invalid_scope");
    const person = await addPerson(server);
    const bound = await boundToken(server, person, app, { scope: "individual:provide" });
    expect(bound.consent.permissions).toMatchObject([{ operation: "OPERATION_PROVIDE", grantedMask: "telecom" }]);
    await bound.updateIndividual({ subject: person.id, individual: { telecom: [{ system: "phone", value: "1" }] } });
    expect((await failureOf(bound.getIndividual({ subject: person.id }))).reason).toBe("CONSENT_REQUIRED");
  });

  test("states the purpose that it names", async () => {
    expect((await begin({ purpose: "research" })).request.permissions[0].purposes).toEqual(["research"]);
  });

  test("is resumed by a person who then signs in by a link", async () => {
    const { url } = authorizationUrl(server, own.app, { state: "a b/c" });
    const follow = (address, from) => {
      const cookie = from.headers.getSetCookie().map((line) => line.split(";")[0]);
      return fetch(address, { headers: { cookie: cookie.join("; ") }, redirect: "manual" });
    };
    const link = await server.admin.createSignInLink({ subject: (await addPerson(server)).id });
    const entered = await follow(link.url, await visit(url));
    expect(new URL(entered.headers.get("location"), server.httpUrl).href).toBe(url);
    expect((await follow(url, entered)).headers.get("location")).toContain("/portal?request=");
  });

  test("sends a browser with no subject's session to sign in", async () => {
    const { url } = authorizationUrl(server, own.app);
    for (const session of [undefined, own.app, await boundToken(server, await addPerson(server), own.app)]) {
      const { location, params } = await visit(url, session);
      expect([new URL(location).pathname, server.httpUrl + params.return_to]).toEqual(["/portal", url]);
    }
  });
});

describe("a repeated visit", () => {
  test("takes over the pending request, or replaces one that is about to lapse", async () => {
    const person = await addPerson(server);
    const again = (parameters) => beginFlow(server, person, own.app, parameters);
    const old = await again();
    const soon = new Date(Date.now() + 60_000).toISOString();
    await server.sql("update consent_requests set body = body || $2 where id = $1", [
      old.request.id,
      { expireTime: soon },
    ]);
    const [first] = await Promise.all([again(), again()]);
    const other = await again({ purpose: "research" });
    const last = await again({ state: "last" });
    const { consentRequests } = await last.self.listConsentRequests({ state: "CONSENT_REQUEST_STATE_PENDING" });
    expect(consentRequests.map(({ id }) => id)).toEqual([other.request.id, first.request.id]);
    expect(first.request.id).not.toBe(old.request.id);
    await accept(last);
    const { code, state } = (await finish(last)).params;
    const form = { grant_type: "authorization_code", code, redirect_uri: redirectUri, code_verifier: last.verifier };
    expect([state, (await redeem(form)).status]).toEqual(["last", 200]);
  });

  test("renews the consent that it repeats, but not one for other terms or from before a no", async () => {
    const person = await addPerson(server);
    const allow = (parameters) => boundToken(server, person, own.app, parameters);
    const [first, second] = [await allow(), await allow()];
    expect((await first.self.listConsents()).consents).toMatchObject([{ id: first.consent.id }]);
    expect(Date.parse(second.consent.expireTime)).toBeGreaterThan(Date.parse(first.consent.expireTime));
    for (const bound of [first, second]) expect((await check(bound, person)).decision).toBe("DECISION_ALLOW");
    expect((await allow({ scope: "individual:contact" })).consent.id).not.toBe(first.consent.id);
    const { self, request } = await beginFlow(server, person, own.app);
    await self.rejectConsentRequest({ id: request.id });
    expect((await allow()).consent.id).not.toBe(first.consent.id);
  });
});

describe("finishing", () => {
  test("waits for the answer, is for the subject alone, and works once", async () => {
    const flow = await begin({ redirect_uri: `${redirectUri}?tenant=a%20b` });
    const { id, finishUri } = flow.request;
    expect((await finish(flow)).params).toEqual({ request: id });
    await accept(flow);
    for (const api of [own.app, server.admin]) {
      expect((await api.getConsentRequest({ id })).consentRequest.finishUri).toBeUndefined();
      expect(Object.keys((await visit(finishUri, api)).params)).toEqual(["return_to"]);
    }
    expect((await visit(finishUri, await signIn(server, await addPerson(server)))).status).toBe(404);
    const replies = await Promise.all([finish(flow), finish(flow)]);
    expect(replies.map(({ status }) => status).sort()).toEqual([303, 400]);
    expect(replies.find(({ location }) => location).location).toContain(`${redirectUri}?tenant=a%20b&code=cdc_`);
  });

  const lapse = ({ request }) =>
    server.sql(`update consent_requests set body = body || '{"expireTime": "2020-01-01T00:00:00Z"}' where id = $1`, [
      request.id,
    ]);
  test.each([
    ["a rejection", ({ self, request }) => self.rejectConsentRequest({ id: request.id })],
    ["approving nothing", (flow) => accept(flow, { subset: {} })],
    ["a retraction", ({ request }) => own.app.retractConsentRequest({ id: request.id })],
    ["no answer in time", lapse],
    ["an acceptance long ago", (flow) => accept(flow).then(() => lapse(flow))],
    ["a revocation", async (flow) => flow.self.revokeConsent({ id: (await accept(flow)).consent.id })],
  ])("after %s is access_denied", async (_, answer) => {
    const flow = await begin({ state: "s" });
    await answer(flow);
    expect((await finish(flow)).params).toEqual({ error: "access_denied", state: "s", iss: server.httpUrl });
  });

  test("never goes to an address that is no longer registered", async () => {
    const app = await addApp(server);
    const flow = await begin({}, app);
    await accept(flow);
    await server.admin.updateClient({ client: { id: app.clientId }, updateMask: "redirectUris" });
    expect(await finish(flow)).toMatchObject({ status: 400, location: null });
  });

  test("gives tokens that name hand-picked fields as custom, and end with a short consent", async () => {
    const flow = await begin({ scope: "individual:contact" });
    const subset = { permissions: [permission({ scope: "", fields: "telecom" })] };
    await accept(flow, { subset, consentExpireTime: new Date(Date.now() + 600_000).toISOString() });
    const { code } = (await finish(flow)).params;
    const form = { grant_type: "authorization_code", code, redirect_uri: redirectUri, code_verifier: flow.verifier };
    const { body } = await redeem(form);
    expect(body.scope).toBe("individual:custom");
    expect(body.expires_in).toBeLessThanOrEqual(600);
    for (const token of [body.access_token, body.refresh_token]) {
      const { exp } = (await postForm(server, "/oauth/introspect", own.app, { token })).body;
      expect(exp * 1000).toBeLessThanOrEqual(Date.now() + 600_000);
    }
  });
});

describe("a code", () => {
  test("needs its client, secret, verifier and address; works once; and if reused ends what it gave", async () => {
    const person = await addPerson(server);
    const { form } = await getCode(server, person, own.app);
    const refusals = await Promise.all([
      redeem(form, await addApp(server)),
      redeem({ ...form, code_verifier: "x".repeat(43) }),
      redeem({ ...form, code_verifier: "" }),
      redeem({ ...form, redirect_uri: `${redirectUri}?tenant=a%20b` }),
      redeem({ grant_type: "refresh_token", refresh_token: form.code }),
    ]);
    expect(refusals.map(({ body }) => body.error)).toEqual(Array(5).fill("invalid_grant"));
    const inUrl = `/oauth/token?redirect_uri=${redirectUri}`;
    expect((await postForm(server, inUrl, own.app, { ...form, redirect_uri: "" })).body.error).toBe("invalid_request");
    const body = new URLSearchParams({ ...form, client_id: own.app.clientId });
    expect((await fetch(`${server.httpUrl}/oauth/token`, { method: "POST", body })).status).toBe(400);
    expect((await failureOf(check(server.as(form.code), person))).reason).toBe("INVALID_TOKEN");

    const { access_token, refresh_token } = (await redeem(form)).body;
    expect((await check(server.as(access_token), person)).decision).toBe("DECISION_ALLOW");
    expect((await failureOf(check(server.as(refresh_token), person))).reason).toBe("INVALID_TOKEN");
    expect((await redeem(form)).body.error).toBe("invalid_grant");
    expect((await failureOf(check(server.as(access_token), person))).reason).toBe("INVALID_TOKEN");
    expect((await redeem({ grant_type: "refresh_token", refresh_token })).body.error).toBe("invalid_grant");
  });

  test("lives ten minutes", async () => {
    const { form, request } = await getCode(server, await addPerson(server), own.app);
    const age = "update tokens set expire_time = expire_time - interval '10 minutes' where authorization_id = $1";
    await server.sql(age, [request.id]);
    expect((await redeem(form)).body.error_description).toContain("expired");
  });
});

test("erasure takes an unfinished authorization, and its state", async () => {
  const state = unique("marker");
  const { self } = await begin({ state });
  expect((await dumpDecrypted(server)).authorizations).toContain(state);
  await self.eraseIndividual({});
  expect(JSON.stringify(await dumpDecrypted(server))).not.toContain(state);
});

test("wrong secrets are throttled across the three endpoints", async () => {
  const stranger = { clientId: unique("nobody"), clientSecret: "wrong" };
  const send = (i) => postForm(server, `/oauth/${["token", "revoke", "introspect"][i % 3]}`, stranger, { token: "t" });
  for (let i = 0; i < 20; i++) expect((await send(i)).status).toBe(401);
  const { status, headers } = await send(0);
  expect([status, Number(headers.get("retry-after")) > 0]).toEqual([429, true]);
});
