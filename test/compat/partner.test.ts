import { ask } from "../consents/requests/helpers.ts";
import { entriesAfter, headOf, withHeadLocked } from "../guarantees/ledger.ts";
import { runConsentd } from "../support/cli.ts";
import { addPerson, dayMs, giveConsent, inDays, inMs, permission, signIn, signInStaff } from "../support/fixtures.ts";
import { addApp, beginFlow, introspect, redirectUri, refresh, visit } from "../support/oauth.ts";
import { rest } from "../support/rest.ts";
import { postForm, useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";

const server = useServer();
const [basic, contact] = ["individual:basic", "individual:contact"];

const call = (as, method, path, body = undefined) => rest(server, method, `/partner/consent${path}`, { as, body });
const pending = async ({ self }) => (await call(self, "GET", "/pending")).body;
const grants = async ({ self }) => (await call(self, "GET", "/grants")).body;
const approve = ({ self, request }, approvedScopes = [basic], more = {}) =>
  call(self, "POST", `/pending/${request.id}/approve`, { approvedScopes, ...more });
const revoke = ({ self, grant }) => call(self, "DELETE", `/grants/${grant.id}`);
const read = ({ person, tokens }, fields = {}) =>
  server.as(tokens.access_token).getIndividual({ subject: person.id, ...fields });
const span = ({ createdAt, expiresAt }) => Date.parse(expiresAt) - Date.parse(createdAt);
const error = (status, code, message = /./) => ({
  status,
  body: { error: { code, message: expect.stringMatching(message) } },
});

let usualApp = null;
beforeAll(async () => {
  usualApp = await addApp(server);
});

/** Makes something on first use, for tests that do not change it. */
function once(make) {
  let made = null;
  return () => (made ??= make());
}

/** An application has sent a person to `/oauth/authorize`. It is a new application if either option is given. */
async function begun({ person = undefined, client = undefined } = {}) {
  const [app, who] = await Promise.all([
    person || client ? addApp(server, client) : usualApp,
    person ?? addPerson(server),
  ]);
  return { app, person: who, ...(await beginFlow(server, who, app, { scope: `${basic} ${contact}`, state: "s" })) };
}

/** They have approved, and the application has redeemed its code. */
async function granted(scopes = [basic], options = {}) {
  const flow = await begun(options);
  const { grant, redirectUrl } = (await approve(flow, scopes)).body;
  const { code } = (await visit(redirectUrl, flow.self)).params;
  const form = { grant_type: "authorization_code", code, redirect_uri: redirectUri, code_verifier: flow.verifier };
  return { ...flow, grant, code, tokens: (await postForm(server, "/oauth/token", flow.app, form)).body };
}

const [stillPending, stillGranted] = [once(begun), once(granted)];

/** A grant whose end is moved to now, before any node has cached it. */
async function expired() {
  const flow = await granted();
  await server.sql(
    "update consents set expire_time = $2::text::timestamptz, end_time = $2::text::timestamptz, body = body || jsonb_build_object('expireTime', $2::text) where id = $1",
    [flow.grant.id, inMs(1)],
  );
  await eventually(async () => expect((await grants(flow))[0].status).toBe("expired"));
  return flow;
}

describe("roles and surfaces", () => {
  test("no application reads a user's data without their consent", async () => {
    await server.admin.createResourceType({ resourceType: { id: "medications", fields: [{ name: "drug" }] } });
    const { app, person } = await stillPending();
    const asked = { subject: person.id, resourceType: "medications" };
    expect((await failureOf(app.listRecords(asked))).reason).toBe("CONSENT_REQUIRED");
    expect(JSON.stringify(await app.getIndividual({ subject: person.id }))).not.toContain("Ada");
  });

  test("/oauth is authenticated by the client's id and secret, and not by a user's session", async () => {
    const { app, self, tokens } = await granted();
    const form = { grant_type: "refresh_token", refresh_token: tokens.refresh_token };
    const headers = { "content-type": "application/x-www-form-urlencoded", cookie: `consentd_subject=${self.token}` };
    const body = String(new URLSearchParams(form));
    const bySession = await rest(server, "POST", "/oauth/token", { as: self, headers, body });
    expect(bySession.body.error).toBe("invalid_client");
    expect((await postForm(server, "/oauth/token", { ...app, clientSecret: "wrong" }, form)).status).toBe(401);
    expect((await postForm(server, "/oauth/token", app, form)).status).toBe(200);
  });

  test("/partner/consent is authenticated by the user's session, and not by any client's token", async () => {
    const { app, self, tokens } = await stillGranted();
    for (const as of [undefined, app, server.admin, tokens.access_token, await signInStaff(server)]) {
      expect(await call(as, "GET", "/grants")).toMatchObject(error(401, "INVALID_TOKEN"));
    }
    const headers = { cookie: `consentd_subject=${self.token}` };
    expect((await rest(server, "GET", "/partner/consent/grants/", { headers })).body).toHaveLength(1);
  });

  test("another site's page cannot approve with the user's cookie", async () => {
    const flow = await begun();
    const from = (origin) =>
      rest(server, "POST", `/partner/consent/pending/${flow.request.id}/approve`, {
        headers: { cookie: `consentd_subject=${flow.self.token}`, origin, "content-type": "text/plain" },
        body: { approvedScopes: [basic] },
      });
    expect(await from("https://app.example")).toMatchObject(error(403, "NOT_PERMITTED"));
    expect(await grants(flow)).toEqual([]);
    expect((await from(server.httpUrl)).status).toBe(200);
  });
});

describe("approval", () => {
  test("the code flow creates a pending approval that lists the app's identity and each requested scope", async () => {
    const flow = await begun({ client: { displayName: "Example Diary" } });
    expect(await pending(flow)).toMatchObject([
      {
        id: flow.request.id,
        clientId: flow.app.clientId,
        clientName: "Example Diary",
        requestedScopes: [basic, contact],
        permissions: [{ scope: basic, purposes: ["service_delivery"], fields: expect.arrayContaining(["name"]) }, {}],
        grantDays: 90,
      },
    ]);
  });

  test("a pending approval expires if not acted on within its window, 15 minutes by default", async () => {
    const flow = await begun();
    expect(span((await pending(flow))[0])).toBe(15 * 60_000);
    await server.sql(
      `update consent_requests set expire_time = '2020-01-01Z', body = body || '{"expireTime": "2020-01-01T00:00:00Z"}' where id = $1`,
      [flow.request.id],
    );
    expect(await pending(flow)).toEqual([]);
    expect(await approve(flow)).toMatchObject(error(409, "ILLEGAL_STATE", /expired/));
    expect(await grants(flow)).toEqual([]);
  });

  test.each([
    ["the window is 1 to 60 minutes", "--oauth-approval-minutes", 60],
    ["a grant lasts 1 to 365 days", "--oauth-consent-days", 365],
  ])("%s", async (_, flag, most) => {
    for (const { status, stderr } of await Promise.all(
      [0, most + 1].map((n) => runConsentd(["serve", `${flag}=${n}`])),
    )) {
      expect(status).not.toBe(0);
      expect(stderr).toMatch(new RegExp(`${flag}.*1 to ${most}`));
    }
  });

  test("the user may approve a subset of the requested scopes, and no other", async () => {
    const flow = await stillGranted();
    expect([flow.grant.scopes, flow.tokens.scope]).toEqual([[basic], basic]);
    expect(Object.keys((await read(flow)).individual).sort()).toEqual(["active", "etag", "id", "identifier", "name"]);
    expect(await approve(await stillPending(), ["individual:full"])).toMatchObject(
      error(400, "INVALID_FIELD", /^approvedScopes: /),
    );
  });

  test.each([
    ["denying gives no grant and no token", ({ self, request }) => call(self, "POST", `/pending/${request.id}/deny`)],
    ["approving zero scopes is a denial: no grant, no token", (flow) => approve(flow, [])],
  ])("%s", async (_, answer) => {
    const flow = await begun();
    const { body } = await answer(flow);
    expect(body).toMatchObject({ status: "denied", grant: null });
    const { params } = await visit(body.redirectUrl, flow.self);
    expect(params).toEqual({ error: "access_denied", state: "s", iss: server.httpUrl });
    expect([await pending(flow), await grants(flow)]).toEqual([[], []]);
    expect(await approve(flow)).toMatchObject(error(409, "ILLEGAL_STATE"));
  });

  test("approving creates an active grant that binds user, client and scopes, for 90 days by default", async () => {
    const { grant, person, app, self } = await granted([contact, basic]);
    const bound = { userId: person.id, clientId: app.clientId, scopes: [basic, contact], status: "active" };
    expect(grant).toMatchObject(bound);
    expect(Math.abs(Date.parse(grant.createdAt) - Date.now())).toBeLessThan(60_000);
    expect(span(grant)).toBe(90 * dayMs);
    expect(await pending({ self })).toEqual([]);
  });

  test("two approvals at once make one grant", async () => {
    const flow = await begun();
    const replies = await Promise.all([approve(flow), approve(flow)]);
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 409]);
    expect(await grants(flow)).toHaveLength(1);
  });

  test("a request whose terms were changed is approved only by someone who has seen them", async () => {
    const [app, person] = [usualApp, await addPerson(server)];
    const flow = { self: await signIn(server, person), request: await ask(app, person) };
    const [seen] = await pending(flow);
    await app.updateConsentRequest({ consentRequest: { id: seen.id, usageStatement: "To sell." } });
    for (const more of [{}, { etag: seen.etag }]) {
      expect(await approve(flow, [basic], more)).toMatchObject(error(409, "STALE_ETAG", /^etag: /));
    }
    const { body } = await approve(flow, [basic], { etag: (await pending(flow))[0].etag });
    expect(body).toMatchObject({ status: "approved", redirectUrl: null });
  });

  test.each([[undefined], [{}], [{ approvedScopes: basic }], [{ approvedScopes: [1] }], [{ approvedScopes: null }]])(
    "the body %j is neither a yes nor a no",
    async (body) => {
      const flow = await stillPending();
      expect(await call(flow.self, "POST", `/pending/${flow.request.id}/approve`, body)).toMatchObject(
        error(400, "INVALID_FIELD", /^approvedScopes\b/),
      );
      expect(await pending(flow)).toHaveLength(1);
    },
  );

  test("data is returned only under an unexpired grant that covers the client, the user and the scope", async () => {
    const flow = await stillGranted();
    const other = await granted([basic], { client: {} });
    expect((await read(flow)).individual.name.given).toBe("Ada");
    const refused = [
      () => read(flow, { subject: other.person.id }),
      () => read(flow, { readMask: "telecom" }),
      () => read(other, { subject: flow.person.id }),
      async () => read(await expired()),
    ];
    for (const attempt of refused) {
      expect(await failureOf(attempt())).toMatchObject({ code: "permission_denied", reason: "CONSENT_REQUIRED" });
    }
  });
});

