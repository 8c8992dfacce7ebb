import { hash } from "node:crypto";
import { newSigner, race } from "../agreements/helpers.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  idSystem,
  signIn,
  unique,
} from "../support/fixtures.ts";
import { describeNeeding } from "../support/needs.ts";
import { useServer } from "../support/server.ts";
import { checkExchanges, exchanges, govstack, hasSpec, readOperations } from "./govstack-support.ts";

const server = useServer({ args: ["--webhook-ranges", "127.0.0.1/32"] });
let controller: Awaited<ReturnType<typeof addController>>;
let partner: typeof controller;
let api: ReturnType<typeof govstack>;
beforeAll(async () => {
  [controller, partner] = await Promise.all([addController(server), addPartner(server)]);
  api = govstack(server, controller);
});

const records = "/service/individual/record";
const notice = { name: "Privacy notice", version: "1", url: "https://example.org/notice/1" };
const ids = (items) => items.map(({ id }) => id);
const actingFor = (person) => govstack(server, controller, person.id);
const sharing = () => ({
  organizationIds: [partner.organizationId],
  dataAttributes: [{ name: "name", purposes: ["service_delivery"] }],
});

const form = (text) => new URLSearchParams(text);

const addPolicy = async () => (await api.post("/config/policy/", { policy: notice })).policy;
async function addAgreement(fields = {}) {
  return (await api.post("/config/data-agreement/", { dataAgreement: { purpose: "Aid", ...fields } })).dataAgreement;
}
async function addRecord(person, agreement) {
  return (await actingFor(person).post(`${records}/data-agreement/${agreement.id}/`)).consentRecord;
}
/** Disabled, so nothing is ever sent to it. */
const hook = () => ({ payloadUrl: `${server.httpUrl}/hook`, contentType: "application/json", disabled: true });

test("the whole story, from a policy to the right to be forgotten", async () => {
  const sentPolicy = { id: "1", ...notice, jurisdiction: "XX", dataRetentionPeriodDays: 90 };
  const { policy, revision } = await api.post("/config/policy/", { policy: sentPolicy });
  expect(policy).toMatchObject(sentPolicy);
  expect(revision).toMatchObject({ schemaName: "Policy", objectId: "1", authorizedByOther: controller.clientId });

  const terms = {
    id: "1",
    version: "1.0",
    controller: { id: "7", name: "Example clinic", url: "https://clinic.example" },
    policy,
    purpose: "Postnatal care",
    lawfulBasis: "consent",
    dataUse: "data_source",
    dpia: "https://clinic.example/dpia",
    active: true,
    forgettable: true,
    lifecycle: { id: "Complete", name: "Complete" },
  };
  const made = await api.post("/config/data-agreement/", { dataAgreement: { ...terms, ...sharing() } });
  expect(made.dataAgreement).toMatchObject(terms);

  const external = { externalId: "ada@example.org", externalIdType: "email", identityProviderId: "example-idp" };
  const { individual } = await api.post("/service/individual/", { individual: { id: "", ...external } });
  expect(await api.get(`/service/individual/${individual.id}/`)).toEqual({
    individual: { id: individual.id, ...external },
  });
  const person = { id: individual.id, subject: "email|ada@example.org" };
  const own = govstack(server, await signIn(server, person));
  expect(await own.get("/service/data-agreement/1/")).toEqual(made);
  expect(await own.get("/service/policy/1/")).toEqual({ policy, revision });

  const draft = await own.post(`${records}/consent-record/draft/?individualId=${person.id}&dataAgreementId=1`);
  expect(draft.consentRecord).toMatchObject({
    id: "",
    state: "unsigned",
    dataAgreementRevisionHash: made.revision.serializedHash,
  });
  expect((await own.get(`${records}/consent-record/`)).consentRecords).toEqual([]);

  const signature = { ...draft.signature, signature: await (await newSigner()).sign(draft.signature.payload) };
  const signed = await own.post(`${records}/consent-record/`, { consentRecord: draft.consentRecord, signature });
  const { id } = signed.consentRecord;
  expect(signed).toMatchObject({
    consentRecord: { optIn: true, state: "signed", individual: { id: person.id }, dataAgreement: terms },
    revision: { schemaName: "ConsentRecord", objectId: id, authorizedByIndividual: { id: person.id } },
    signature: { state: "verified", signedWithoutObjectReference: true, objectReference: signed.revision.id },
  });
  expect([signed.revision, JSON.parse(signed.revision.serializedSnapshot)]).toMatchObject([
    { signedWithoutObjectId: true, serializedHash: hash("sha1", signed.revision.serializedSnapshot) },
    { signedWithoutObjectId: true, objectId: "" },
  ]);
  expect((await own.get(`${records}/data-agreement/1/`)).consentRecord).toEqual(signed.consentRecord);

  const verifier = govstack(server, partner);
  expect(ids((await verifier.get("/service/verification/data-agreements/")).dataAgreements)).toEqual(["1"]);
  expect(ids((await verifier.get("/service/verification/consent-records/?optIn=true")).consentRecords)).toEqual([id]);
  expect((await verifier.get(`/service/verification/consent-record/${id}/`)).consentRecord.optIn).toBe(true);
  expect(await check(partner, person)).toMatchObject({ decision: "DECISION_ALLOW", allowedMask: "name" });

  const withdrawn = await own.put(`${records}/consent-record/${id}/`, {
    consentRecord: { ...signed.consentRecord, optIn: false },
  });
  expect(withdrawn.consentRecord).toMatchObject({ id, optIn: false, state: "unsigned" });
  expect(withdrawn.revision.predecessorHash).toBe(signed.revision.serializedHash);
  expect(withdrawn.revision.signedWithoutObjectId).toBe(false);
  expect([signed, withdrawn].map((one) => JSON.parse(one.revision.serializedSnapshot).objectData.optIn)).toEqual([
    true,
    false,
  ]);
  expect((await check(partner, person)).reason).toBe("REASON_REVOKED");

  expect((await api.get("/audit/consent-records/")).consentRecords).toEqual([withdrawn.consentRecord]);
  expect(await api.get(`/audit/consent-record/${id}/`)).toEqual(withdrawn);
  expect(await api.get(`/audit/consentrecord/${id}/`)).toEqual(withdrawn);
  expect((await api.get("/audit/data-agreements/")).dataAgreements).toEqual([made.dataAgreement]);
  expect((await api.get("/audit/data-agreement/1/")).dataAgreement).toEqual(made.dataAgreement);

  expect(await own.delete(`${records}/`)).toEqual({ removedConsentRecordIds: [id] });
  expect(await api.refusal("GET", `/audit/consent-record/${id}/`)).toBe("400 consentRecordId");
  expect((await check(partner, person)).reason).toBe("REASON_NO_CONSENT");
});

