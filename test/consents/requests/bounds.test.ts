import { randomUUID } from "node:crypto";
import { addAgreement, refusal } from "../../agreements/helpers.ts";
import { headOf, whenBlocked, withHeadLocked } from "../../guarantees/ledger.ts";
import { heard } from "../../guarantees/streams.ts";
import { dumpDecrypted } from "../../support/encryption.ts";
import { addPartner, addPerson, idSystem, inDays, permission, signIn, unique } from "../../support/fixtures.ts";
import { useServer } from "../../support/server.ts";
import { failureOf } from "../../support/wait.ts";
import { ask, listed, pending, state } from "./helpers.ts";

const server = useServer();
const nobody = () => ({ id: randomUUID(), subject: `${idSystem}|${unique("nobody")}` });

test("one partner or subject never sees or changes another's requests", async () => {
  const [mine, theirs] = [await pending(server), await pending(server)];
  const { id, etag } = theirs;
  for (const call of [
    () => mine.partner.getConsentRequest({ id }),
    () => mine.partner.updateConsentRequest({ consentRequest: { id, usageStatement: "Mine" } }),
    () => mine.partner.retractConsentRequest({ id }),
    () => mine.me.getConsentRequest({ id }),
    () => mine.me.acceptConsentRequest({ id, etag }),
    () => mine.me.rejectConsentRequest({ id }),
    () => mine.me.rejectConsentRequest({ id: randomUUID() }),
  ]) {
    expect((await failureOf(call())).message).toMatch(/id: no such consent request$/);
  }
  const { organizationId, clientId } = theirs.partner;
  for (const api of [mine.partner, mine.me]) {
    expect(await listed(api)).toEqual([mine.id]);
    for (const filter of [{ subject: theirs.person.subject }, { organizationId }, { clientId }]) {
      expect(await listed(api, filter)).toEqual([]);
    }
  }
});

test("the requester cannot answer, and neither the subject nor a controller can speak for the requester", async () => {
  const { partner, me, id, etag } = await pending(server);
  for (const call of [
    () => partner.acceptConsentRequest({ id, etag }),
    () => partner.rejectConsentRequest({ id }),
    ...[me, server.admin].flatMap((api) => [
      () => api.retractConsentRequest({ id }),
      () => api.updateConsentRequest({ consentRequest: { id, usageStatement: "New" } }),
    ]),
  ]) {
    expect((await failureOf(call())).reason).toBe("NOT_PERMITTED");
  }
});

test("a request stays within the client's purposes and ceiling, when made and when updated", async () => {
  const ceiling = [permission({ purposes: [] }), permission({ purposes: ["research"], scope: "contact" })];
  const client = { purposes: ["service_delivery", "research"], permissions: ceiling };
  const within = [permission({ purposes: ["research"], scope: "contact" })];
  const { partner, person, id } = await pending(server, { permissions: within }, client);
  const unbounded = await addPartner(server, { organizationId: partner.organizationId });
  for (const [beyond, field] of [
    [{ purposes: ["analytics"] }, "consent_request.permissions[0].purposes"],
    [{ scope: "contact" }, "consent_request.permissions[0]"],
    [{ operation: "OPERATION_PROVIDE", purposes: [] }, "consent_request.permissions[0]"],
  ]) {
    const permissions = [permission(beyond)];
    const refused = { reason: "NOT_PERMITTED", metadata: { field } };
    expect(await failureOf(ask(partner, person, { permissions }))).toMatchObject(refused);
    for (const api of [partner, unbounded]) {
      expect(await failureOf(api.updateConsentRequest({ consentRequest: { id, permissions } }))).toMatchObject(refused);
    }
  }
});

test("a disabled client's request can be rejected, but not accepted", async () => {
  const { partner, me, id, etag } = await pending(server);
  await server.admin.updateClient({ client: { id: partner.clientId, disabled: true } });
  expect((await failureOf(me.acceptConsentRequest({ id, etag }))).metadata).toEqual({ state: "disabled" });
  expect((await me.rejectConsentRequest({ id })).consentRequest.state).toBe(state("REJECTED"));
});

