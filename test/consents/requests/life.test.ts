import { headOf, whenBlocked } from "../../guarantees/ledger.ts";
import { heard } from "../../guarantees/streams.ts";
import { allPages } from "../../support/api.ts";
import { connect } from "../../support/database.ts";
import { addPartner, addPerson, check, dayMs, inDays, inMs, permission, unique } from "../../support/fixtures.ts";
import { useServer } from "../../support/server.ts";
import { eventually, failureOf } from "../../support/wait.ts";
import { ask, listed, pending, state, usageStatement } from "./helpers.ts";

const server = useServer();
const daysBetween = (from, to) => (Date.parse(to) - Date.parse(from)) / dayMs;
const provide = permission({ operation: "OPERATION_PROVIDE", purposes: [], scope: "", fields: "telecom" });
const twoPurposes = { purposes: ["service_delivery", "research"] };
const consentsOf = async ({ id }) => (await server.admin.listConsents({ subject: id })).consents ?? [];

test("a request to consume and provide grants nothing until the subject accepts it", async () => {
  const terms = { permissions: [permission(), provide] };
  const { partner, person, me, request, id, etag } = await pending(server, terms, { displayName: "Parcels" });
  expect(request).toMatchObject({ subject: person.subject, state: state("PENDING"), usageStatement });
  expect(daysBetween(request.createTime, request.expireTime)).toBe(30);
  expect((await check(partner, person)).reason).toBe("REASON_NO_CONSENT");
  const { clientId, organizationId } = partner;
  expect((await me.listConsentRequests({ state: state("PENDING") })).consentRequests).toMatchObject([
    { id, etag, requester: { clientId, organizationId, clientDisplayName: "Parcels" } },
  ]);

  const { consentRequest, consent } = await me.acceptConsentRequest({ id, etag });
  expect(consentRequest).toMatchObject({ state: state("ACCEPTED"), consentId: consent.id });
  expect(consent).toMatchObject({
    state: "CONSENT_STATE_ACTIVE",
    consentRequestId: id,
    organizationIds: [organizationId],
    permissions: request.permissions,
    usageStatement,
    collectionMethod: "COLLECTION_METHOD_ELECTRONIC",
    creator: { subject: true },
  });
  expect(daysBetween(consent.givenTime, consent.expireTime)).toBe(365);
  expect((await check(partner, person)).consentIds).toEqual([consent.id]);
  expect((await check(partner, person, { operation: "OPERATION_PROVIDE" })).allowedMask).toBe("telecom");
  expect((await partner.getConsentRequest({ id })).consentRequest.subjectId).toBe(person.id);
});

test("providing needs neither a purpose nor a usage statement, until an update adds consuming", async () => {
  const { partner, id } = await pending(server, { permissions: [provide], usageStatement: "" });
  const error = await failureOf(partner.updateConsentRequest({ consentRequest: { id, permissions: [permission()] } }));
  expect(error.metadata.field).toBe("consent_request.usage_statement");
});

test("the consent lasts as long as was asked, or less if the subject says so", async () => {
  const { partner, person, me, id, etag } = await pending(server, { consentDuration: `${90 * 86_400}s` });
  const longer = await failureOf(me.acceptConsentRequest({ id, etag, consentExpireTime: inDays(91) }));
  expect(longer.metadata.field).toBe("consent_expire_time");
  const { consent } = await me.acceptConsentRequest({ id, etag });
  expect(daysBetween(consent.givenTime, consent.expireTime)).toBe(90);

  const [second, consentExpireTime] = [await ask(partner, person), inDays(7)];
  const shorter = await me.acceptConsentRequest({ id: second.id, etag: second.etag, consentExpireTime });
  expect(Date.parse(shorter.consent.expireTime)).toBe(Date.parse(consentExpireTime));
});