describe("the gaps in the specification", () => {
  test("an unknown or malformed id is 400, and 401 and 403 are as usual", async () => {
    for (const id of ["invalid_id", "123!@%23", "00000000-0000-4000-8000-000000000000"]) {
      expect(await api.refusal("GET", `/config/data-agreement/${id}/`)).toBe("400 dataAgreementId");
      expect(await api.refusal("GET", `/service/policy/${id}/`)).toBe("400 policyId");
      expect(await api.refusal("DELETE", `/config/webhook/${id}/`)).toBe("400 webhookId");
      expect(await api.refusal("GET", `/config/individual/${id}/`)).toBe("400 individualId");
      expect(await api.refusal("PUT", `${records}/consent-record/${id}/`, { optIn: false })).toBe(
        "400 consentRecordId",
      );
    }
    expect(await govstack(server, {}).refusal("GET", "/config/policies/")).toBe("401 INVALID_TOKEN");
    expect(await govstack(server, partner).refusal("GET", "/config/policies/")).toBe("403 INSUFFICIENT_SCOPE");
  });

  test("an id is optional on creation, and may be chosen for a policy or an agreement", async () => {
    expect((await addPolicy()).id).toHaveLength(36);
    expect((await addAgreement({ id: 2 })).id).toBe("2");
    expect(await api.refusal("POST", "/config/data-agreement/", { id: "2", purpose: "Aid" })).toBe(
      "400 dataAgreement.id",
    );
    const { individual } = await api.post("/config/individual/", { individual: { id: "1" } });
    expect(individual).toEqual({ id: expect.stringMatching(/^.{36}$/) });
    expect(await api.get(`/config/individual/${individual.id}/`)).toEqual({ individual });
  });

  test("a consent that names no agreement is a record by itself, which can be withdrawn but not given again", async () => {
    const [ada, ben, holder, stranger] = await Promise.all([
      addPerson(server),
      addPerson(server),
      addPartner(server),
      addPartner(server),
    ]);
    const [{ id }, other] = [await giveConsent(server, ada, holder), await giveConsent(server, ada, holder)];
    const [record, read] = [`${records}/consent-record/${id}/`, `/service/verification/consent-record/${id}/`];
    const { consentRecord, revision } = await govstack(server, holder).get(read);
    expect([consentRecord.id, revision.objectId, consentRecord.optIn, consentRecord.dataAgreement]).toEqual([
      id,
      id,
      true,
      undefined,
    ]);
    expect(await govstack(server, stranger).refusal("GET", read)).toBe("400 consentRecordId");
    for (const as of [actingFor(ben), govstack(server, await signIn(server, ben))]) {
      expect(await as.refusal("PUT", record, { optIn: false })).toBe("400 consentRecordId");
    }
    const { token } = await addController(server, { scopes: ["consent:create"] });
    expect(await govstack(server, { token }).refusal("PUT", record, { optIn: false })).toBe("403 INSUFFICIENT_SCOPE");

    for (const optIn of [true, false, false])
      expect((await api.put(record, { optIn })).consentRecord).toMatchObject({ id, optIn });
    expect(await api.refusal("PUT", record, { optIn: true })).toBe("400 ILLEGAL_STATE");
    expect(await actingFor(ada).delete(records)).toEqual({ removedConsentRecordIds: [] });
    expect((await actingFor(ada).get(`${records}/consent-record/`)).consentRecords).toMatchObject([
      { id: other.id, optIn: true },
      { id, optIn: false },
    ]);
  });

  test("only a controller acts for the individual in the header", async () => {
    const [ada, ben, agreement] = await Promise.all([addPerson(server), addPerson(server), addAgreement(sharing())]);
    const [{ id }, bens] = [await addRecord(ada, agreement), await addRecord(ben, agreement)];
    expect(ids((await actingFor(ada).get(`${records}/consent-record/`)).consentRecords)).toEqual([id]);
    expect(await api.refusal("GET", `${records}/data-agreement/${agreement.id}/`)).toBe("400 individualId");
    const record = `${records}/consent-record/${id}/`;
    expect(await actingFor(ben).refusal("PUT", record, { optIn: false })).toBe("400 consentRecordId");
    expect(await actingFor(ben).refusal("POST", `${record}signature/`, {})).toBe("400 consentRecordId");

    const asBen = govstack(server, await signIn(server, ben), ada.id);
    expect((await asBen.get(`${records}/consent-record/`)).consentRecords).toEqual([]);
    expect(await asBen.refusal("PUT", record, { optIn: false })).toBe("400 consentRecordId");
    expect(await asBen.refusal("DELETE", `${records}/`)).toBe("400 individualId");
    const stranger = govstack(server, await addPartner(server), ada.id);
    expect((await stranger.get(`${records}/consent-record/`)).consentRecords).toEqual([]);
    for (const [method, url] of [
      ["PUT", record],
      ["POST", `${records}/data-agreement/${agreement.id}/`],
      ["DELETE", `${records}/`],
    ]) {
      expect(await govstack(server, partner, ada.id).refusal(method, url, { optIn: false })).toBe("403 NOT_PERMITTED");
    }
    const { consentRecords } = await api.get(`/audit/consent-records/?dataAgreementId=${agreement.id}&optIn=true`);
    expect(ids(consentRecords)).toEqual([bens.id, id]);
  });

  test("lists take filters, an offset and a limit", async () => {
    const [ada, ben, one, two] = await Promise.all([
      addPerson(server),
      addPerson(server),
      addAgreement(),
      addAgreement(),
    ]);
    const made = [await addRecord(ada, one), await addRecord(ada, two), await addRecord(ben, one)];
    await api.put(`${records}/consent-record/${made[2].id}/`, { optIn: false });
    const found = async (query) =>
      ids((await api.get(`/service/verification/consent-records/?${query}`)).consentRecords);
    expect(await found(`individualId=${ada.id}`)).toEqual([made[1].id, made[0].id]);
    expect(await found(`data_agreement_id=${one.id}&opt_in=False`)).toEqual([made[2].id]);

    const externalId = ada.individual.identifier[0].value;
    const { individuals } = await api.get(`/service/individuals/?externalId=${externalId}`);
    expect(individuals).toEqual([{ id: ada.id, externalId, externalIdType: idSystem }]);
    expect((await api.get(`/config/individuals/?externalId=${externalId}&externalIdType=email`)).individuals).toEqual(
      [],
    );

    for (const webhook of [hook(), hook(), hook()])
      await Promise.all([api.post("/config/webhook/", { webhook }), addPolicy()]);
    for (const [url, key] of [
      ["/config/policies/", "policies"],
      ["/config/data-agreements/", "dataAgreement"],
      ["/config/individuals/", "individuals"],
      ["/config/webhooks/", "webhooks"],
      ["/audit/consent-records/", "consentRecords"],
    ]) {
      const [all, page] = [(await api.get(url))[key], await api.get(`${url}?offset=1&limit=1`)];
      expect(page[key]).toEqual([all[1]]);
      expect((await api.get(`${url}?pageToken=${page.nextPageToken}`))[key]).toEqual(all.slice(2));
    }
  });

  test("replies have the declared keys, with `revisions` and the plural beside them", async () => {
    const { id } = await addPolicy();
    const updated = await api.put(`/config/policy/${id}/`, { policy: { version: "2" } });
    const { policy, revisions } = await api.get(`/config/policy/${id}/revisions/`);
    expect(policy).toMatchObject({ ...notice, version: "2" });
    expect(revisions).toEqual([expect.objectContaining({ successorId: updated.revision.id }), updated.revision]);
    expect((await api.get(`/config/policy/${id}/?revisionId=${revisions[0].id}`)).policy.version).toBe("1");
    const { dataAgreement, dataAgreements } = await api.get("/config/data-agreements/");
    expect([dataAgreement.length > 0, dataAgreement]).toEqual([true, dataAgreements]);
  });

  test("serializedHash is the SHA-1 of the snapshot, which leads to our own hash", async () => {
    const { id } = await addAgreement();
    await api.put(`/config/data-agreement/${id}/`, { dataAgreement: { purpose: "Other aid" } });
    await api.delete(`/config/data-agreement/${id}/`);
    const { revisions } = await api.get(`/config/data-agreement/${id}/revisions/`);
    const ours = (await controller.listAgreementRevisions({ id })).revisions;
    expect(revisions).toHaveLength(3);
    for (const [i, { serializedSnapshot, serializedHash, predecessorHash }] of revisions.entries()) {
      expect([serializedHash, predecessorHash]).toEqual([
        hash("sha1", serializedSnapshot),
        revisions[i - 1]?.serializedHash,
      ]);
      expect(JSON.parse(serializedSnapshot)).toMatchObject({ objectData: { id }, revisionHash: ours[i].hash });
    }
  });

  test("an agreement carries validity and permissions, and without permissions releases nothing", async () => {
    const person = await addPerson(server);
    const described = { ...sharing(), dataAttributes: [{ name: "age", sensitivity: "low", category: "personal" }] };
    expect((await addRecord(person, await addAgreement(described))).optIn).toBe(true);
    expect((await check(partner, person)).decision).toBe("DECISION_MINIMAL");

    const dataAttributes = [{ name: "birthDate", purposes: ["service_delivery"] }];
    const agreement = await addAgreement({ ...sharing(), dataAttributes, validityDays: 10 });
    const { expireTime } = await addRecord(person, agreement);
    expect(Math.round((Date.parse(expireTime) - Date.now()) / 86_400_000)).toBe(10);
    expect((await check(partner, person)).allowedMask).toBe("birthDate");
    const url = `/config/data-agreement/${agreement.id}/`;
    const before = await api.get(url);
    expect(await api.put(url, before)).toEqual(before);
  });

  test("forgetting removes forgettable and unsigned records, and not the individual", async () => {
    const person = await addPerson(server);
    const made = [];
    const signer = await newSigner();
    for (const [fields, sign] of [
      [{ forgettable: true }, signer.sign],
      [{}, undefined],
      [{}, signer.sign],
      [{}, () => signer.sign("something else")],
    ]) {
      made.push((await addRecord(person, await addAgreement(fields))).id);
      if (!sign) continue;
      const url = `${records}/consent-record/${made.at(-1)}/signature/`;
      const { payload } = (await api.post(url, {})).signature;
      await api.put(url, { verificationMethod: "P-256", signature: await sign(payload) });
    }
    await actingFor(person).delete(`${records}/`);
    expect(ids((await actingFor(person).get(`${records}/consent-record/`)).consentRecords)).toEqual([made[2]]);
    expect((await api.get(`/service/individual/${person.id}/`)).individual.externalIdType).toBe(idSystem);
  });

  test("a webhook's secretKey is masked after creation, and changes only when a new one is sent", async () => {
    const { webhook } = await api.post("/config/webhook/", {
      webhook: { id: "1", ...hook(), secretKey: "first secret" },
    });
    expect(webhook).toMatchObject({ ...hook(), secretKey: "first secret" });
    const url = `/config/webhook/${webhook.id}/`;
    const stored = () => server.sql("select sealed_secret from webhooks where id = $1", [webhook.id]);
    const [read, first] = [await api.get(url), await stored()];
    expect(read.webhook).toEqual({ ...webhook, secretKey: "********" });
    expect(await api.put(url, read)).toEqual(read);
    const moved = { payloadUrl: `${server.httpUrl}/other`, secretKey: "whsec_!" };
    expect(await api.refusal("PUT", url, moved)).toBe("400 webhook.secretKey");
    expect([await api.get(url), await stored()]).toEqual([read, first]);
    expect(await api.put(url, { webhook: { secretKey: "second secret" } })).toEqual(read);
    expect(await stored()).not.toEqual(first);
    await api.delete(url);
    expect(await api.refusal("GET", url)).toBe("400 webhookId");
  });

  test("the final slash is optional, and `record` is not an individual's id", async () => {
    const person = await addPerson(server);
    expect(await api.get(`/service/individual/${person.id}`)).toEqual(
      await api.get(`/service/individual/${person.id}/`),
    );
    expect(await actingFor(person).delete(records)).toEqual({ removedConsentRecordIds: [] });
    expect(await actingFor(person).get(`${records}/consent-record`)).toEqual({ consentRecords: [] });
  });
});