describe("reviewing grants", () => {
  test("all of the user's grants are listed, active and inactive, with client, scopes, times and status", async () => {
    const lapsed = await expired();
    const [revoked, active] = [await granted([contact], { person: lapsed.person }), await granted([basic], lapsed)];
    await revoke(revoked);
    expect(await grants(active)).toEqual([
      active.grant,
      { ...revoked.grant, status: "revoked", revokedAt: expect.stringMatching(/Z$/) },
      { ...lapsed.grant, status: "expired", expiresAt: expect.stringMatching(/Z$/) },
    ]);
  });

  test("no grants is an empty list, and not an error", async () => {
    expect(await call((await stillPending()).self, "GET", "/grants")).toMatchObject({ status: 200, text: "[]" });
  });

  test("a consent that no application asked for is listed too, but not one given for somebody else", async () => {
    const [app, person, child] = await Promise.all([usualApp, addPerson(server), addPerson(server)]);
    const self = await signIn(server, person);
    const delegate = { relationship: "RELATIONSHIP_PARENT", subject: person.id, evidence: { reference: "B-1" } };
    await giveConsent(server, child, app, { delegate });
    const permissions = [permission({ fields: "telecom" })];
    const { id } = await giveConsent(server, person, app, { effectiveTime: inDays(1), permissions });
    expect(await grants({ self })).toMatchObject([
      { id, clientId: null, organizationIds: [app.organizationId], scopes: ["individual:custom"], status: "active" },
    ]);
  });
});