test("a subset narrows permissions, purposes and fields, and never passes what was asked", async () => {
  const permissions = [permission({ scope: "contact" }), permission(twoPurposes), provide];
  const { partner, person, me, id, etag } = await pending(server, { permissions }, twoPurposes);
  const accept = (...chosen) => me.acceptConsentRequest({ id, etag, subset: { permissions: chosen } });
  for (const beyond of [
    permission({ scope: "full" }),
    permission({ purposes: ["analytics"] }),
    permission({ purposes: ["research"], scope: "contact" }),
    { ...provide, fields: "name" },
    permission({ scope: "", fields: "photo", grantedMask: "name" }),
  ]) {
    const error = await failureOf(accept(permission(), beyond));
    expect(error).toMatchObject({ reason: "INVALID_FIELD", metadata: { field: "subset.permissions[1]" } });
  }
  expect(await consentsOf(person)).toEqual([]);

  await accept(permission({ scope: "", fields: "name.given,telecom" }));
  expect((await check(partner, person)).allowedMask).toBe("name.given,telecom");
  expect((await check(partner, person, { purpose: "research" })).reason).toBe("REASON_PURPOSE_MISMATCH");
  expect((await check(partner, person, { operation: "OPERATION_PROVIDE" })).decision).toBe("DECISION_DENY");
});

test.each(["all", "a subset"])("a scope that grows after the request widens no acceptance of %s", async (part) => {
  const resourceType = unique("harvest");
  const fields = [{ name: "crop" }, { name: "income" }];
  const declared = (some) => ({ resourceType: { id: resourceType, fields, scopes: [{ name: "some", fields: some }] } });
  await server.admin.createResourceType(declared("crop"));
  const permissions = [permission({ resourceType, scope: "some" })];
  const { partner, person, me, id } = await pending(server, { permissions });
  await server.admin.updateResourceType(declared("crop,income"));
  const { etag } = (await partner.updateConsentRequest({ consentRequest: { id, usageStatement: "New" } }))
    .consentRequest;
  await me.acceptConsentRequest({ id, etag, subset: part === "all" ? undefined : { permissions } });
  expect((await check(partner, person, { resourceType })).allowedMask).toBe("crop");
});

test.each([
  ["a rejection", (me, named) => me.rejectConsentRequest(named)],
  ["accepting nothing", (me, named) => me.acceptConsentRequest({ ...named, subset: {} })],
])("%s is a refusal on record, which only a new request can change", async (_, refuse) => {
  const { partner, person, me, id, etag } = await pending(server);
  const { consentRequest, consent } = await refuse(me, { id, etag });
  expect(consentRequest).toMatchObject({ state: state("REJECTED"), consentId: consent.id });
  expect(consent).toMatchObject({ state: "CONSENT_STATE_REFUSED", consentRequestId: id });
  expect(await check(partner, person)).toMatchObject({ decision: "DECISION_DENY", reason: "REASON_REFUSED" });

  const again = await ask(partner, person);
  await me.acceptConsentRequest({ id: again.id, etag: again.etag });
  expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
});

test("a controller records a delegate's answer, and how it was collected", async () => {
  const { partner, request, id, etag } = await pending(server);
  const guardian = await addPerson(server);
  const delegate = { relationship: "RELATIONSHIP_GUARDIAN", evidence: { reference: "order 7" } };
  const details = { collectionMethod: "COLLECTION_METHOD_VERBAL", evidence: { reference: "form 12" } };
  const answer = { ...details, givenTime: request.updateTime, delegate: { ...delegate, subject: guardian.subject } };
  const { consent } = await server.admin.acceptConsentRequest({ id, etag, answer });
  expect(consent).toMatchObject({ ...answer, delegate: { ...delegate, subject: guardian.id } });
  expect(consent.creator).toEqual({ clientId: "admin" });
  expect((await partner.getConsent({ id: consent.id })).consent.delegate).toBeUndefined();
});