describe("records", () => {
  test("one id stands for a revision and an individual, under concurrent calls and changes of mind", async () => {
    const [person, agreement] = await Promise.all([addPerson(server), addAgreement()]);
    const [first, second] = await race(server, person, [
      () => addRecord(person, agreement),
      () => addRecord(person, agreement),
    ]);
    expect(second).toEqual(first);
    await api.put(`${records}/consent-record/${first.id}/`, { consent_record: { opt_in: false } });
    const again = (await api.put(`${records}/consent-record/${first.id}/`, { optIn: true })).consentRecord;
    expect([again.id, again.optIn, again.consentId === first.consentId]).toEqual([first.id, true, false]);

    await api.put(`/config/data-agreement/${agreement.id}/`, { version: "2" });
    const url = `${records}/data-agreement/${agreement.id}/`;
    const stale = { dataAgreementRevisionHash: first.dataAgreementRevisionHash };
    expect(await actingFor(person).refusal("POST", url, stale)).toBe("400 consentRecord.dataAgreementRevisionHash");
    const later = await addRecord(person, agreement);
    expect((await actingFor(person).get(url)).consentRecord.id).toBe(later.id);
    expect(ids((await actingFor(person).get(`${url}all/`)).consentRecords)).toEqual([later.id, first.id]);
  });

  test("a signature is checked against its revision, and an update voids it", async () => {
    const [person, agreement, signer] = await Promise.all([addPerson(server), addAgreement(), newSigner("EdDSA")]);
    const { id } = await addRecord(person, agreement);
    const url = `${records}/consent-record/${id}/signature/`;
    const stateOf = async () => (await api.get(`/audit/consent-record/${id}/`)).consentRecord.state;
    const { signature } = await api.post(url, { signature: { verificationSignedBy: JSON.stringify(signer.jwk) } });
    expect(await stateOf()).toBe("unsigned");
    const sent = async (text, fields = {}) => ({
      signature: { ...signature, signature: await signer.sign(text, {}), ...fields },
    });
    expect(await api.refusal("PUT", url, await sent("something else"))).toBe("400 signature.signature");
    const downgraded = await sent("something else", { verificationMethod: "thumbprint" });
    expect(await api.refusal("PUT", url, downgraded)).toBe("400 signature.verificationMethod");
    expect((await api.put(url, await sent(signature.payload))).signature).toMatchObject({
      id: signature.id,
      state: "verified",
    });
    expect(await stateOf()).toBe("signed");

    await api.post(url, {});
    expect(await stateOf()).toBe("pending more signatures");
    const witness = { signature: "scan 7", verificationMethod: "thumbprint", verificationSignedBy: "A witness" };
    expect((await api.put(url, witness)).signature).toMatchObject({ ...witness, state: "unverified" });

    await api.put(`${records}/consent-record/${id}/`, { optIn: false });
    expect(await stateOf()).toBe("unsigned");
    expect(await api.refusal("POST", url, await sent(signature.payload))).toBe("400 signature.objectReference");
  });

  test.each(["P-256", "Ed25519", "thumbprint"])(
    "under the method %s, only what verifies signs a record",
    async (method) => {
      const [person, agreement] = await Promise.all([addPerson(server), addAgreement()]);
      const signer = await newSigner(method === "Ed25519" ? "EdDSA" : "ES256");
      const { id } = await addRecord(person, agreement);
      const url = `${records}/consent-record/${id}/signature/`;
      const key = JSON.stringify({ ...signer.jwk, kid: "k".repeat(200) });
      const named = { verificationMethod: method, verificationSignedBy: key };
      const other = await api.post(url, { ...named, signature: await signer.sign("something else", {}) });
      expect([other.signature.state, other.consentRecord.state]).toEqual(["unverified", "unsigned"]);

      const begun = await api.post(url, { verificationSignedBy: key });
      expect(begun.consentRecord.state).toBe("unsigned");
      const { signature, ...record } = await api.put(url, {
        ...named,
        signature: await signer.sign(begun.signature.payload, {}),
      });
      expect(signature).toMatchObject({ ...named, state: "verified", objectReference: record.revision.id });
      expect(record).toEqual(await api.get(`/audit/consent-record/${id}/`));
      expect([record.consentRecord.state, record.revision]).toEqual(["signed", other.revision]);

      const later = await api.post(url, { verificationMethod: method, signature: "scan 7" });
      expect(later.consentRecord).toMatchObject({ state: "signed", signature });
    },
  );

  test("a signer who is named by a key must be named by the public one that signs", async () => {
    const [person, agreement, signer, other] = await Promise.all([
      addPerson(server),
      addAgreement(),
      newSigner(),
      newSigner(),
    ]);
    const url = `${records}/consent-record/${(await addRecord(person, agreement)).id}/signature/`;
    for (const verificationSignedBy of [other.publicKey, signer.privateKey]) {
      expect(await api.refusal("POST", url, { publicKey: signer.jwk, verificationSignedBy })).toBe(
        "400 signature.verificationSignedBy",
      );
    }
  });

  test("signing the draft of an answer that already stands leaves its revision as it was", async () => {
    const [person, agreement, signer] = await Promise.all([addPerson(server), addAgreement(), newSigner()]);
    const as = actingFor(person);
    const { revision } = await as.post(`${records}/data-agreement/${agreement.id}/`);
    const draft = await as.post(`${records}/consent-record/draft/?dataAgreementId=${agreement.id}`);
    const signature = { signature: await signer.sign(draft.signature.payload) };
    expect(await as.post(`${records}/consent-record/`, { ...draft, signature })).toMatchObject({
      consentRecord: { state: "signed" },
      revision,
    });
  });

  test("an answer may be a form or a parameter", async () => {
    const [person, agreement] = await Promise.all([addPerson(server), addAgreement(sharing())]);
    const create = `${records}/data-agreement/${agreement.id}/`;
    const { id, optIn } = (await api.post(create, form(`individual_id=${person.id}&opt_in=False`))).consentRecord;
    expect(optIn).toBe(false);
    for (const [query, no] of [
      ["", form("optIn=False")],
      ["", form("optIn=0")],
      ["", { optIn: 0 }],
      ["?optIn=false"],
    ]) {
      const url = `${records}/consent-record/${id}/`;
      expect((await api.put(url, form("optIn=True"))).consentRecord.optIn).toBe(true);
      expect((await api.put(url + query, no)).consentRecord.optIn).toBe(false);
    }
    expect((await check(partner, person)).reason).toBe("REASON_REVOKED");
  });

  test("what is not clearly a yes never opts in", async () => {
    const [person, agreement] = await Promise.all([addPerson(server), addAgreement()]);
    const as = actingFor(person);
    const forms = [
      "optIn=",
      "optIn=no",
      "optIn=None",
      "optIn=false&opt_in=true",
      "note=1",
      "consentRecord[optIn]=False",
      "False",
    ];
    for (const [query, body] of [
      ...forms.map((text) => ["", form(text)]),
      ["?optIn=false&optIn=true"],
      ["?optIn=False", { optIn: true }],
      ["", { optIn: 2 }],
      ["", { consent: false }],
      ["", { opt_in: false, optIn: true }],
      ["", { optIn: true, optOut: true }],
      ["", { optIn: false, consentRecord: { optIn: true } }],
      ["", { dataAgreementRecord: { optIn: false } }],
    ]) {
      const refused = await as.refusal("POST", `${records}/data-agreement/${agreement.id}/${query}`, body);
      expect(refused).toMatch(/^400 (consentRecord.optIn|body)$/);
    }
    expect((await as.get(`${records}/consent-record/`)).consentRecords).toEqual([]);
  });

  test("a partner's revision is well formed, and holds nothing that it may not see", async () => {
    const [person, agreement] = await Promise.all([addPerson(server), addAgreement(sharing())]);
    const answer = { subject: person.id, agreementId: agreement.id, optIn: false };
    const value = await (await newSigner()).sign((await server.admin.draftConsentRecord(answer)).signingPayload);
    const signature = { method: "jws", value, artifact: "scan 7", signer: "Ada Example" };
    const { consentRecord } = await server.admin.setConsentRecord({ ...answer, signature });
    const reply = await govstack(server, partner).get(`/service/verification/consent-record/${consentRecord.id}/`);
    expect(reply.consentRecord).toMatchObject({ optIn: false, state: "signed" });
    expect(JSON.parse(reply.revision.serializedSnapshot).objectData).toEqual({});
    expect(reply.revision.serializedHash).toBe(hash("sha1", reply.revision.serializedSnapshot));
    expect(JSON.stringify(reply)).not.toMatch(new RegExp(`${person.id}|scan 7|Ada Example|admin`));
  });

  test("a client that may only record and revoke still gets its answer", async () => {
    const [person, agreement] = await Promise.all([addPerson(server), addAgreement()]);
    const clerk = govstack(
      server,
      await addController(server, { scopes: ["consent:create", "consent:revoke"] }),
      person.id,
    );
    const { id } = (await clerk.post(`${records}/data-agreement/${agreement.id}/`)).consentRecord;
    const { consentRecord } = await clerk.put(`${records}/consent-record/${id}/`, { optIn: false });
    expect([consentRecord.optIn, consentRecord.dataAgreement]).toEqual([false, undefined]);
  });
});

