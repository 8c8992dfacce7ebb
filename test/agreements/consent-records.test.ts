import { allPages } from "../support/api.ts";
import { addPartner, addPerson, check, signIn, unique } from "../support/fixtures.ts";
import { getToken, useServer } from "../support/server.ts";
import { addAgreement, consentUnder, newSigner, race, refusal } from "./helpers.ts";

const server = useServer();
let partner: Awaited<ReturnType<typeof addPartner>>;
beforeAll(async () => {
  partner = await addPartner(server);
});

async function setUp() {
  const person = await addPerson(server);
  const { agreement } = await addAgreement(server, partner);
  const pair = { subject: person.subject, agreementId: agreement.id };
  const set = async (optIn, fields = {}, caller = server.admin) =>
    (await caller.setConsentRecord({ ...pair, optIn, ...fields })).consentRecord;
  const states = async () =>
    ((await server.admin.listConsents({ subject: person.id })).consents ?? []).map(({ state }) => state.slice(14));
  return { person, agreement, pair, set, states };
}

test("a record keeps its id through a refusal, a consent, a withdrawal and a new consent", async () => {
  const { person, set, states } = await setUp();
  const me = await signIn(server, person);
  const { id, etag } = await set(false);
  for (const [optIn, reason] of [
    [false, "REFUSED"],
    [true, "CONSENT"],
    [false, "REVOKED"],
    [false, "REVOKED"],
    [true, "CONSENT"],
  ]) {
    const { consentRecord } = await me.setConsentRecord({ id, optIn });
    expect([consentRecord.id, consentRecord.consent.consentRecordId, consentRecord.optIn ?? false]).toEqual([
      id,
      id,
      optIn,
    ]);
    expect((await check(partner, person)).reason).toBe(`REASON_${reason}`);
  }
  expect(await states()).toEqual(["ACTIVE", "REVOKED", "REFUSED"]);
  expect(await refusal(set(false, { etag }))).toBe("aborted etag");
  expect(await refusal(set(undefined))).toBe("invalid_argument opt_in");
});

test("concurrent opt-ins make one record and one consent, and a late retry does not undo a withdrawal", async () => {
  const { person, set, states } = await setUp();
  const requestId = unique("request");
  const records = await race(
    server,
    person,
    [{ requestId }, {}, {}].map((fields) => () => set(true, fields)),
  );
  expect(new Set(records.map(({ id }) => id)).size).toBe(1);
  expect(await states()).toEqual(["ACTIVE"]);
  await set(false);
  await set(true, { requestId });
  expect(await states()).toEqual(["REVOKED"]);
});

test("each revision has its own record, and a no ends them all", async () => {
  const { person, agreement, pair, set, states } = await setUp();
  const old = await set(true);
  await consentUnder(server.admin, person, agreement);
  await server.admin.updateAgreement({ agreement: { id: agreement.id, version: "2" } });
  const weak = server.as(await getToken(server, server.adminCredentials, { scope: "consent:create" }));
  expect(await refusal(set(false, {}, weak))).toBe("permission_denied");
  const refused = await set(false);
  expect(await states()).toEqual(["REFUSED", "REVOKED", "REVOKED"]);
  await server.admin.setConsentRecord({ id: old.id, optIn: true });

  const ids = async (filter) =>
    (await allPages(server.admin.listConsentRecords, { ...pair, ...filter }, "consentRecords")).map(({ id }) => id);
  expect(await ids({ pageSize: 1 })).toEqual([refused.id, old.id]);
  expect(await ids({ skip: 1 })).toEqual([old.id]);
  expect(await ids({ optIn: false })).toEqual([refused.id]);
  expect(await ids({ optIn: true })).toEqual([old.id]);
  expect(await ids({ currentOnly: true })).toEqual([old.id]);
});

test("a draft stores nothing; signed, it becomes a record once, or not at all", async () => {
  const { pair, set, states } = await setUp();
  const signer = await newSigner();
  const draft = await server.admin.draftConsentRecord(pair);
  expect(draft.consentRecord.id).toBeUndefined();
  const no = await server.admin.draftConsentRecord({ ...pair, optIn: false });
  const signed = async ({ signingPayload }) => ({
    signature: { method: "jws", value: await signer.sign(signingPayload) },
  });
  expect(await refusal(set(true, await signed(no)))).toBe("invalid_argument signature.value");
  expect(await states()).toEqual([]);

  const record = await set(true, await signed(draft));
  expect(record).toMatchObject({
    signed: true,
    revision: { signatures: [{ state: "SIGNATURE_STATE_VERIFIED", signedDraft: true }] },
  });
  expect((await set(false)).signed).toBeUndefined();
  expect(await refusal(set(true, await signed(draft)))).toBe("invalid_argument signature.value");
  expect(await states()).toEqual(["REVOKED"]);
});

test("a signature that is only evidence does not make a record signed", async () => {
  const { set } = await setUp();
  const { signed, revision } = await set(true, { signature: { method: "ink", value: "page 4" } });
  expect([signed, revision.signatures[0].state]).toEqual([undefined, "SIGNATURE_STATE_UNVERIFIED"]);
});

test("a recipient can verify a record without its evidence, and a stranger finds nothing", async () => {
  const { pair, set } = await setUp();
  const value = await (await newSigner()).sign((await server.admin.draftConsentRecord(pair)).signingPayload);
  const { id } = await set(true, {
    evidence: { reference: "Quillfeather" },
    signature: { method: "jws", value, signer: "Quillfeather" },
  });
  const { consentRecords } = await partner.listConsentRecords(pair);
  expect(consentRecords).toMatchObject([{ id, optIn: true, signed: true }]);
  expect(JSON.stringify(consentRecords)).not.toContain("Quillfeather");

  const stranger = await signIn(server, await addPerson(server));
  for (const other of [stranger, await addPartner(server)]) {
    expect(await other.listConsentRecords(pair)).toEqual({});
    expect(await refusal(other.getConsentRecord({ id }))).toBe("not_found id");
  }
  expect(await refusal(stranger.setConsentRecord({ id, optIn: false }))).toBe("not_found id");
  expect(await refusal(set(false, {}, stranger))).toBe("not_found subject");
  expect(await refusal(stranger.draftConsentRecord(pair))).toBe("not_found subject");
});