test("an acceptance that is entered late cannot undo a later refusal", async () => {
  const { partner, person, me, request, id, etag } = await pending(server);
  await me.rejectConsentRequest({ id: (await ask(partner, person)).id });
  const late = server.admin.acceptConsentRequest({ id, etag, answer: { givenTime: request.updateTime } });
  expect(await failureOf(late)).toMatchObject({
    reason: "CONSENT_WITHDRAWN",
    metadata: { field: "answer.given_time" },
  });
  expect(await listed(me, { state: state("PENDING") })).toEqual([id]);
});

test("whatever names terms that have since changed is aborted", async () => {
  const { partner, person, me, id, etag } = await pending(server);
  const wider = { id, permissions: [permission({ scope: "contact" })] };
  const { consentRequest: updated } = await partner.updateConsentRequest({ consentRequest: { ...wider, etag } });
  expect(updated).toMatchObject({ ...wider, usageStatement, revision: 2 });
  for (const stale of [
    () => me.acceptConsentRequest({ id, etag }),
    () => me.rejectConsentRequest({ id, etag }),
    () => partner.retractConsentRequest({ id, etag }),
    () => partner.updateConsentRequest({ consentRequest: { id, etag, usageStatement: "New" } }),
  ]) {
    expect(await failureOf(stale())).toMatchObject({ code: "aborted", reason: "STALE_ETAG" });
  }
  expect(await partner.updateConsentRequest({ consentRequest: wider })).toEqual({ consentRequest: updated });
  await me.acceptConsentRequest({ id, etag: updated.etag });
  expect((await check(partner, person)).scope).toBe("contact");
});

const moves = {
  accepted: ({ me, id, etag }, more = {}) => me.acceptConsentRequest({ id, etag, ...more }),
  rejected: ({ me, id }, more = {}) => me.rejectConsentRequest({ id, ...more }),
  retracted: ({ partner, id }, more = {}) => partner.retractConsentRequest({ id, ...more }),
};
const update = ({ partner, id }, more = {}) =>
  partner.updateConsentRequest({ consentRequest: { id, usageStatement: "New" }, ...more });

async function expire({ partner, id }) {
  await eventually(() => partner.updateConsentRequest({ consentRequest: { id, expireTime: inMs(300) } }));
  await eventually(async () => expect(await listed(partner, { state: state("PENDING") })).toEqual([]));
}

test.each(Object.entries({ ...moves, expired: expire }))("a request that is %s cannot change", async (name, close) => {
  const asked = await pending(server);
  await close(asked);
  const closed = state(name.toUpperCase());
  expect((await asked.me.getConsentRequest({ id: asked.id })).consentRequest.state).toBe(closed);
  expect(await listed(asked.me, { state: closed })).toEqual([asked.id]);
  for (const move of [...Object.values(moves), update]) {
    const error = await failureOf(move(asked));
    expect(error).toMatchObject({ code: "failed_precondition", metadata: { state: name } });
    expect(error.message).toContain(`is ${name}`);
  }
});

test.each([0, 1, 2])("of an accept, a reject and a retract that race, exactly one wins (order %i)", async (first) => {
  const asked = await pending(server);
  const names = [0, 1, 2].map((i) => Object.keys(moves)[(first + i) % 3]);
  // Holding the row keeps all three inside their transactions until each has read the request as pending.
  const session = await connect(server.databaseUrl);
  const racing = [];
  try {
    await session.query("begin");
    await session.query("select from consent_requests where id = $1 for update", [asked.id]);
    for (const name of names) {
      racing.push(
        moves[name](asked).then(
          () => ({ won: name }),
          (error) => error,
        ),
      );
      await whenBlocked(server, racing.length);
    }
  } finally {
    await session.end();
  }

  const outcomes = await Promise.all(racing);
  const winners = outcomes.flatMap(({ won }) => won ?? []);
  expect(winners).toHaveLength(1);
  const lost = { code: "failed_precondition", metadata: { state: winners[0] } };
  expect(outcomes.filter(({ won }) => !won)).toMatchObject([lost, lost]);
  const made = { accepted: ["CONSENT_STATE_ACTIVE"], rejected: ["CONSENT_STATE_REFUSED"], retracted: [] };
  expect((await consentsOf(asked.person)).map((consent) => consent.state)).toEqual(made[winners[0]]);
});