test("an agreement stays on its policy's revision until it is sent a newer one, and keeps the policy alive", async () => {
  const policy = await addPolicy();
  const { id } = await addAgreement({ policy: policy.id });
  const [url, policyUrl] = [`/config/data-agreement/${id}/`, `/config/policy/${policy.id}/`];
  await api.put(policyUrl, { policy: { ...notice, version: "2" } });
  const pinned = async (fields) => (await api.put(url, { dataAgreement: fields })).dataAgreement.policy.version;
  expect(await pinned({ policy: { id: policy.id, ...notice }, dpia: "Done" })).toBe("1");
  expect(await pinned({ policy: { id: policy.id, ...notice, version: "2" } })).toBe("2");
  expect(await api.refusal("DELETE", policyUrl)).toBe("400 ILLEGAL_STATE");

  await api.put(url, { dataAgreement: { active: false } });
  expect((await api.delete(policyUrl)).revision.objectId).toBe(policy.id);
  expect(await pinned({ policy: { id: policy.id, ...notice, version: "2" } })).toBe("2");
  expect(ids((await api.get("/audit/data-agreements/")).dataAgreements)).toContain(id);
  expect(ids((await govstack(server, partner).get("/audit/data-agreements/")).dataAgreements)).not.toContain(id);
});

describe("a new policy inside an agreement", () => {
  test.each([[undefined], [""], ["inside"]])("is created with it, given the id %j", async (id) => {
    const sent = { ...notice, jurisdiction: "XX", dataRetentionPeriodDays: 90 };
    const { policy } = await addAgreement({ policy: { id, ...sent } });
    expect(policy).toMatchObject({ ...sent, id: id || expect.stringMatching(/^.{36}$/) });
    expect((await api.get(`/config/policy/${policy.id}/`)).policy).toEqual(policy);
    expect((await addAgreement({ policy: { id: policy.id, ...sent } })).policy).toEqual(policy);
  });

  test("is created by an update, once", async () => {
    const { id, policy: first } = await addAgreement({ policy: notice });
    const update = async (policy) => (await api.put(`/config/data-agreement/${id}/`, { policy })).dataAgreement.policy;
    expect(await update({ id: "", ...notice })).toEqual(first);
    const second = await update({ ...notice, version: "2" });
    expect([second.version, second.id === first.id]).toEqual(["2", false]);
  });

  test("is not stored if the agreement is refused", async () => {
    const { id } = await addAgreement();
    const policy = { id: unique("policy"), ...notice };
    expect(await api.refusal("POST", "/config/data-agreement/", { id, purpose: "Aid", policy })).toBe(
      "400 dataAgreement.id",
    );
    expect(await api.refusal("PUT", `/config/data-agreement/${id}/`, { purpose: "", policy })).toBe(
      "400 dataAgreement.purpose",
    );
    expect(await api.refusal("GET", `/config/policy/${policy.id}/revisions/`)).toBe("400 policyId");
  });
});

