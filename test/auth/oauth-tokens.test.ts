import { eventsThrough } from "../support/api.ts";
import { connect } from "../support/database.ts";
import { addPerson, check, permission, signIn } from "../support/fixtures.ts";
import { addApp, beginFlow, boundToken, getCode, introspect, refresh, revokeToken } from "../support/oauth.ts";
import { postForm, useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";

const server = useServer();
const other = useServer(() => ({ beside: server, args: ["--oauth-approval-minutes=2", "--oauth-consent-days=3"] }));
const inactive = { active: false };

/** A bound token that both nodes have cached. */
async function granted(parameters = {}) {
  const [person, app] = await Promise.all([addPerson(server), addApp(server)]);
  const bound = await boundToken(server, person, app, parameters);
  const there = other.as(bound.token);
  for (const api of [bound, there]) expect((await check(api, person)).decision).toBe("DECISION_ALLOW");
  return { person, app, bound, there, read: () => there.getIndividual({ subject: person.id }) };
}

test("the window and the consent's length can be set", async () => {
  const { request } = await beginFlow(other, await addPerson(server), await addApp(server));
  expect(Date.parse(request.expireTime) - Date.parse(request.createTime)).toBe(120_000);
  expect(request.consentDuration).toBe("259200s");
});

const expire = ({ id, subjectId }) =>
  server.sql(`update consents set end_time = now() where id = '${id}';
    update subjects set version = version + 1 where id = '${subjectId}'`);

test.each([
  ["revoked", ({ id }) => server.admin.revokeConsent({ id })],
  ["invalidated", ({ id }) => server.admin.invalidateConsent({ id, reason: "in error" })],
  ["erased", ({ subjectId }) => server.admin.eraseIndividual({ subject: subjectId })],
  ["expired", expire],
])("the tokens of a consent that is %s end at once on the other node", async (_, end) => {
  const { app, bound, there, read } = await granted();
  const { jti } = await introspect(other, app, bound.token);
  await end(bound.consent);
  for (const call of [read, () => there.searchIndividuals({ name: "ada" })]) {
    const { reason, metadata } = await failureOf(call());
    expect(reason).toBe("CONSENT_REQUIRED");
    const { entry } = await server.admin.getEntry({ position: metadata.position });
    expect(entry).toMatchObject({ decision: "DECISION_DENY", clientId: app.clientId, tokenId: jti });
  }
  for (const token of [bound.token, bound.refreshToken]) expect(await introspect(other, app, token)).toEqual(inactive);
  expect((await refresh(other, app, bound.refreshToken)).body.error).toBe("invalid_grant");
});

test("a code is no good once its consent is revoked", async () => {
  const app = await addApp(server);
  const { form, consent, self } = await getCode(server, await addPerson(server), app);
  await self.revokeConsent({ id: consent.id });
  expect((await postForm(other, "/oauth/token", app, form)).body.error).toBe("invalid_grant");
});

test("revoking a token is an event, and leaves the consent and other tokens alone", async () => {
  const { person, app, bound, read } = await granted();
  const sibling = await boundToken(server, person, app);
  const next = (await refresh(server, app, bound.refreshToken)).body;
  const { jti } = await introspect(server, app, bound.token);
  const stream = other.as(app.token).watchEvents({});
  await stream.next();
  for (const token of [bound.token, bound.token, "unknown"]) {
    expect((await revokeToken(server, app, token)).status).toBe(200);
  }
  expect((await failureOf(read())).reason).toBe("INVALID_TOKEN");
  const { position, decision } = await check(other.as(next.access_token), person);
  expect(decision).toBe("DECISION_ALLOW");
  const { position: later } = await server.admin.revokeConsent({ id: (await granted()).bound.consent.id });
  const events = (await eventsThrough(stream, later)).filter(({ type }) => type === "EVENT_TYPE_TOKEN_REVOKED");
  stream.close();
  expect(events.map((event) => [event.tokenId, Number(event.position) < Number(position)])).toEqual([[jti, true]]);

  await revokeToken(server, app, next.refresh_token);
  expect(await introspect(other, app, next.access_token)).toEqual(inactive);
  expect((await check(sibling, person)).decision).toBe("DECISION_ALLOW");
  expect((await app.getConsent({ id: bound.consent.id })).consent.state).toBe("CONSENT_STATE_ACTIVE");
});

test("a partner can introspect, refresh and revoke only its own tokens; a controller introspects any", async () => {
  const { person, app, bound } = await granted();
  const stranger = await addApp(server, { organizationId: app.organizationId });
  const session = await signIn(server, person);
  expect((await refresh(server, stranger, bound.refreshToken)).body.error).toBe("invalid_grant");
  for (const token of [bound.token, bound.refreshToken, app.token, session.token]) {
    expect(await introspect(server, stranger, token)).toEqual(inactive);
    expect((await revokeToken(server, stranger, token)).body.error).toBe("unauthorized_client");
    expect((await introspect(server, server.adminCredentials, token)).active).toBe(true);
  }
  expect((await introspect(server, app, "")).error).toBe("invalid_request");
});

test("a refresh refuses another scope without spending the token, and reuse ends the successors", async () => {
  const { app, bound, read } = await granted({ scope: "individual:basic individual:contact" });
  for (const scope of ["individual:basic", "individual:full"]) {
    expect((await refresh(server, app, bound.refreshToken, { scope })).body.error).toBe("invalid_scope");
  }
  const { status, body } = await refresh(server, app, bound.refreshToken, {
    scope: "individual:contact individual:basic",
  });
  expect(status).toBe(200);
  expect((await refresh(other, app, bound.refreshToken)).body.error).toBe("invalid_grant");
  for (const token of [body.access_token, body.refresh_token]) {
    expect(await introspect(server, app, token)).toEqual(inactive);
  }
  expect((await failureOf(read())).reason).toBe("INVALID_TOKEN");
});

test("narrowing or disabling a client reaches the tokens that it has", async () => {
  const { app, bound, read } = await granted({ scope: "individual:contact" });
  const update = (fields) =>
    server.admin.updateClient({ client: { id: app.clientId, ...fields }, updateMask: Object.keys(fields).join() });
  expect((await read()).individual.telecom).toHaveLength(1);
  await update({ permissions: [permission()] });
  expect((await read()).individual.telecom).toBeUndefined();
  await update({ scopes: ["access:check"] });
  expect((await failureOf(read())).reason).toBe("INSUFFICIENT_SCOPE");
  expect((await introspect(other, app, app.token)).scope).toBe("access:check");
  await update({ disabled: true });
  expect((await refresh(other, app, bound.refreshToken)).body.error).toBe("invalid_client");
  await update({ disabled: false });
  expect((await failureOf(read())).reason).toBe("INVALID_TOKEN");
  expect((await refresh(other, app, bound.refreshToken)).body.error).toBe("invalid_grant");
});

describe("races across two nodes", () => {
  const waiting = "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";

  /** Holds back every write of a token, and starts each step once `waiters` more sessions wait, so that they overlap. */
  async function overlapping(steps, waiters = 1) {
    const session = await connect(server.databaseUrl);
    const started = [];
    try {
      await session.query("begin; lock table tokens in share mode");
      for (const step of steps) {
        started.push(step());
        const expected = started.length * waiters;
        await eventually(async () => expect((await server.sql(waiting)).length).toBeGreaterThanOrEqual(expected));
      }
    } finally {
      await session.end();
    }
    return Promise.all(started);
  }

  test("twenty refreshes give one successor", async () => {
    const { app, bound } = await granted();
    const tenOn = (node) => () => Promise.all(Array.from({ length: 10 }, () => refresh(node, app, bound.refreshToken)));
    const replies = (await overlapping([tenOn(server), tenOn(other)], 2)).flat();
    expect(replies.map(({ body }) => body.error ?? "ok").sort()).toEqual([...Array(19).fill("invalid_grant"), "ok"]);
  });

  test("a code that is redeemed on both gives one pair", async () => {
    const app = await addApp(server);
    const { form } = await getCode(server, await addPerson(server), app);
    const replies = await overlapping([server, other].map((node) => () => postForm(node, "/oauth/token", app, form)));
    expect(replies.map(({ status }) => status)).toEqual([200, 400]);
  });

  test.each([
    ["its token", ({ app, bound }) => revokeToken(other, app, bound.refreshToken)],
    ["its consent", ({ bound }) => other.admin.revokeConsent({ id: bound.consent.id })],
    ["the client's tokens", ({ app }) => other.admin.rotateClientSecret({ id: app.clientId, revokeTokens: true })],
  ])("a refresh that overtakes the revocation of %s leaves no live token", async (_, revoke) => {
    const grant = await granted();
    const { app, bound } = grant;
    const [{ status, body }] = await overlapping([() => refresh(server, app, bound.refreshToken), () => revoke(grant)]);
    expect(status).toBe(200);
    for (const token of [body.access_token, body.refresh_token, bound.token, bound.refreshToken]) {
      expect(await introspect(server, server.adminCredentials, token)).toEqual(inactive);
    }
  });

  test("a refresh that is overtaken by the revocation of its token is refused", async () => {
    const { app, bound } = await granted();
    const steps = [() => revokeToken(other, app, bound.refreshToken), () => refresh(server, app, bound.refreshToken)];
    expect((await overlapping(steps)).map(({ status }) => status)).toEqual([200, 400]);
  });
});
