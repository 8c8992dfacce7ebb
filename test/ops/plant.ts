import { launch as launchCampaign } from "../campaigns/helpers.ts";
import {
  addController,
  addPartner,
  addPerson,
  giveConsent,
  inDays,
  insertDeletion,
  legalBasis,
  permission,
  restrict,
  signIn,
} from "../support/fixtures.ts";
import { addApp, beginFlow } from "../support/oauth.ts";

// Every planted value holds this word, which is short enough to be a search term.
export const marker = "zqxplanted";
export const birthDate = "1931-07-19";
export const ipAddress = "192.0.2.77";

const mark = (name) => `${marker}${name}`;
const evidence = { description: mark("words"), reference: mark("form"), userAgent: mark("agent"), ipAddress };
const delegate = { relationship: "RELATIONSHIP_GUARDIAN", name: mark("delegate"), evidence };
const paperwork = { evidence, delegate, usageStatement: mark("usage") };
const signed = { method: mark("method"), value: mark("value"), signer: mark("signer"), signerRole: mark("role") };

const details = (name) => ({
  identifier: [{ system: `urn:example:${marker}`, value: mark(name) }],
  name: { given: mark("given"), family: mark("family") },
  birthDate,
  telecom: [{ system: "phone", value: mark("phone") }],
  address: [{ text: mark("address"), city: mark("city") }],
  extension: { notes: { [mark("key")]: mark("note") } },
});
/** Large enough for TOAST. */
const photo = btoa(Array.from({ length: 3000 }, (_, i) => `${marker}${i * 7919}`).join(""));

async function plantConsents(server, person, partner) {
  const { admin } = server;
  const give = async (fields = {}) =>
    giveConsent(server, person, await addPartner(server), { ...paperwork, ...fields });
  const consent = await giveConsent(server, person, partner, paperwork);
  await admin.renewConsent({ id: consent.id, expireTime: inDays(500), evidence });
  const revisionId = (await admin.listConsentRevisions({ id: consent.id })).revisions.at(-1).id;
  const { signature } = await admin.createSignature({ signature: { ...signed, revisionId, value: "" } });
  await admin.completeSignature({ id: signature.id, value: signed.value, artifact: mark("artifact") });
  await admin.getConsentReceipt({ id: consent.id });
  await admin.revokeConsent({ id: (await give()).id, reason: mark("revoked") });
  await admin.invalidateConsent({ id: (await give()).id, reason: mark("invalid") });
  await give({ state: "CONSENT_STATE_REFUSED" });
  await admin.createAgreement({ agreement: { id: "news", purpose: "News" } });
  const { subject } = person;
  await admin.setConsentRecord({ subject, agreementId: "news", optIn: true, evidence, signature: signed });
  const imported = { subject, organizationTypes: ["un"], permissions: [permission()], ...paperwork };
  const { results } = await admin.importConsents({ rows: [{ consent: imported }] });
  expect(results).toMatchObject([{ outcome: "IMPORT_OUTCOME_CREATED" }]);
  return consent;
}

async function plantRequests(server, person) {
  const ask = async () => {
    const partner = await addPartner(server);
    const sent = { subject: person.subject, permissions: [permission()], usageStatement: mark("request") };
    return { partner, ...(await partner.createConsentRequest({ consentRequest: sent })).consentRequest };
  };
  const [accepted, rejected, { id, partner }] = [await ask(), await ask(), await ask()];
  await server.admin.acceptConsentRequest({ id: accepted.id, etag: accepted.etag, answer: { evidence, delegate } });
  await server.admin.rejectConsentRequest({ id: rejected.id, answer: { evidence, delegate } });
  await partner.updateConsentRequest({ consentRequest: { id, usageStatement: mark("edited") } });
  await beginFlow(server, person, await addApp(server), { state: mark("state") });
}