test("a deletion's revision is under its key and at the top level", async () => {
  const { id, policy } = await addAgreement({ policy: notice });
  for (const [kind, objectId] of [
    ["data-agreement", id],
    ["policy", policy.id],
  ]) {
    const { revision, ...top } = await api.delete(`/config/${kind}/${objectId}/`);
    expect([top, revision.objectId]).toEqual([revision, objectId]);
  }
});

test("any body may be a form", async () => {
  const { policy } = await api.post("/config/policy/", form({ ...notice, data_retention_period_days: "30" }));
  expect(policy).toMatchObject({ ...notice, dataRetentionPeriodDays: 30 });
  const { dataAgreement } = await api.post(
    "/config/data-agreement/",
    form(`purpose=Aid&policy=${policy.id}&active=False&organizationTypes=ngo`),
  );
  expect(dataAgreement).toMatchObject({ policy, active: false, organizationTypes: ["ngo"] });
});

test("an external id passes the gate, and changing it leaves the person's other identifiers", async () => {
  const [person, reader] = await Promise.all([addPerson(server), addPartner(server)]);
  const url = `/service/individual/${person.id}/`;
  await api.put(url, { individual: { externalId: "old@example.org", externalIdType: "email" } });
  const individual = { id: person.id, externalId: "zoë#1/a@example.org", externalIdType: "email" };
  expect(await api.put(url, { individual })).toEqual({ individual });
  const { identifier } = (await controller.getIndividual({ subject: person.subject })).individual;
  expect(identifier).toEqual([{ system: "email", value: individual.externalId }, ...person.individual.identifier]);

  const outsider = govstack(server, reader);
  const search = `/service/individuals/?externalId=${encodeURIComponent(individual.externalId)}`;
  expect([await outsider.get(url), await outsider.get(search)]).toEqual([
    { individual: { id: person.id } },
    { individuals: [] },
  ]);
  expect(await govstack(server, server.admin).refusal("GET", url)).toBe("403 CONSENT_REQUIRED");
  expect(await outsider.refusal("PUT", url, { individual })).toMatch(/^403/);
  await giveConsent(server, person, reader);
  expect([await outsider.get(url), await outsider.get(search)]).toEqual([
    { individual },
    { individuals: [individual] },
  ]);
});

