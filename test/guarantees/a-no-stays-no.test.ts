import { addAgreement } from "../agreements/helpers.ts";
import { about, warm } from "../client/helpers.ts";
import { govstack } from "../compat/govstack-support.ts";
import { createConsentdClient, Decision } from "../compatibility/clients/0.1.0.js";
import { useReceivers } from "../events/webhooks-receiver.ts";
import {
  addPartner,
  addPerson,
  check,
  giveConsent,
  inDays,
  legalBasis,
  permission,
  restrict,
  signIn,
} from "../support/fixtures.ts";
import { addApp, boundToken, getCode, introspect, refresh } from "../support/oauth.ts";
import { rest } from "../support/rest.ts";
import { postForm, useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";
import { whenBlocked, withHeadLocked } from "./ledger.ts";

const server = useServer({ args: ["--webhook-ranges", "127.0.0.1/32"] });
const receive = useReceivers();
const objection = { kind: "RESTRICTION_KIND_OBJECTION" };
const restricted = { reason: "CONSENT_REQUIRED", metadata: { decision_reason: "REASON_RESTRICTED" } };
const lift = ({ id }) => server.admin.liftRestriction({ id, reason: "Asked at the desk" });
const reasonFor = async (caller, person) => (await check(caller, person)).reason.replace("REASON_", "");

let foodAid: Awaited<ReturnType<typeof addPartner>>;
let shelter: Awaited<ReturnType<typeof addPartner>>;
let ministry: Awaited<ReturnType<typeof addPartner>>;
beforeAll(async () => {
  await server.admin.createResourceType({ resourceType: { id: "harvest", fields: [{ name: "crop" }] } });
  [foodAid, shelter] = [await addApp(server), await addPartner(server)];
  ministry = await addPartner(server, { type: "government", ...legalBasis() });
});

/** A person who has consented to all NGOs. */
async function addConsenting(fields = {}) {
  const person = await addPerson(server);
  await giveConsent(server, person, foodAid, { organizationTypes: ["ngo"], ...fields });
  return person;
}
const optOut = (person, caller = server.admin) =>
  restrict(caller, person, { organizationIds: [foodAid.organizationId] });

describe("a no stays no", () => {
  test("a person who agreed to all NGOs stops one of them, and only a later yes by name undoes it", async () => {
    const person = await addConsenting();
    const self = await signIn(server, person);
    await optOut(person, self);
    await giveConsent(server, person, foodAid, { organizationTypes: ["ngo"] });
    await giveConsent(server, person, foodAid, { givenTime: inDays(-1) });
    expect(await failureOf(foodAid.getIndividual({ subject: person.id }))).toMatchObject(restricted);
    expect(await reasonFor(shelter, person)).toBe("CONSENT");
    const allowed = (await self.listAllowedOrganizations({})).organizations.map(({ id }) => id);
    expect(allowed.sort()).toEqual([shelter.organizationId, ministry.organizationId].sort());

    await giveConsent(server, person, foodAid);
    expect(await reasonFor(foodAid, person)).toBe("CONSENT");
  });

  test.each(["OBJECTION", "DISPUTED", "DECEASED"])("a legal basis reads nobody under a block: %s", async (kind) => {
    const [person, other] = [await addPerson(server), await addPerson(server)];
    const block = await restrict(server.admin, person, { kind: `RESTRICTION_KIND_${kind}` });
    const { results } = await ministry.batchGetIndividuals({ subjects: [person.id, other.id] });
    expect(results.map(({ access }) => access.reason)).toEqual(["REASON_RESTRICTED", "REASON_LEGAL_BASIS"]);
    expect(results[0]).not.toHaveProperty("individual");
    expect(await server.admin.listAllowedOrganizations({ subject: person.id })).toEqual({});
    await lift(block);
    expect(await reasonFor(ministry, person)).toBe("LEGAL_BASIS");
  });

  test("a partner neither writes the person nor touches their records", async () => {
    const providing = { operation: "OPERATION_PROVIDE", purposes: [] };
    const harvest = { resourceType: "harvest", scope: "full" };
    const permissions = [providing, harvest, { ...harvest, ...providing }].map((fields) => permission(fields));
    const { id: subject } = await addConsenting({ permissions });
    const record = { resourceType: "harvest", data: { crop: "millet" } };
    const { id } = (await foodAid.createRecord({ subject, record })).record;
    const address = { subject, resourceType: "harvest" };
    const calls = [
      () => foodAid.updateIndividual({ subject, individual: { name: { given: "Bea" } } }),
      () => foodAid.createRecord({ subject, record }),
      () => foodAid.listRecords(address),
      () => foodAid.getRecord({ ...address, id }),
      () => foodAid.updateRecord({ subject, record: { ...record, id } }),
      () => foodAid.deleteRecord({ ...address, id }),
    ];
    const restriction = await optOut({ subject });
    for (const call of calls) expect(await failureOf(call())).toMatchObject(restricted);
    await lift(restriction);
    for (const call of calls) await call();
  });

  test("the client library of 0.1.0 drops its cached allow, by consent or on a legal basis", async () => {
    for (const { clientId, clientSecret } of [foodAid, ministry]) {
      const person = await addConsenting();
      const client = createConsentdClient({ url: server.httpUrl, clientId, clientSecret });
      try {
        const evicted = [];
        const cache = client.openCache({
          onEvictAll: () => {},
          onEvict: ({ subjectId, event }) => evicted.push([subjectId, event.position]),
        });
        await cache.ready();
        expect((await warm(cache, about(person))).decision).toBe(Decision.ALLOW);
        const { position } = await restrict(server.admin, person, objection);
        await eventually(() => expect(evicted).toContainEqual([person.id, BigInt(position)]));
        expect((await cache.check(about(person))).decision).toBe(Decision.DENY);
      } finally {
        await client.close();
      }
    }
  });

  test("a webhook can ask for the two events, and is not told the kind", async () => {
    const receiver = await receive();
    const eventTypes = ["EVENT_TYPE_RESTRICTION_PLACED", "EVENT_TYPE_RESTRICTION_LIFTED"];
    const webhook = { url: receiver.url, clientId: foodAid.clientId, eventTypes };
    const { id } = (await server.admin.createWebhook({ webhook })).webhook;
    const person = await addConsenting();
    await lift(await restrict(server.admin, person, objection));
    await eventually(() => expect(receiver.got).toHaveLength(2));
    await server.admin.deleteWebhook({ id });
    expect(receiver.got.map(({ body }) => JSON.parse(body).data)).toEqual(
      eventTypes.map((type) => ({
        type,
        subjectId: person.id,
        position: expect.any(String),
        time: expect.any(String),
      })),
    );
  });

  test("OpenSPP answers 403 to a partner that had access, and as ever to one that had none", async () => {
    const [person, other] = [await addConsenting(), await addConsenting()];
    const stranger = await addPartner(server, { type: "private" });
    await restrict(server.admin, person, objection);
    async function read(as, { subject }) {
      const { status, headers, text } = await rest(server, "GET", `/api/v2/spp/Individual/${subject}`, { as });
      return [status, headers.get("x-consent-status"), text.replaceAll(subject.split("|")[1], "")];
    }
    for (const partner of [foodAid, ministry]) {
      expect(await read(partner, person)).toEqual([403, "no_consent", expect.not.stringMatching(/Ada|objection/i)]);
    }
    expect(await read(stranger, person)).toEqual(await read(stranger, other));
  });
});

describe("a no stays no: what is said of a consent", () => {
  const answerYes = async ({ id }, agreement) =>
    (await server.admin.setConsentRecord({ subject: id, agreementId: agreement.id, optIn: true })).consentRecord;
  const verify = async (as, { id }) =>
    (await govstack(server, as).get(`/service/verification/consent-record/${id}/`)).consentRecord;

  test("GovStack does not verify a consent record for a partner that is stopped, until a later yes", async () => {
    const person = await addPerson(server);
    const organizationIds = [foodAid.organizationId, shelter.organizationId];
    const { agreement } = await addAgreement(server, foodAid, { organizationIds });
    const record = await answerYes(person, agreement);
    const untouched = await verify(shelter, record);
    await optOut(person);

    for (const as of [foodAid, server.admin]) {
      expect(await verify(as, record)).toMatchObject({ optIn: false, restricted: true });
      const query = `individualId=${person.id}&optIn=true`;
      expect(
        (await govstack(server, as).get(`/service/verification/consent-records/?${query}`)).consentRecords,
      ).toEqual([]);
    }
    expect((await foodAid.getConsentRecord({ id: record.id })).consentRecord).not.toHaveProperty("optIn");
    expect(await verify(shelter, record)).toEqual({ ...untouched, optIn: true });
    const audited = await govstack(server, server.admin).get(`/audit/consent-record/${record.id}/`);
    expect(audited.consentRecord).toMatchObject({ optIn: true, restricted: true });

    await answerYes(person, agreement);
    expect((await verify(foodAid, record)).optIn).toBe(true);
  });

  test("GovStack does not verify a blocked person's yes to an agreement that names no data", async () => {
    const person = await addPerson(server);
    const { agreement } = await addAgreement(server, foodAid, { organizationIds: [], permissions: [] });
    const record = await answerYes(person, agreement);
    await optOut(person);
    expect((await verify(server.admin, record)).optIn).toBe(true);
    await restrict(server.admin, person, objection);
    expect((await verify(server.admin, record)).optIn).toBe(false);
  });

  test("a renewal does not undo an opt-out, and is not offered", async () => {
    const person = await addPerson(server);
    const { id } = await giveConsent(server, person, foodAid);
    const restriction = await optOut(person);
    const renewal = { id, expireTime: inDays(400), evidence: { reference: "form 2" } };
    const listRenewable = async () =>
      (await server.admin.listConsents({ subject: person.id, checkRenewable: true })).renewableIds;
    expect((await failureOf(server.admin.renewConsent(renewal))).reason).toBe("CONSENT_WITHDRAWN");
    expect([await reasonFor(foodAid, person), await listRenewable()]).toEqual(["RESTRICTED", undefined]);
    await lift(restriction);
    expect(await listRenewable()).toEqual([id]);
    await server.admin.renewConsent(renewal);
  });

  test("the person's grants, summary, export and history show it", async () => {
    const person = await addPerson(server);
    const { self, consent } = await boundToken(server, person, foodAid);
    const old = await restrict(server.admin, person, objection);
    await lift(old);
    const { id } = await optOut(person, self);

    const grants = await rest(server, "GET", "/partner/consent/grants", { as: self });
    expect(grants.body).toMatchObject([{ id: consent.id, status: "active", restricted: true }]);
    expect((await self.getConsentSummary({})).summary.restrictionIds).toEqual([id]);
    const parts = await self.exportSubjectData({}).toArray();
    expect(parts.flatMap((part) => part.restrictions?.restrictions ?? [])).toMatchObject([
      { id, state: "RESTRICTION_STATE_ACTIVE" },
      { id: old.id, ...objection, lifting: { reason: "Asked at the desk" } },
    ]);
    const histories = [
      (await self.listEntries({ pageSize: 100 })).entries,
      (await self.listEntryGroups({ pageSize: 100 })).groups.map(({ entry }) => entry),
      parts.flatMap((part) => part.entries?.entries ?? []),
    ];
    for (const entries of histories) {
      expect(entries.filter(({ target }) => target?.type === "restriction")).toMatchObject([
        { eventType: "EVENT_TYPE_RESTRICTION_PLACED", target: { id }, actor: { subject: true } },
        { eventType: "EVENT_TYPE_RESTRICTION_LIFTED", target: { id: old.id } },
        { eventType: "EVENT_TYPE_RESTRICTION_PLACED", target: { id: old.id } },
      ]);
    }
  });
});

describe("a no stays no: bound tokens", () => {
  const invalidGrant = { status: 400, body: { error: "invalid_grant" } };

  test("a code, a refresh token and an access token are good for nothing until it is lifted", async () => {
    const person = await addPerson(server);
    const bound = await boundToken(server, person, foodAid);
    const { form } = await getCode(server, person, foodAid, { scope: "individual:contact" });
    const exchanges = () =>
      Promise.all([postForm(server, "/oauth/token", foodAid, form), refresh(server, foodAid, bound.refreshToken)]);
    const block = await restrict(server.admin, person, objection);

    const refused = await exchanges();
    expect(refused).toMatchObject([invalidGrant, invalidGrant]);
    expect(JSON.stringify(refused)).not.toMatch(/objection|block/i);
    for (const token of [bound.token, bound.refreshToken]) {
      expect(await introspect(server, foodAid, token)).toEqual({ active: false });
    }
    expect(await failureOf(bound.getIndividual({ subject: person.id }))).toMatchObject(restricted);

    await lift(block);
    expect(await introspect(server, foodAid, bound.token)).toMatchObject({ active: true, scope: "individual:basic" });
    expect(await exchanges()).toMatchObject([{ status: 200 }, { status: 200 }]);
  });

  test("a token loses only the scopes that are stopped, and gets them back", async () => {
    const person = await addPerson(server);
    const bound = await boundToken(server, person, foodAid, { scope: "individual:basic harvest:full harvest:provide" });
    const restriction = await restrict(server.admin, person, {
      resourceTypes: ["harvest"],
      purposes: ["service_delivery"],
    });
    const scope = "individual:basic harvest:provide";
    expect((await introspect(server, foodAid, bound.token)).scope).toBe(scope);
    const first = (await refresh(server, foodAid, bound.refreshToken)).body;
    const second = (await refresh(server, foodAid, first.refresh_token, { scope: first.scope })).body;
    expect([first.scope, second.scope]).toEqual([scope, scope]);
    await lift(restriction);
    expect((await introspect(server, foodAid, second.access_token)).scope).toContain("harvest:full");
  });

  test("a refresh that begins before a restriction commits gets no token after it", async () => {
    // On a machine too busy to line the two up within the deadline, a call fails and the scene is set again.
    const answer = await eventually(async () => {
      const person = await addPerson(server);
      const { refreshToken } = await boundToken(server, person, foodAid);
      const calls = await withHeadLocked(server, async () => {
        const placing = optOut(person).catch(() => undefined);
        await whenBlocked(server, 1);
        const refreshing = refresh(server, foodAid, refreshToken);
        await whenBlocked(server, 2);
        return [placing, refreshing];
      });
      const [placed, refreshed] = await Promise.all(calls);
      expect(placed).toBeDefined();
      expect(refreshed.status).toBeLessThan(500);
      return refreshed;
    });
    expect(answer).toMatchObject(invalidGrant);
  });

  test("approving the application again is a later yes by name, and brings no older token back", async () => {
    const person = await addPerson(server);
    const first = await boundToken(server, person, foodAid);
    await optOut(person, first.self);
    const second = await boundToken(server, person, foodAid);
    expect([await reasonFor(first, person), await reasonFor(second, person)]).toEqual(["RESTRICTED", "CONSENT"]);
    expect((await boundToken(server, person, foodAid)).consent.id).toBe(second.consent.id);
  });
});
