import { newSigner } from "../agreements/helpers.ts";
import { entriesAfter, headOf, withHeadLocked } from "../guarantees/ledger.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  legalBasis,
  permission,
  signIn,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();

describe("an export", () => {
  const made = {};
  const add = ({ subject }, resourceType, data) =>
    server.admin.createRecord({ subject, record: { resourceType, data } });

  /** An export's messages, with each list gathered under its name. */
  async function exported(api, request = {}) {
    const messages = await api.exportSubjectData(request).toArray();
    const all = (key) => messages.flatMap((message) => message[key]?.[key] ?? []);
    const lists = ["records", "consents", "revisions", "consentRequests", "entries"].map((key) => [key, all(key)]);
    return { messages, ...messages[0].individual, ...Object.fromEntries(lists), end: messages.at(-1).end };
  }

  beforeAll(async () => {
    for (const id of ["harvest", "visit"]) {
      await server.admin.createResourceType({ resourceType: { id, fields: [{ name: "place" }, { name: "note" }] } });
    }
    const partner = await addPartner(server);
    for (const name of ["other", "person"]) {
      const person = await addPerson(server);
      await add(person, "harvest", { place: name, note: "good" });
      await add(person, "visit", { place: "clinic" });
      const consent = await giveConsent(server, person, partner, { evidence: { reference: "form 7" } });
      const consentRequest = { subject: person.id, permissions: [permission()], usageStatement: "To count." };
      const { id: requestId } = (await partner.createConsentRequest({ consentRequest })).consentRequest;
      made[name] = { ...person, consent, requestId, access: await check(partner, person) };
    }
  });

  test("gives a subject all of their own and nothing else, with a decision on record for each type", async () => {
    const { person, other } = made;
    const [self, start] = [await signIn(server, person, { protocol: "connect" }), await headOf(server)];
    const got = await exported(self);
    expect(got).toMatchObject({
      individual: person.individual,
      records: [{ data: { place: "person", note: "good" } }, { data: { place: "clinic" } }],
      consents: [{ id: person.consent.id, evidence: { reference: "form 7" } }],
      revisions: [{ objectId: person.consent.id }],
      consentRequests: [{ id: person.requestId }],
      end: {},
    });
    expect(got.entries.map(({ position }) => position)).toContain(person.access.position);
    expect(JSON.stringify(got)).not.toContain(other.id);
    expect(await entriesAfter(server, start)).toMatchObject(
      ["individual", "harvest", "visit"].map((resourceType) => ({
        call: "ExportSubjectData",
        resourceType,
        reason: "REASON_SELF",
      })),
    );
    for (const subject of [other.subject, "urn:example:id|nobody"]) {
      expect((await failureOf(exported(self, { subject }))).reason).toBe("CONSENT_REQUIRED");
    }
  });

  test("gives a controller, or a link that it issued, only what it could read", async () => {
    const { person } = made;
    const ceiling = [
      { resourceType: "individual", fields: "name" },
      { resourceType: "harvest", fields: "place" },
    ];
    const issuer = await addController(server, { ...legalBasis(ceiling), scopes: ["registry:read", "signin:issue"] });
    const own = await exported(issuer, { subject: person.subject });
    const withheld = [
      { resourceType: "individual", fields: "identifier,active,birthDate,gender,telecom,address,photo" },
      { resourceType: "harvest", fields: "note" },
      { resourceType: "visit", fields: "place,note", allFields: true },
    ];
    for (const got of [own, await exported(await signIn(server, person, { issuer }))]) {
      expect(got.individual).toEqual({ id: person.id, etag: expect.any(String), name: person.individual.name });
      expect(got.records.map(({ data }) => data)).toEqual([{ place: "person" }]);
      expect(got.end.withheld).toEqual(withheld);
      expect(got.messages[2].records).toMatchObject({ resourceType: "visit", access: { decision: "DECISION_DENY" } });
    }
    expect(own).toMatchObject({ consents: [], revisions: [], consentRequests: [], entries: [] });
    expect(own.end).toEqual({ missingScopes: ["consent:read", "audit:read"], withheld });
    expect((await failureOf(exported(issuer, { subject: "urn:example:id|nobody" }))).code).toBe("not_found");
  });

  test("can be larger than a message", async () => {
    const person = await addPerson(server);
    for (let i = 0; i < 80; i++) await add(person, "harvest", { note: "x".repeat(60_000) });
    const { records, end } = await exported(await signIn(server, person));
    expect([new Set(records.map(({ id }) => id)).size, records.length, end]).toEqual([80, 80, {}]);
    expect(JSON.stringify(records).length).toBeGreaterThan(4 * 1024 * 1024);
  });

  test("sends nothing that could not be recorded", async () => {
    const stream = (await signIn(server, made.person)).exportSubjectData();
    const failure = await withHeadLocked(server, () => failureOf(stream.toArray()));
    expect([failure.reason, stream.seen]).toEqual(["ACCESS_NOT_RECORDED", []]);
  });
});

test("forgetting removes forgettable and unsigned consent records, and leaves the person", async () => {
  const [person, partner] = await Promise.all([addPerson(server), addPartner(server)]);
  const records = {};
  const cases = {
    forgettable: [{ forgettable: true }, true],
    unsigned: [{}],
    signed: [{}, true],
    retained: [{ retained: true }],
  };
  for (const [id, [flags, signs]] of Object.entries(cases)) {
    const terms = id === "forgettable" && { organizationIds: [partner.organizationId], permissions: [permission()] };
    await server.admin.createAgreement({ agreement: { id, purpose: "Aid", ...flags, ...terms } });
    const answer = { subject: person.subject, agreementId: id, optIn: true };
    const { signingPayload } = await server.admin.draftConsentRecord(answer);
    const signature = signs && { method: "jws", value: await (await newSigner()).sign(signingPayload) };
    records[id] = (await server.admin.setConsentRecord({ ...answer, signature })).consentRecord;
  }
  await server.admin.setConsentRecord({ id: records.signed.id, optIn: false });
  const refused = await addPartner(server);
  const refusedTerms = { organizationIds: [refused.organizationId], permissions: [permission()] };
  await server.admin.createAgreement({ agreement: { id: "refused", purpose: "Aid", ...refusedTerms } });
  const no = await server.admin.setConsentRecord({ subject: person.subject, agreementId: "refused", optIn: false });
  const plain = await giveConsent(server, person, await addPartner(server));
  const before = await check(partner, person);
  expect(before.decision).toBe("DECISION_ALLOW");

  const { removedConsentRecordIds } = await server.admin.forgetConsentRecords({ subject: person.subject });
  expect(removedConsentRecordIds).toEqual([records.forgettable.id, records.unsigned.id]);
  expect(await server.admin.forgetConsentRecords({ subject: person.subject })).toEqual({});

  const { consents } = await server.admin.listConsents({ subject: person.subject });
  expect(consents.map(({ id }) => id)).toEqual([
    plain.id,
    no.consentRecord.consent.id,
    records.retained.consent.id,
    records.signed.consent.id,
  ]);
  const late = giveConsent(server, person, refused, { givenTime: new Date(Date.now() - 60_000).toISOString() });
  expect((await failureOf(late)).reason).toBe("CONSENT_WITHDRAWN");
  expect(await check(partner, person)).toMatchObject({ decision: "DECISION_MINIMAL", reason: "REASON_NO_CONSENT" });
  expect((await server.admin.replayDecision({ position: before.position })).result).toBe("REPLAY_RESULT_ERASED");
});