test("the older edition's keys, bare bodies and nulls are understood", async () => {
  const sent = { ...notice, industry_sector: "Health", data_retention_period_days: 30, jurisdiction: null };
  const { policy } = await api.post("/config/policy/", sent);
  expect(policy).toMatchObject({ industrySector: "Health", dataRetentionPeriodDays: 30 });
  const earlier = await addAgreement();
  const agreement = {
    purpose: { name: "Care" },
    lawful_basis: "public_task",
    data_use: null,
    policy_id: policy.id,
    controller: null,
    compatible_with_version: earlier,
  };
  const { dataAgreement } = await api.post("/config/data-agreement/", { agreement });
  expect(dataAgreement).toMatchObject({
    purpose: "Care",
    lawfulBasis: "public_task",
    policy,
    compatibleWithVersion: earlier,
  });
  const externalId = unique("X");
  const { individual } = await api.post("/service/individual/", { individual: { external_id: externalId } });
  expect((await api.get(`/service/individual/${individual.id}/`)).individual).toEqual({
    id: individual.id,
    externalId,
  });
  const { consentRecord } = await api.post(`${records}/consent-record/`, {
    consent_record: { individual: individual.id, agreement: dataAgreement.id, opt_in: true },
    signature: { signature: "scan 7", verification_method: "thumbprint" },
  });
  expect(consentRecord).toMatchObject({
    state: "unsigned",
    signature: { signature: "scan 7", verificationMethod: "thumbprint" },
    dataAgreementId: dataAgreement.id,
    individualId: individual.id,
  });
});