test("bad input names the field, and writes nothing", async () => {
  const { partner, person, me, id, etag } = await pending(server);
  const make = (fields) => () => ask(partner, person, fields);
  const accept = (fields) => () => server.admin.acceptConsentRequest({ id, etag, ...fields });
  const update = (updateMask) => () => partner.updateConsentRequest({ consentRequest: { id }, updateMask });
  const delegate = { relationship: "RELATIONSHIP_PARENT", name: "Pat Example", evidence: { reference: "record 4" } };
  const before = await headOf(server);
  for (const [field, call] of [
    ["consent_request", () => partner.createConsentRequest({})],
    ["consent_request.subject", make({ subject: "Ada" })],
    ["consent_request.permissions", make({ permissions: [] })],
    ["consent_request.permissions[0].purposes", make({ permissions: [permission({ purposes: [] })] })],
    ["consent_request.permissions[0].scope", make({ permissions: [permission({ scope: "all" })] })],
    ["consent_request.usage_statement", make({ usageStatement: " " })],
    ["consent_request.usage_statement", make({ usageStatement: "x".repeat(10_001) })],
    ["consent_request.expire_time", make({ expireTime: inDays(-1) })],
    ["consent_request.expire_time", make({ expireTime: inDays(366) })],
    ["consent_request.consent_duration", make({ consentDuration: "-60s" })],
    ["consent_request.consent_duration", make({ consentDuration: "315576000000s" })],
    ["consent_request.permissions", update("permissions")],
    ["update_mask", update("subject")],
    ["update_mask", update("colour")],
    ["id", () => me.getConsentRequest({ id: "7" })],
    ["client_id", () => me.listConsentRequests({ clientId: "no such" })],
    ["etag", accept({ etag: "" })],
    ["consent_expire_time", accept({ consentExpireTime: inDays(-1) })],
    ["subset.permissions[0].purposes", accept({ subset: { permissions: [permission({ purposes: [] })] } })],
    ["answer.given_time", accept({ answer: { givenTime: inDays(1) } })],
    ["answer.given_time", accept({ answer: { givenTime: inDays(-1) } })],
    ["answer.delegate.evidence", accept({ answer: { delegate: { ...delegate, evidence: {} } } })],
    ["answer.delegate.subject", accept({ answer: { delegate: { ...delegate, subject: person.id } } })],
    ["answer", () => me.acceptConsentRequest({ id, etag, answer: { delegate } })],
  ]) {
    const { code, metadata, message } = await failureOf(call());
    expect([code, metadata.field, message.split(": ")[0]]).toEqual(["invalid_argument", field, field]);
  }
  expect(await headOf(server)).toBe(before);
});

test("where a check would say that a person is unknown, so does a request", async () => {
  const error = await failureOf(ask(await addPartner(server), nobody()));
  expect(error).toMatchObject({ code: "not_found", metadata: { field: "consent_request.subject" } });
});

describe("a request under an agreement", () => {
  test("takes its terms from the revision that it pinned, and cannot exceed them", async () => {
    const [person, partner, outsider] = await Promise.all([addPerson(server), addPartner(server), addPartner(server)]);
    const { agreement, revision } = await addAgreement(server, partner);
    const under = { agreementId: agreement.id, permissions: [] };
    const request = await ask(partner, person, under);
    expect(request).toMatchObject({ agreementRevisionId: revision.id, consentDuration: `${30 * 86_400}s` });

    for (const [more, field] of [
      [{ permissions: [permission({ scope: "full" })] }, "permissions[0]"],
      [{ consentDuration: `${31 * 86_400}s` }, "consent_duration"],
    ]) {
      const expected = `invalid_argument consent_request.${field}`;
      expect(await refusal(ask(partner, person, { ...under, ...more }))).toBe(expected);
      expect(await refusal(partner.updateConsentRequest({ consentRequest: { id: request.id, ...more } }))).toBe(
        expected,
      );
    }
    expect(await refusal(ask(outsider, person, under))).toBe("invalid_argument consent_request.agreement_id");

    await server.admin.updateAgreement({ agreement: { id: agreement.id, validityDays: 5 } });
    const { consent } = await server.admin.acceptConsentRequest({ id: request.id, etag: request.etag });
    expect(consent).toMatchObject({ agreementRevisionId: revision.id, permissions: request.permissions });
    expect(consent.expireTime > inDays(29)).toBe(true);
  });

  test("can still be rejected when it can no longer be accepted", async () => {
    const [person, partner] = await Promise.all([addPerson(server), addPartner(server)]);
    const { agreement } = await addAgreement(server, partner, { organizationIds: [], organizationTypes: ["ngo"] });
    const [{ id, etag }, second] = await Promise.all(
      [1, 2].map(() => ask(partner, person, { agreementId: agreement.id })),
    );
    await server.admin.updateAgreement({ agreement: { id: agreement.id, active: false }, updateMask: "active" });
    expect(await refusal(server.admin.acceptConsentRequest({ id, etag }))).toBe("failed_precondition inactive");
    expect((await server.admin.rejectConsentRequest({ id })).consent.agreementId).toBe(agreement.id);
    await server.admin.updateOrganization({ organization: { id: partner.organizationId, type: "private" } });
    expect((await server.admin.rejectConsentRequest({ id: second.id })).consent.state).toBe("CONSENT_STATE_REFUSED");
  });
});