describe("revocation", () => {
  test("revoking marks the grant revoked and retains the record, however often it is done", async () => {
    const flow = await granted();
    const { status, body } = await revoke(flow);
    expect({ status, body }).toMatchObject({ status: 200, body: { clientId: flow.app.clientId, status: "revoked" } });
    expect((await revoke(flow)).body).toEqual(body);
    expect(await grants(flow)).toMatchObject([{ id: flow.grant.id, status: "revoked" }]);
  });

  test("it cascades to every access and refresh token derived from the grant, and to no other", async () => {
    const flow = await granted();
    const other = await granted([basic], flow);
    const later = (await refresh(server, flow.app, flow.tokens.refresh_token)).body;
    const derived = [flow.tokens.access_token, later.access_token, later.refresh_token];
    const live = () => Promise.all(derived.map(async (token) => (await introspect(server, flow.app, token)).active));
    expect(await live()).toEqual([true, true, true]);
    await revoke(flow);
    expect(await live()).toEqual([false, false, false]);
    expect((await refresh(server, flow.app, later.refresh_token)).body.error).toBe("invalid_grant");
    expect((await read(other)).individual.name.given).toBe("Ada");
  });

  test("the next request that relies on the grant is rejected with CONSENT_REQUIRED", async () => {
    const flow = await granted();
    await read(flow);
    await revoke(flow);
    const asked = { as: flow.tokens.access_token, body: { subject: flow.person.id } };
    expect((await rest(server, "POST", "/consentd.v1.RegistryService/GetIndividual", asked)).status).toBe(403);
    expect((await failureOf(read(flow))).reason).toBe("CONSENT_REQUIRED");
  });
});