const someone = "00000000-0000-4000-8000-000000000000";
const terms = (fields) => ["POST", "/config/data-agreement/", { dataAgreement: { purpose: "Aid", ...fields } }];
test.each([
  ["body", "POST", "/config/policy/", "{"],
  ["body", "POST", "/config/policy/", []],
  ["policy", "POST", "/config/policy/", undefined],
  ["policy", "POST", "/config/policy/", { policy: 7 }],
  ["policy.name", "POST", "/config/policy/", { policy: { url: notice.url } }],
  ["policy.name", "POST", "/config/policy/", { policy: { ...notice, name: "a\0b" } }],
  [
    "policy.dataRetentionPeriodDays",
    "POST",
    "/config/policy/",
    { policy: { ...notice, dataRetentionPeriodDays: 1e12 } },
  ],
  ["dataAgreement.purpose", ...terms({ purpose: undefined })],
  ["dataAgreement.lawfulBasis", ...terms({ lawfulBasis: "whim" })],
  ["dataAgreement.active", ...terms({ active: "perhaps" })],
  ["dataAgreement.policy.id", ...terms({ policy: { id: "none" } })],
  ["dataAgreement.policy.url", ...terms({ policy: { name: notice.name } })],
  ["dataAgreement.policy.name", ...terms({ policy: { url: notice.url } })],
  ["dataAgreement.controller.name", ...terms({ controller: { url: notice.url } })],
  [
    "dataAgreement.dataAttributes[0].purposes",
    ...terms({ organizationTypes: ["ngo"], dataAttributes: [{ scope: "basic" }] }),
  ],
  ["individual.externalId", "POST", "/service/individual/", { individual: { externalId: " padded" } }],
  ["individual.externalId", "POST", "/service/individual/", { individual: { externalId: ["a"] } }],
  ["webhook.payloadUrl", "POST", "/config/webhook/", { webhook: { payloadUrl: "not an address" } }],
  ["consentRecord.optIn", "PUT", `${records}/consent-record/${someone}/`, { consentRecord: {} }],
  [
    "consentRecord.optIn",
    "POST",
    `${records}/consent-record/draft/?individualId=${someone}&dataAgreementId=1&optin=false`,
    undefined,
  ],
  [
    "consentRecord.optIn",
    "POST",
    `${records}/consent-record/draft/?individualId=${someone}&dataAgreementId=1`,
    { consentRecord: { optOut: true } },
  ],
  ["signature", "POST", `${records}/consent-record/`, { consentRecord: {} }],
  ["individualId", "POST", `${records}/consent-record/draft/?dataAgreementId=1`, undefined],
  ["individualId", "POST", `${records}/data-agreement/1/?individualId=${someone}`, undefined],
  ["dataAgreementId", "POST", `${records}/consent-record/draft/?individualId=${someone}`, undefined],
  ["limit", "GET", "/config/policies/?limit=ten", undefined],
  ["offset", "GET", "/config/individuals/?offset=-1", undefined],
  ["offset", "GET", "/config/individuals/?offset=10001", undefined],
])("a malformed request names %s: %s %s", async (field, method, url, body) => {
  expect(await api.refusal(method, url, body)).toBe(`400 ${field}`);
});

describeNeeding("GovStack's OpenAPI file, at GOVSTACK_OPENAPI", hasSpec)("against the specification", () => {
  test("the tests above called all 42 operations, and every reply was valid", () => {
    expect(readOperations()).toHaveLength(42);
    expect(checkExchanges()).toEqual({ problems: [], missed: [] });
  });

  test("the validator sees a missing field, however deep", () => {
    const { body } = exchanges.find((one) => one.status === 200 && one.body.consentRecord?.dataAgreement?.policy);
    const broken = structuredClone(body);
    broken.consentRecord.dataAgreement.policy.url = undefined;
    const { problemsOf } = readOperations().find(({ operationId }) => operationId === "auditConsentRecordRead");
    expect([problemsOf(body), problemsOf(broken)]).toEqual([[], [expect.stringContaining("url")]]);
  });
});