describe("where individual denies on missing consent", () => {
  const fallBackTo = (onMissingConsent) =>
    server.admin.updateResourceType({ resourceType: { id: "individual", onMissingConsent } });
  beforeAll(() => fallBackTo("FALLBACK_DENY"));
  afterAll(() => fallBackTo("FALLBACK_MINIMAL"));

  /** All that a new partner can learn by asking someone under one name, without what differs between any two runs. */
  async function transcriptOf(subject, alias) {
    const partner = await addPartner(server);
    const start = await headOf(server);
    const seen = [];
    const note = async (call) => seen.push(await call.catch((error) => ({ ...error, message: error.message })));
    const { id, etag } = seen[(await note(ask(partner, { subject }))) - 1];
    async function look() {
      await note(partner.getConsentRequest({ id }));
      for (const filter of [{}, { subject }, { subject: alias }]) {
        for (const list of [partner.listConsentRequests, partner.listConsents]) await note(list(filter));
        await note(partner.listEntries(filter));
      }
    }
    await look();
    await note(partner.updateConsentRequest({ consentRequest: { id, usageStatement: "New" } }));
    await note(partner.acceptConsentRequest({ id, etag }));
    await note(partner.retractConsentRequest({ id, etag }));
    for (let i = 0; i < 10; i++) await note(ask(partner, { subject }));
    await note(ask(partner, { subject: alias }));
    await note(partner.retractConsentRequest({ id }));
    await note(partner.retractConsentRequest({ id }));
    await look();
    await note(partner.getEntry({ position: start + 1 }));
    await note(heard(partner, start, await headOf(server)));

    const names = { [subject]: "SUBJECT", [alias]: "ALIAS", [partner.clientId]: "C", [partner.organizationId]: "O" };
    const ids = [];
    const text = JSON.stringify(seen, (key, value) => {
      if (key === "headers") return undefined;
      if (key === "position") return value - start;
      if (/time$/i.test(key)) return "TIME";
      if (typeof value !== "string" || key === "subjectId") return value;
      if (!/^(id|tokenId|consentRequestId)$/.test(key)) return names[value] ?? value;
      if (!ids.includes(value)) ids.push(value);
      return ids.indexOf(value);
    });
    return JSON.parse(text);
  }

  test.each([
    ["identifier", ({ subject, id }) => [subject, id]],
    ["id", ({ subject, id }) => [id, subject]],
  ])("a request to an unknown %s looks like one that is never answered", async (_, namesOf) => {
    const known = await transcriptOf(...namesOf(await addPerson(server)));
    expect(await transcriptOf(...namesOf(nobody()))).toEqual(known);
    for (const reached of ["QUOTA_EXCEEDED", "STALE_ETAG", "ILLEGAL_STATE", "ENTRY_KIND_CHANGE", "REQUEST_RETRACTED"]) {
      expect(JSON.stringify(known)).toContain(reached);
    }
  });

  test("the name is stored nowhere, and nobody can answer, not even someone enrolled under it later", async () => {
    const [partner, value] = [await addPartner(server), unique("zq-unknown")];
    const consentRequest = { subject: `${idSystem}|${value}`, permissions: [permission()], usageStatement: "Food" };
    const { id, etag } = (await partner.createConsentRequest({ consentRequest, requestId: "one" })).consentRequest;
    expect(JSON.stringify([await dumpDecrypted(server), server.output])).not.toContain(value);

    const later = await addPerson(server, { identifier: [{ system: idSystem, value }] });
    expect(await listed(await signIn(server, later))).toEqual([]);
    expect((await failureOf(server.admin.acceptConsentRequest({ id, etag }))).code).toBe("not_found");
  });

  test("a client has at most ten pending requests to a name, even when the last ones race", async () => {
    const [partner, person] = [await addPartner(server), nobody()];
    const made = await Promise.all(Array.from({ length: 9 }, () => ask(partner, person)));
    const { racing } = await withHeadLocked(server, async () => {
      const racing = Promise.allSettled([ask(partner, person), ask(partner, person)]);
      await whenBlocked(server, 2);
      return { racing };
    });
    const refused = (await racing).flatMap(({ reason }) => reason ?? []);
    expect(refused).toMatchObject([{ reason: "QUOTA_EXCEEDED", metadata: { limit: "10" } }]);
    expect((await ask(await addPartner(server), person)).state).toBe(state("PENDING"));
    await partner.retractConsentRequest({ id: made[0].id });
    expect((await ask(partner, person)).state).toBe(state("PENDING"));
  });
});