const create = ({ partner, person: { subject } }, more) =>
  partner.createConsentRequest({ consentRequest: { subject, permissions: [provide] }, ...more });

test.each(Object.entries({ created: create, updated: update, ...moves }))(
  "retried under one request_id, a request is %s once",
  async (_, write) => {
    const asked = await pending(server);
    const retried = { requestId: "once" };
    const [first, overtaking] = await Promise.all([write(asked, retried), write(asked, retried)]);
    expect(overtaking).toEqual(first);
    expect(await write(asked, retried)).toEqual(first);
    expect(await headOf(server)).toBe(Number(first.position));
  },
);

test("the requester and the subject hear of each step, and nobody else does", async () => {
  const stranger = await addPartner(server);
  const asked = await pending(server);
  const { partner, person, me, id } = asked;
  const { etag } = (await update(asked)).consentRequest;
  const { consent } = await me.acceptConsentRequest({ id, etag });
  const [second, third] = [await ask(partner, person), await ask(partner, person)];
  const refusal = (await me.rejectConsentRequest({ id: second.id })).consent;
  const { position } = await partner.retractConsentRequest({ id: third.id });

  const told = async (api) => (await heard(api, 0, position)).filter((event) => event.consentRequestId);
  const steps = [
    ["CREATED", id],
    ["UPDATED", id],
    ["ACCEPTED", id, consent.id],
    ["CREATED", second.id],
    ["CREATED", third.id],
    ["REJECTED", second.id, refusal.id],
    ["RETRACTED", third.id],
  ];
  for (const api of [partner, me]) {
    const events = await told(api);
    expect(events.map((event) => [event.type, event.consentRequestId, event.consentId, event.subjectId])).toEqual(
      steps.map(([step, requestId, consentId]) => {
        const subjectId = api === me || step === "ACCEPTED" ? person.id : undefined;
        return [`EVENT_TYPE_CONSENT_REQUEST_${step}`, requestId, consentId, subjectId];
      }),
    );
  }
  expect(await told(stranger)).toEqual([]);
});

test("lists are newest first, paged and filtered", async () => {
  const { partner, person, id } = await pending(server);
  const sibling = await addPartner(server, { organizationId: partner.organizationId });
  const [other, last] = [await ask(partner, await addPerson(server)), await ask(sibling, person)];
  const all = await allPages(partner.listConsentRequests, { pageSize: 2 }, "consentRequests");
  expect(all.map((request) => request.id)).toEqual([last.id, other.id, id]);
  expect(await listed(partner, { subject: person.subject })).toEqual([last.id, id]);
  expect(await listed(server.admin, { subject: person.id })).toEqual([last.id, id]);
  expect(await listed(server.admin, { organizationId: partner.organizationId })).toEqual([last.id, other.id, id]);
  expect(await listed(server.admin, { clientId: sibling.clientId })).toEqual([last.id]);
});

test("only an address that the client registered is one to return to", async () => {
  const home = "https://aid.example/done";
  const { partner, me, id } = await pending(server, {}, { redirectUris: [home] });
  const registered = async (redirectUri) => (await me.getConsentRequest({ id, redirectUri })).redirectUriRegistered;
  expect(await registered(home)).toBe(true);
  for (const uri of ["", `${home}/`, `${home}?next=1`, "https://aid.example"])
    expect(await registered(uri)).toBeFalsy();
  await server.admin.updateClient({ client: { id: partner.clientId, disabled: true } });
  expect(await registered(home)).toBeFalsy();
});
