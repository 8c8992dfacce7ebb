import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { addAgreement } from "../agreements/helpers.ts";
import { sealed } from "../audit/proofs-support.ts";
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
import { addApp, boundToken, getCode, introspect, refresh, revokeToken } from "../support/oauth.ts";
import { rest } from "../support/rest.ts";
import { getToken, postForm, startServer, useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";
import { entriesAfter, headOf, saveDatabase, whenBlocked, withHeadLocked } from "./ledger.ts";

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

describe("a no survives the database going back in time", () => {
  const refused = { state: "CONSENT_STATE_REFUSED" };
  const revoke = async ({ id }, node = server) =>
    (await node.admin.revokeConsent({ id, reason: "Moved away" })).consent;
  const read = async ({ id }) => (await server.admin.getConsent({ id })).consent;
  const merge = (survivor, duplicate) =>
    server.admin.mergeIndividuals({ subject: survivor.id, duplicate: duplicate.id });
  const isErased = async (person) => (await reasonFor(ministry, person)) === "UNKNOWN_SUBJECT";
  const addPeople = (count, add = () => addPerson(server)) => Promise.all(Array.from({ length: count }, () => add()));
  const setClient = ({ clientId }, fields) =>
    server.admin.updateClient({ client: { id: clientId, ...fields }, updateMask: Object.keys(fields).join() });
  const breaksAfter = async (position) => (await entriesAfter(server, position)).filter(({ rewind }) => rewind);

  /** A recovery that takes over 2 s, as on a busy machine, refuses calls. That is not an answer. */
  const firstAnswer = async (call) => {
    const outcome = await eventually(() =>
      call().then(
        (reply) => ({ reply }),
        (error) => (error.code === "unavailable" ? Promise.reject(error) : { error }),
      ),
    );
    if (outcome.error) throw outcome.error;
    return outcome.reply;
  };

  test("the very next answer of any kind already has it, each time, and it is made again once", async () => {
    const person = await addPerson(server);
    const consent = await giveConsent(server, person, foodAid);
    // The token is cached from here on, so only the append can stop the next check.
    expect(await reasonFor(foodAid, person)).toBe("CONSENT");
    const [start, rewind] = [await headOf(server), await saveDatabase(server)];
    const { revocation } = await revoke(consent);
    const oldForm = () => giveConsent(server, person, foodAid, { givenTime: consent.givenTime });
    const nextCalls = [
      async () => expect(await reasonFor(foodAid, person)).toBe("REVOKED"),
      async () => expect((await read(consent)).revocation?.time).toBe(revocation.time),
      async () => {
        const error = await failureOf(oldForm());
        if (error.reason !== "CONSENT_WITHDRAWN") throw error;
      },
      async () => {
        const pages = await foodAid.listAllowedSubjects({ resourceType: "individual" }).toArray();
        expect(JSON.stringify(pages)).not.toContain(person.id);
      },
    ];
    for (const call of nextCalls) {
      await rewind();
      await firstAnswer(call);
      const [first, second, ...rest] = await entriesAfter(server, start);
      expect(rest.filter(({ eventType }) => eventType)).toEqual([]);
      expect([first, second]).toMatchObject([
        { consentIds: [consent.id], lostChange: { position: String(start + 1) } },
        { eventType: "EVENT_TYPE_BACKUP_RESTORED", rewind: { incomplete: false } },
      ]);
    }
    await sealed(server);
    expect((await server.admin.verifyLedger({}).toArray()).at(-1).fault).toBeUndefined();
  });

  test("every kind of no about a person comes back, also where the database never had what it ended", async () => {
    const [optedOut, blocked, erased, survivor, duplicate, twin, erasedTwin, early] = await addPeople(8, addConsenting);
    const [refuser, withdrawn, mistaken, ward] = await addPeople(4);
    const mistake = await giveConsent(server, mistaken, foodAid);
    const erasureHold = { subject: erased.id, reference: "Case 1", expireTime: inDays(9) };
    const hold = (await server.admin.createErasureHold({ erasureHold })).erasureHold;
    const { delegation } = await server.admin.createDelegation({
      delegation: {
        subject: ward.id,
        delegate: refuser.id,
        relationship: "RELATIONSHIP_ATTORNEY",
        evidence: { reference: "Deed 1" },
      },
    });
    const rewind = await saveDatabase(server);

    const { givenTime } = await optOut(optedOut);
    await restrict(server.admin, blocked, { kind: "RESTRICTION_KIND_DECEASED" });
    await server.admin.releaseErasureHold({ id: hold.id });
    await server.admin.eraseIndividual({ subject: erased.id });
    await merge(survivor, duplicate);
    await optOut(survivor);
    await merge(twin, erasedTwin);
    await server.admin.eraseIndividual({ subject: twin.id });
    const late = await addPerson(server);
    await merge(late, early);
    await optOut(late);
    const refusal = await giveConsent(server, refuser, foodAid, { ...refused, evidence: { description: "Said so" } });
    const form = { givenTime: inDays(-3) };
    await revoke(await giveConsent(server, withdrawn, foodAid, form));
    await server.admin.invalidateConsent({ id: mistake.id, reason: "Wrong person" });
    await server.admin.endDelegation({ id: delegation.id });
    await rewind();

    const people = [optedOut, blocked, survivor, duplicate, early, refuser, withdrawn, mistaken];
    const reasons = await Promise.all(people.map((person) => firstAnswer(() => reasonFor(foodAid, person))));
    expect(reasons).toEqual([...Array(5).fill("RESTRICTED"), "REFUSED", "REVOKED", "NO_CONSENT"]);
    expect(await reasonFor(ministry, blocked)).toBe("RESTRICTED");
    expect(await Promise.all([erased, twin, erasedTwin].map(isErased))).toEqual([true, true, true]);
    expect((await server.admin.listRestrictions({ subject: optedOut.id })).restrictions).toMatchObject([{ givenTime }]);
    expect((await read(refusal)).givenTime).toBe(refusal.givenTime);
    expect((await server.admin.getDelegation({ id: delegation.id })).delegation.ending).toBeDefined();
    expect(await failureOf(giveConsent(server, withdrawn, foodAid, form))).toMatchObject({
      reason: "CONSENT_WITHDRAWN",
    });
    const { position } = await check(foodAid, withdrawn);
    expect(await server.admin.replayDecision({ position })).toMatchObject({ result: "REPLAY_RESULT_RIGHT" });
  });

  test("a client that was ended in any way is locked out, and one that was only renamed is not", async () => {
    const [disabled, narrowed, rotated, renamed, signedOut] = await addPeople(5, () => addPartner(server));
    const person = await addPerson(server);
    const { refreshToken } = await boundToken(server, person, foodAid);
    const rewind = await saveDatabase(server);
    await setClient(disabled, { disabled: true });
    await setClient(narrowed, { scopes: ["access:check"] });
    await setClient(renamed, { displayName: "Another name" });
    await server.admin.rotateClientSecret({ id: rotated.clientId });
    await revokeToken(server, signedOut, signedOut.token);
    await revokeToken(server, foodAid, (await refresh(server, foodAid, refreshToken)).body.refresh_token);
    await rewind();

    const introspected = await eventually(async () => {
      const body = await introspect(server, signedOut, signedOut.token);
      expect(body).toHaveProperty("active");
      return body;
    });
    expect(introspected).toEqual({ active: false });
    for (const client of [disabled, narrowed, rotated]) {
      expect(await failureOf(check(client, person))).toMatchObject({ reason: "INVALID_TOKEN" });
      await expect(getToken(server, client)).rejects.toThrow("401");
    }
    expect(await reasonFor(renamed, person)).toBe("NO_CONSENT");
    expect((await refresh(server, foodAid, refreshToken)).status).toBe(400);
  });

  test("a node that was down when it happened brings its noes at its start, and respects what was done since", async () => {
    const [lifted, consenting, reimported, heard] = await addPeople(4);
    const [client, old] = [await addPartner(server), await giveConsent(server, consenting, foodAid)];
    const heardOf = await giveConsent(server, heard, foodAid);
    const block = await restrict(server.admin, lifted, objection);
    let other = await startServer({ beside: server });
    const restart = () => startServer({ beside: server, dataDir: other.dataDir });
    try {
      const [start, rewind] = [await headOf(server), await saveDatabase(server)];
      await revoke(heardOf);
      await fetch(`${other.httpUrl}/readyz`);
      // Only the other node learns of the rest. This one is suspended once it holds no lock for sealing.
      await sealed(server);
      process.kill(server.pid, "SIGSTOP");
      await restrict(other.admin, consenting, { organizationIds: [foodAid.organizationId] });
      await revoke(old, other);
      await giveConsent(other, reimported, foodAid, refused);
      await other.admin.rotateClientSecret({ id: client.clientId });
      await other.halt("SIGKILL");
      await rewind();
      process.kill(server.pid, "SIGCONT");

      await firstAnswer(() => lift(block));
      await giveConsent(server, consenting, foodAid);
      await giveConsent(server, reimported, foodAid, { givenTime: inDays(-3) });
      Object.assign(client, await server.admin.rotateClientSecret({ id: client.clientId }));
      other = await restart();
      const reasons = [
        reasonFor(ministry, lifted),
        ...[consenting, reimported, heard].map((one) => reasonFor(foodAid, one)),
      ];
      expect(await Promise.all(reasons)).toEqual(["LEGAL_BASIS", "CONSENT", "REVOKED", "REVOKED"]);
      expect((await read(old)).state).toBe("CONSENT_STATE_REVOKED");
      await getToken(server, client);
      const again = (await entriesAfter(server, start)).filter(({ lostChange }) => lostChange);
      expect(again.map(({ subjectId }) => subjectId)).toEqual([heard.id, consenting.id, consenting.id, reimported.id]);
      expect(await breaksAfter(start)).toHaveLength(1);
    } finally {
      process.kill(server.pid, "SIGCONT");
      await other.halt();
    }
  });

  test("a client of 0.1 drops an allow whose consent was lost", async () => {
    const person = await addPerson(server);
    const client = createConsentdClient({
      url: server.httpUrl,
      clientId: shelter.clientId,
      clientSecret: shelter.clientSecret,
    });
    try {
      const cache = client.openCache({ onError: () => {} });
      await cache.ready();
      const rewind = await saveDatabase(server);
      await giveConsent(server, person, shelter);
      expect((await warm(cache, about(person))).decision).toBe(Decision.ALLOW);
      await rewind();
      await eventually(async () => expect((await cache.check(about(person))).decision).toBe(Decision.MINIMAL));
    } finally {
      await client.close();
    }
  });

  test("with a broken disk a no takes effect, and is not acknowledged until it is in the journal", async () => {
    const person = await addPerson(server);
    const consent = await giveConsent(server, person, foodAid);
    const rewind = await saveDatabase(server);
    const dir = join(server.dataDir, "journal");
    renameSync(dir, `${dir}-away`);
    writeFileSync(dir, "");
    try {
      for (const _ of ["the call", "its retry"]) {
        expect(await failureOf(revoke(consent))).toMatchObject({ reason: "NOT_JOURNALED" });
      }
      expect(await reasonFor(foodAid, person)).toBe("REVOKED");
    } finally {
      rmSync(dir);
      renameSync(`${dir}-away`, dir);
    }
    await revoke(consent);
    await rewind();
    expect(await firstAnswer(() => reasonFor(foodAid, person))).toBe("REVOKED");

    const text = readdirSync(dir)
      .map((name) => readFileSync(join(dir, name), "utf8"))
      .join("");
    expect(text).toContain(consent.id);
    expect(text).not.toMatch(/Moved away|Said so|Wrong person|Example|urn:|cd[str]_/);
  });
});
