import { sweep } from "../../src/auth/sweep.ts";
import { createLogger } from "../../src/common/log.ts";
import { openDatabase } from "../../src/store/database.ts";
import { whenBlocked } from "../guarantees/ledger.ts";
import { eventsThrough } from "../support/api.ts";
import { connect } from "../support/database.ts";
import { addPerson, check, giveConsent, inDays, permission, signIn } from "../support/fixtures.ts";
import { addApp, beginFlow, boundToken, getCode, introspect, refresh, revokeToken } from "../support/oauth.ts";
import { postForm, useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();
const other = useServer(() => ({ beside: server, args: ["--oauth-approval-minutes=2", "--oauth-consent-days=3"] }));
const inactive = { active: false };

let sharedApp: unknown;
beforeAll(async () => {
  sharedApp = await addApp(server);
});
/** For a test that changes the client, or counts its tokens. */
const ownApp = () => addApp(server, { organizationId: sharedApp.organizationId });

/** A new person's bound token that both nodes have cached. */
async function granted(parameters = {}, app = sharedApp) {
  const person = await addPerson(server);
  const bound = await boundToken(server, person, app, parameters);
  const there = other.as(bound.token);
  for (const api of [bound, there]) expect((await check(api, person)).decision).toBe("DECISION_ALLOW");
  return { person, app, bound, there, read: () => there.getIndividual({ subject: person.id }) };
}

test("the window and the consent's length can be set", async () => {
  const { request } = await beginFlow(other, await addPerson(server), sharedApp);
  expect(Date.parse(request.expireTime) - Date.parse(request.createTime)).toBe(120_000);
  expect(request.consentDuration).toBe("259200s");
});

const expire = ({ id, subjectId }) =>
  server.sql(`update consents set end_time = now(), body = body || '{"expireTime": "${inDays(0)}"}' where id = '${id}';
    update subjects set version = version + 1 where id = '${subjectId}'`);
const renew = ({ id }) =>
  server.admin.renewConsent({ id, expireTime: inDays(200), evidence: { description: "A form" } });
const setDisabled = (node, { clientId: id }, disabled) =>
  node.admin.updateClient({ client: { id, disabled }, updateMask: "disabled" });

beforeAll(() =>
  server.admin.createResourceType({
    resourceType: { id: "harvest", fields: [{ name: "crop", type: "FIELD_TYPE_STRING" }] },
  }),
);

test.each([
  ["revoked", ({ id }) => server.admin.revokeConsent({ id })],
  ["invalidated", ({ id }) => server.admin.invalidateConsent({ id, reason: "in error" })],
  ["erased", ({ subjectId }) => server.admin.eraseIndividual({ subject: subjectId })],
  ["expired", expire],
])("the tokens of a consent that is %s end at once on the other node", async (state, end) => {
  const scope = "individual:basic harvest:full harvest:provide";
  const { person, app, bound, there, read } = await granted({ scope });
  const { jti } = await introspect(other, app, bound.token);
  const shown = async () => (await check(other.admin, person, { accessToken: bound.token })).decision;
  const harvest = { subject: person.id, resourceType: "harvest" };
  const calls = [
    read,
    () => there.searchIndividuals({ name: "ada" }),
    () => there.createRecord({ subject: person.id, record: { resourceType: "harvest", data: { crop: "maize" } } }),
    () => there.listRecords(harvest),
  ];
  for (const call of calls) await call();
  expect(await shown()).toBe("DECISION_ALLOW");
  expect((await failureOf(there.watchEvents().next())).reason).toBe("INSUFFICIENT_SCOPE");

  await end(bound.consent);
  // Nor does a new consent to the same terms do them any good.
  if (state !== "erased") await boundToken(server, person, app, { scope });
  expect(await shown()).toBe("DECISION_DENY");
  for (const call of calls) {
    const { reason, metadata } = await failureOf(call());
    expect(reason).toBe("CONSENT_REQUIRED");
    const { entry } = await server.admin.getEntry({ position: metadata.position });
    expect(entry).toMatchObject({ decision: "DECISION_DENY", clientId: app.clientId, tokenId: jti });
  }
  for (const token of [bound.token, bound.refreshToken]) expect(await introspect(other, app, token)).toEqual(inactive);
  expect((await refresh(other, app, bound.refreshToken)).body.error).toBe("invalid_grant");
});

test("a renewal keeps the tokens of an active consent, and revives none of an expired one", async () => {
  const { person, app, bound, read } = await granted();
  const unspent = await getCode(server, person, app);
  await renew(bound.consent);
  await read();
  for (const { consent } of [bound, unspent]) {
    await expire(consent);
    await renew(consent);
  }
  expect((await check(app, person)).decision).toBe("DECISION_ALLOW");
  expect((await failureOf(read())).reason).toBe("INVALID_TOKEN");
  expect(await introspect(other, app, bound.token)).toEqual(inactive);
  expect((await refresh(other, app, bound.refreshToken)).body.error).toBe("invalid_grant");
  expect((await postForm(other, "/oauth/token", app, unspent.form)).body.error).toBe("invalid_grant");
});

test("a token's row is deleted a week after it expires", async () => {
  const apps = await Promise.all([ownApp(), ownApp()]);
  const ids = apps.map(({ clientId }) => clientId);
  for (const [i, days] of [-6, -8].entries()) {
    await server.sql("update tokens set expire_time = $1 where client_id = $2", [inDays(days), ids[i]]);
  }
  const database = await openDatabase(server.databaseUrl, createLogger("silent"));
  expect(await sweep({ database }).finally(database.close)).toBe(false);
  expect(await server.sql("select client_id from tokens where client_id = any ($1)", [ids])).toEqual([
    { client_id: ids[0] },
  ]);
});

test("a code is no good once its consent is revoked", async () => {
  const app = sharedApp;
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
  const unrelated = await giveConsent(server, await addPerson(server), app);
  const { position: later } = await server.admin.revokeConsent({ id: unrelated.id });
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
  const stranger = await ownApp();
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
  const { app, bound, read } = await granted({ scope: "individual:contact" }, await ownApp());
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
  const tokenWrites = "lock table tokens in share mode";
  /** A change to a client waits only for the changes that have come this far. */
  const appends = "select from ledger_head for update";

  /** Holds a lock, and starts each step once `waiters` more sessions wait, so that they overlap. */
  async function overlapping(steps, { waiters = 1, lock = tokenWrites } = {}) {
    const session = await connect(server.databaseUrl);
    const started = [];
    try {
      await session.query(`begin; ${lock}`);
      for (const step of steps) {
        started.push(step());
        await whenBlocked(server, started.length * waiters);
      }
    } finally {
      await session.end();
    }
    return Promise.all(started);
  }

  test("twenty refreshes give one successor", async () => {
    const { app, bound } = await granted();
    const tenOn = (node) => () => Promise.all(Array.from({ length: 10 }, () => refresh(node, app, bound.refreshToken)));
    const replies = (await overlapping([tenOn(server), tenOn(other)], { waiters: 2 })).flat();
    expect(replies.map(({ body }) => body.error ?? "ok").sort()).toEqual([...Array(19).fill("invalid_grant"), "ok"]);
  });

  test("a code that is redeemed on both gives one pair", async () => {
    const app = sharedApp;
    const { form } = await getCode(server, await addPerson(server), app);
    const replies = await overlapping([server, other].map((node) => () => postForm(node, "/oauth/token", app, form)));
    expect(replies.map(({ status }) => status)).toEqual([200, 400]);
  });

  test.each([
    ["its token", ({ app, bound }) => revokeToken(other, app, bound.refreshToken), tokenWrites],
    ["its consent", ({ bound }) => other.admin.revokeConsent({ id: bound.consent.id }), tokenWrites],
    [
      "the client's tokens",
      ({ app }) => other.admin.rotateClientSecret({ id: app.clientId, revokeTokens: true }),
      appends,
    ],
  ])("a refresh that comes just before the revocation of %s leaves no live token", async (_, revoke, lock) => {
    const grant = await granted({}, await ownApp());
    const { app, bound } = grant;
    const [{ status, body }] = await overlapping(
      [() => refresh(server, app, bound.refreshToken), () => revoke(grant)],
      { lock },
    );
    expect(status).toBe(200);
    for (const token of [body.access_token, body.refresh_token, bound.token, bound.refreshToken]) {
      expect(await introspect(server, server.adminCredentials, token)).toEqual(inactive);
    }
  });

  test.each([
    ["comes just before", 200, true, appends],
    ["is under way at", 401, true, tokenWrites],
    ["comes just after", 401, false, tokenWrites],
  ])(
    "a refresh that %s the disabling of its client leaves no token to come back",
    async (_, expected, isFirst, lock) => {
      const { app, bound } = await granted({}, await ownApp());
      const steps = [() => refresh(server, app, bound.refreshToken), () => setDisabled(other, app, true)];
      const replies = await overlapping(isFirst ? steps : steps.reverse(), { lock });
      expect(replies.find(({ status }) => status).status).toBe(expected);
      await setDisabled(other, app, false);
      const live = "select from tokens where client_id = $1 and revoke_time is null";
      expect(await server.sql(live, [app.clientId])).toEqual([]);
    },
  );

  test("a refresh that comes just after the revocation of its token is refused", async () => {
    const { app, bound } = await granted();
    const steps = [() => revokeToken(other, app, bound.refreshToken), () => refresh(server, app, bound.refreshToken)];
    expect((await overlapping(steps)).map(({ status }) => status)).toEqual([200, 400]);
  });
});