describe("the audit trail", () => {
  const story = once(async () => {
    const start = await headOf(server);
    const flow = await granted();
    await read(flow);
    await revoke(flow);
    await failureOf(read(flow));
    return { ...flow, entries: await entriesAfter(server, start) };
  });

  test("each consent change, and each served or denied access, appends one entry of who, what, outcome and when", async () => {
    const { entries, app, person, grant } = await story();
    const ofGrant = entries.filter((one) => one.decision || /CONSENT_(?!REQUEST)/.test(one.eventType));
    const common = { subjectId: person.id, time: expect.stringMatching(/Z$/) };
    const target = { clientId: app.clientId, scopes: grant.scopes };
    expect(grant.scopes).not.toEqual([]);
    const change = { ...common, target, consentIds: [grant.id], audience: { organizationIds: [app.organizationId] } };
    const access = { ...common, call: "GetIndividual", clientId: app.clientId, resourceType: "individual" };
    expect(ofGrant).toMatchObject([
      { ...change, call: "AcceptConsentRequest", eventType: "EVENT_TYPE_CONSENT_GIVEN" },
      { ...access, decision: "DECISION_ALLOW", allowedMask: expect.stringContaining("name") },
      { ...change, call: "RevokeConsent", eventType: "EVENT_TYPE_CONSENT_REVOKED" },
      { ...access, decision: "DECISION_DENY", reason: "REASON_REVOKED" },
    ]);
  });

  test("it is append-only", async () => {
    for (const statement of ["delete from ledger", "update ledger set position = position"]) {
      expect((await failureOf(server.sql(statement))).message).toMatch(/append/);
    }
  });

  test("it never contains secrets, tokens or personal values", async () => {
    const { entries, app, self, code, tokens, person } = await story();
    const written = JSON.stringify(entries) + server.output.stderr;
    const secrets = [app.clientSecret, self.token, code, tokens.access_token, tokens.refresh_token];
    for (const text of [...secrets, person.subject, "Ada", "Sampleton", "1985-03-15"])
      expect(written).not.toContain(text);
  });

  test("if the append fails, the access is rejected with ACCESS_NOT_RECORDED and no data is returned", async () => {
    const flow = await granted();
    const failure = await withHeadLocked(server, () => failureOf(read(flow)));
    expect(failure).toMatchObject({ code: "unavailable", reason: "ACCESS_NOT_RECORDED" });
    expect(JSON.stringify(failure)).not.toContain("Ada");
  });
});
