import { dumpDecrypted } from "../support/encryption.ts";
import { addController, addPartner, addPerson, check, giveConsent, permission, unique } from "../support/fixtures.ts";
import { getToken, postForm, useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";

const server = useServer({ args: ["--log-level", "debug"] });
const grant = { grant_type: "client_credentials" };
const tokenReply = (credentials, form = grant) => postForm(server, "/oauth/token", credentials, form);
const statusWith = async ({ clientId }, clientSecret) => (await tokenReply({ clientId, clientSecret })).status;
const change = ({ clientId }, fields) =>
  server.admin.updateClient({ client: { id: clientId, ...fields }, updateMask: Object.keys(fields).join() });
const rotate = async ({ clientId }, options) =>
  (await server.admin.rotateClientSecret({ id: clientId, ...options })).clientSecret;
const reasonOf = async (call) => (await failureOf(call)).reason;

/** A partner whose token, client and consent the server has cached. */
async function consentedPartner(options) {
  const [partner, person] = [await addPartner(server, options), await addPerson(server)];
  await giveConsent(server, person, partner);
  expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
  return [partner, person];
}

describe("the client-credentials grant", () => {
  let partner: Awaited<ReturnType<typeof addPartner>>;
  beforeAll(async () => {
    partner = await addPartner(server, { scopes: ["access:check", "audit:read"] });
  });
  const post = async (init) => {
    const response = await fetch(`${server.httpUrl}/oauth/token`, { method: "POST", ...init });
    return { status: response.status, headers: response.headers, body: await response.json() };
  };
  const inForm = () => ({ ...grant, client_id: partner.clientId, client_secret: partner.clientSecret });

  test("gives an uncacheable token with the client's scopes, or fewer if asked", async () => {
    const { body, headers } = await tokenReply(partner);
    const token = { access_token: expect.any(String), token_type: "Bearer", expires_in: 3600 };
    expect(body).toEqual({ ...token, scope: "access:check audit:read" });
    expect(headers.get("cache-control")).toBe("no-store");
    expect((await tokenReply(partner, { ...grant, scope: "audit:read" })).body.scope).toBe("audit:read");
    expect((await tokenReply(partner, { ...grant, scope: "" })).body.scope).toBe(body.scope);
    expect((await post({ body: new URLSearchParams(inForm()) })).body.scope).toBe(body.scope);
  });

  const withForm = (form) => () => tokenReply(partner, form);
  const showing = (fields) => () => tokenReply({ ...partner, ...fields });
  test.each([
    ["a wrong secret", "invalid_client", showing({ clientSecret: "wrong" })],
    ["no secret", "invalid_request", showing({ clientSecret: "" })],
    ["another client's secret", "invalid_client", showing({ clientId: "admin" })],
    ["an unknown client", "invalid_client", showing({ clientId: "none" })],
    ["a NUL in the id", "invalid_client", showing({ clientId: "admin%00" })],
    ["no credentials", "invalid_client", () => post({ body: new URLSearchParams(grant) })],
    ["credentials sent two ways", "invalid_request", () => tokenReply(partner, inForm())],
    ["no grant type", "invalid_request", withForm({ scope: "audit:read" })],
    ["a repeated parameter", "invalid_request", withForm("grant_type=client_credentials&scope=audit:read&scope=a")],
    ["an unknown grant type", "unsupported_grant_type", withForm({ grant_type: "magic" })],
    ["the password grant", "unsupported_grant_type", withForm({ grant_type: "password" })],
    ["a grant type that every object has", "unsupported_grant_type", withForm({ grant_type: "constructor" })],
    ["a scope that the client lacks", "invalid_scope", withForm({ ...grant, scope: "audit:read admin" })],
    ["a malformed scope", "invalid_scope", withForm({ ...grant, scope: 'a"\0' })],
    ["a form that is too large", "invalid_request", withForm({ ...grant, scope: "x".repeat(70_000) })],
    ["GET", "invalid_request", () => post({ method: "GET" })],
    [
      "JSON",
      "invalid_request",
      () => post({ headers: { "content-type": "application/json" }, body: JSON.stringify(inForm()) }),
    ],
  ])("answers %s with %s", async (_, error, send) => {
    const { status, headers, body } = await send();
    // RFC 6749, 5.2, gives the description's alphabet.
    expect(body).toEqual({ error, error_description: expect.stringMatching(/^[ !#-[\]-~]+$/) });
    const expected = error === "invalid_client" ? [401, 'Basic realm="consentd"'] : [400, null];
    expect([status, headers.get("www-authenticate")]).toEqual(expected);
  });

  test("a token ends at its time", async () => {
    const [expiring, person] = await consentedPartner();
    await server.sql("update tokens set expire_time = now() where client_id = $1", [expiring.clientId]);
    expect(await reasonOf(expiring.listConsents())).toBe("INVALID_TOKEN");
    expect(await reasonOf(check(expiring, person))).toBe("INVALID_TOKEN");
  });
});

describe("rotating a secret", () => {
  test("ends the old one at once, and tokens only if asked", async () => {
    const [partner, person] = await consentedPartner();
    const secret = await rotate(partner);
    expect([await statusWith(partner, partner.clientSecret), await statusWith(partner, secret)]).toEqual([401, 200]);
    expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
    await rotate(partner, { revokeTokens: true });
    expect(await reasonOf(check(partner, person))).toBe("INVALID_TOKEN");
  });

  test("keeps the old one for its grace, which a later rotation can shorten but not lengthen", async () => {
    const partner = await addPartner(server);
    const second = await rotate(partner, { gracePeriod: "3600s" });
    expect(await statusWith(partner, partner.clientSecret)).toBe(200);
    const third = await rotate(partner, { gracePeriod: "0.500s" });
    await rotate(partner, { gracePeriod: "3600s" });
    await eventually(async () => expect(await statusWith(partner, second)).toBe(401));
    expect([await statusWith(partner, partner.clientSecret), await statusWith(partner, third)]).toEqual([401, 200]);
  });

  test("happens once for a request_id", async () => {
    const [partner, requestId] = [await addPartner(server), unique("request")];
    const secret = await rotate(partner, { requestId });
    expect(await rotate(partner, { requestId })).toBeUndefined();
    expect(await statusWith(partner, secret)).toBe(200);
  });
});

describe("tokens already issued", () => {
  test("end for good when their client is disabled", async () => {
    const [partner, person] = await consentedPartner();
    await change(partner, { disabled: true });
    expect(await reasonOf(check(partner, person))).toBe("INVALID_TOKEN");
    expect(await statusWith(partner, partner.clientSecret)).toBe(401);
    await change(partner, { disabled: false });
    expect(await reasonOf(check(partner, person))).toBe("INVALID_TOKEN");
    expect((await check(server.as(await getToken(server, partner)), person)).decision).toBe("DECISION_ALLOW");
  });

  test("lose the fields, purposes and scopes that their client loses, and gain no scope", async () => {
    const [partner, person] = await consentedPartner({ scopes: ["access:check"] });
    await change(partner, { permissions: [permission({ scope: "", fields: "name.given" })] });
    expect((await check(partner, person)).allowedMask).toBe("name.given");
    await change(partner, { purposes: ["audit"] });
    expect((await check(partner, person, { purpose: "service_delivery" })).reason).toBe("REASON_CLIENT_NOT_PERMITTED");
    await change(partner, { scopes: ["consent:read"] });
    expect(await reasonOf(check(partner, person))).toBe("INSUFFICIENT_SCOPE");
    expect(await reasonOf(partner.listConsents())).toBe("INSUFFICIENT_SCOPE");
  });

  test("lose a legal basis and the controller's role with their client", async () => {
    const [controller, person] = [await addController(server, { scopes: ["access:check"] }), await addPerson(server)];
    expect((await check(controller, person)).reason).toBe("REASON_LEGAL_BASIS");
    await change(controller, { legalBasis: "LEGAL_BASIS_CONSENT", role: "ROLE_PARTNER" });
    expect((await check(controller, person)).reason).toBe("REASON_NO_CONSENT");
    expect(await reasonOf(check(controller, person, { clientId: "admin" }))).toBe("NOT_PERMITTED");
  });
});

test("a client cannot move to another organization", async () => {
  const error = await failureOf(change(await addPartner(server), { organizationId: "operator" }));
  expect(error.metadata).toEqual({ field: "client.organization_id" });
});

test("the last admin can be neither disabled nor narrowed; any other may retire itself", async () => {
  const second = await addController(server);
  await second.updateClient({ client: { id: second.clientId, disabled: true } });
  expect(await reasonOf(second.listClients())).toBe("INVALID_TOKEN");
  for (const fields of [{ disabled: true }, { scopes: ["audit:read"] }, { role: "ROLE_PARTNER", scopes: [] }]) {
    expect(await reasonOf(change({ clientId: "admin" }, fields))).toBe("ILLEGAL_STATE");
  }
});

test("no table or log holds a secret or a token", async () => {
  const [partner, person] = await consentedPartner();
  await check(server.admin, person, { accessToken: partner.token });
  const rotated = await rotate(partner, { gracePeriod: "60s", requestId: unique("request") });
  await tokenReply({ clientId: rotated, clientSecret: partner.token });
  const kept = JSON.stringify([await dumpDecrypted(server), server.output]);
  expect(kept).toContain(partner.clientId);
  const { admin, adminCredentials } = server;
  for (const secret of [partner.token, partner.clientSecret, rotated, admin.token, adminCredentials.clientSecret]) {
    const random = secret.slice("cds_".length);
    const spellings = [random, Buffer.from(random).toString("hex"), Buffer.from(random, "base64url").toString("hex")];
    expect(spellings.filter((spelling) => kept.includes(spelling))).toEqual([]);
  }
});
