import { hash, randomBytes } from "node:crypto";
import { addPartner, signIn } from "./fixtures.ts";
import { postForm } from "./server.ts";

/** Never fetched: a test reads the redirect, and does not follow it. */
export const redirectUri = "https://app.example/callback";

/** A partner that can use the code flow. */
export const addApp = (server, fields = {}) => addPartner(server, { redirectUris: [redirectUri], ...fields });

/** One navigation, with a subject's session cookie if one is given: `{ status, headers, location, params, text }`. */
export async function visit(url, session = undefined) {
  const headers = session ? { cookie: `consentd_subject=${session.token}` } : {};
  const response = await fetch(url, { headers, redirect: "manual" });
  const location = response.headers.get("location");
  const params = location ? Object.fromEntries(new URL(location).searchParams) : undefined;
  return { status: response.status, headers: response.headers, location, params, text: await response.text() };
}

/** `{ url, verifier }`. A parameter that is set to undefined is left out. */
export function authorizationUrl(server, app, parameters = {}) {
  const verifier = randomBytes(32).toString("base64url");
  const query = Object.entries({
    response_type: "code",
    client_id: app.clientId,
    redirect_uri: redirectUri,
    scope: "individual:basic",
    code_challenge: hash("sha256", verifier, "base64url"),
    code_challenge_method: "S256",
    ...parameters,
  }).filter(([, value]) => value !== undefined);
  return { url: `${server.httpUrl}/oauth/authorize?${new URLSearchParams(query)}`, verifier };
}

/** The flow as far as the approval screen: `{ self, request, verifier }`, where `self` is the subject's API. */
export async function beginFlow(server, person, app, parameters = {}) {
  const self = await signIn(server, person);
  const { url, verifier } = authorizationUrl(server, app, parameters);
  const { params, location, text } = await visit(url, self);
  if (!params?.request) throw new Error(`no request was opened: ${location ?? text}`);
  return { self, verifier, request: (await self.getConsentRequest({ id: params.request })).consentRequest };
}

/** The flow as far as the code. It adds `consent`, and the `form` that redeems the code. */
export async function getCode(server, person, app, parameters = {}, subset = undefined) {
  const flow = await beginFlow(server, person, app, parameters);
  const { id, etag, finishUri } = flow.request;
  const { consent } = await flow.self.acceptConsentRequest({ id, etag, subset });
  const { code } = (await visit(finishUri, flow.self)).params;
  const form = { grant_type: "authorization_code", code, redirect_uri: redirectUri, code_verifier: flow.verifier };
  return { ...flow, consent, form };
}

/** A new consent by the whole flow. The result is its bound token's API, with `refreshToken`, `consent` and `self`. */
export async function boundToken(server, person, app, parameters = {}, subset = undefined) {
  const { form, consent, self } = await getCode(server, person, app, parameters, subset);
  const { status, body } = await postForm(server, "/oauth/token", app, form);
  if (status !== 200) throw new Error(`no token: ${status} ${JSON.stringify(body)}`);
  return { ...server.as(body.access_token), refreshToken: body.refresh_token, consent, self };
}

export const refresh = (server, app, refresh_token, form = {}) =>
  postForm(server, "/oauth/token", app, { grant_type: "refresh_token", refresh_token, ...form });

export const revokeToken = (server, app, token) => postForm(server, "/oauth/revoke", app, { token });

export const introspect = async (server, app, token) =>
  (await postForm(server, "/oauth/introspect", app, { token })).body;