/** Plants values through every write that release 0.1.0 has. `read` gives what an office then reads of them. */
export async function plantAsInFirstRelease(server) {
  const { admin } = server;
  await admin.createExtension({ extension: { id: "notes" } });
  await admin.createResourceType({ resourceType: { id: "visit", fields: [{ name: "note" }] } });
  const ceiling = [
    { resourceType: "individual", scope: "full", fields: "extension.notes" },
    { resourceType: "visit", scope: "full" },
  ];
  const [partner, office] = [await addPartner(server), await addController(server, legalBasis(ceiling))];
  const person = await addPerson(server, { ...details("first"), photo });
  const { subject } = person;
  await admin.updateIndividual({ subject, individual: { name: { given: mark("renamed") } }, requestId: mark("retry") });
  const visit = (note) => ({ resourceType: "visit", data: { note: mark(note) } });
  const { record } = await admin.createRecord({ subject, record: visit("first") });
  await admin.updateRecord({ subject, record: { ...record, ...visit("second") } });
  await admin.createSignInLink({ subject, returnTo: `/portal?${mark("link")}` });
  const consent = await plantConsents(server, person, partner);
  await plantRequests(server, person);

  // More than one batch of the upgrade, and enough for the planner's statistics.
  const individuals = Array.from({ length: 1000 }, (_, i) => details(`imported${i}`));
  await admin.importIndividuals({ individuals });
  await admin.importIndividuals({ individuals: [{ ...individuals[0], photo }], updateExisting: true });
  const erased = await addPerson(server, details("erased"));
  await giveConsent(server, erased, partner, paperwork);
  await admin.eraseIndividual({ subject: erased.subject });

  const { position } = (await partner.checkAccess({ subject, resourceType: "individual" })).access;
  async function read(node) {
    const api = node.as(office.token);
    return {
      individual: (await api.getIndividual({ subject })).individual,
      found: (await api.searchIndividuals({ name: mark("renamed"), birthDate })).results.map((one) => one.individual),
      records: (await api.listRecords({ subject, resourceType: "visit" })).records,
      consents: (await api.listConsents({ subject })).consents,
      requests: (await api.listConsentRequests({ subject })).consentRequests.map((one) => one.usageStatement),
      revisions: (await api.listConsentRevisions({ id: consent.id })).revisions,
      receipt: (await api.getConsentReceipt({ id: consent.id })).jws,
      replay: (await api.replayDecision({ position })).result,
    };
  }
  return { person, partner, office, consent, read };
}

/** Plants values through the writes that came after release 0.1.0. */
export async function plantLater(server, { person, partner }) {
  const { admin } = server;
  const [other, duplicate] = [await addPerson(server, details("other")), await addPerson(server, details("twin"))];
  const { subject } = other;
  const { id } = await restrict(admin, duplicate, { purposes: ["research"], evidence });
  await admin.liftRestriction({ id, reason: mark("lifted") });
  await restrict(admin, duplicate, { purposes: ["audit"], evidence });
  await giveConsent(server, duplicate, partner, paperwork);
  await admin.mergeIndividuals({ subject, duplicate: duplicate.subject });

  const names = { subjectName: mark("ward"), delegateName: mark("guardian") };
  const terms = { subject, delegate: person.subject, relationship: "RELATIONSHIP_GUARDIAN", evidence, ...names };
  const { delegation } = await admin.createDelegation({ delegation: terms });
  await admin.endDelegation({ id: delegation.id, reason: mark("ended") });
  await admin.createErasureHold({ erasureHold: { subject, reference: mark("hold"), expireTime: inDays(1) } });

  const declined = { state: "DELETION_STATE_DECLINED", ground: "RETENTION_GROUND_CONTRACT", reference: mark("kept") };
  await partner.answerDeletions({ answers: [{ id: await insertDeletion(server, other, partner), ...declined }] });
  const rightsRequest = { kind: "RIGHTS_REQUEST_KIND_ERASURE", statement: mark("statement") };
  const asked = (await (await signIn(server, other)).createRightsRequest({ rightsRequest })).rightsRequest;
  await admin.declineRightsRequest({ id: asked.id, reason: mark("declined") });

  const words = { displayName: mark("campaign"), usageStatement: mark("asking") };
  await launchCampaign(server, await addPartner(server), [subject, `urn:example:id|${mark("stranger")}`], words);
}
