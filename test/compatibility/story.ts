import { addAgreement, addPolicy, consentUnder, newSigner } from "../agreements/helpers.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  idSystem,
  legalBasis,
  permission,
} from "../support/fixtures.ts";
import { addApp, boundToken } from "../support/oauth.ts";

// What is read back must not move with the date: each consent has ended already, or runs for nearly a century.
const lasting = { expireTime: "2120-01-01T00:00:00Z" };
const past = { givenTime: "2020-01-01T00:00:00Z", expireTime: "2021-01-01T00:00:00Z" };
const harvest = { resourceType: "harvest", scope: "full" };

async function addCatalog(server) {
  const { admin } = server;
  const fields = [{ name: "crop" }, { name: "kilos", type: "FIELD_TYPE_NUMBER" }];
  await admin.createResourceType({ resourceType: { id: "harvest", fields }, requestId: "harvest" });
  await admin.createExtension({ extension: { id: "farmer" } });
  // Disabled, so nothing is ever sent.
  await admin.createWebhook({ webhook: { id: "hook", url: "https://hooks.example.invalid/", disabled: true } });
  const ceiling = [{ resourceType: "individual", scope: "full", fields: "extension.farmer" }, harvest];
  return { partner: await addPartner(server), office: await addController(server, legalBasis(ceiling)) };
}

async function addConsents(server, { ada, bo, cy }, partner) {
  const { admin } = server;
  const { policy } = await addPolicy(server);
  const { agreement } = await addAgreement(server, partner, { policyId: policy.id, validityDays: 36_500 });
  const signed = await consentUnder(admin, ada, agreement, { evidence: { reference: "Example form 1" } });
  const [revision] = (await admin.listConsentRevisions({ id: signed.id })).revisions;
  const value = await (await newSigner()).sign(revision.signingPayload);
  await admin.createSignature({ signature: { revisionId: revision.id, method: "jws", value } });

  const delegate = { relationship: "RELATIONSHIP_GUARDIAN", subject: ada.id, evidence: { reference: "Example order" } };
  const revoked = await giveConsent(server, bo, partner, { ...lasting, delegate });
  const allowed = await check(partner, bo);
  await admin.revokeConsent({ id: revoked.id, reason: "An example reason" });
  await giveConsent(server, cy, partner, past);

  const ask = { subject: ada.subject, permissions: [permission(harvest)], usageStatement: "To plan seed orders" };
  const { id, etag } = (await partner.createConsentRequest({ consentRequest: ask })).consentRequest;
  await admin.rejectConsentRequest({ id, etag });
  const row = { subject: ada.subject, organizationTypes: ["un"], permissions: [permission()], ...lasting };
  const rows = [{ consent: row, givenDate: "2020-01-01" }];
  await admin.importConsents({ rows });
  return { policy, agreement, signed, revoked, allowed, rows, requestId: id };
}

/** A sign-in link that waits, and the tokens of a whole OAuth flow, for someone who is never read back. */
async function addSignIns(server) {
  const person = await addPerson(server, { name: { given: "Di", family: "Placeholder" } });
  await server.admin.createSignInLink({ subject: person.id });
  await boundToken(server, person, await addApp(server));
}

/**
 * Fills every table through the API, with invented people. Returns the callers, and the
 * calls, each `[caller, rpc, request]`, that any later release must answer alike.
 */
export async function tellStory(server) {
  const { admin } = server;
  const { partner, office } = await addCatalog(server);
  const ada = await addPerson(server, { extension: { farmer: { hectares: 2 } }, photo: "AAEC" });
  const bo = await addPerson(server, { name: { given: "Bø", middle: "Zoë", family: "Example" } });
  const cy = await addPerson(server, { name: { given: "Cy", family: "Sample" }, birthDate: "1970-01-01" });
  const record = { resourceType: "harvest", data: { crop: "millet", kilos: 120 } };
  await admin.createRecord({ subject: ada.id, record });
  const made = await addConsents(server, { ada, bo, cy }, partner);
  await addSignIns(server);

  const erased = await addPerson(server, { identifier: [{ system: idSystem, value: "erased" }] });
  await giveConsent(server, erased, partner, lasting);
  await admin.eraseIndividual({ subject: erased.id });

  const people = [ada, bo, cy];
  const decisions = [made.allowed];
  for (const person of people) decisions.push(await check(partner, person), await check(office, person));
  await admin.getConsentReceipt({ id: made.signed.id });
  await admin.rotateSigningKey({});
  // The tree stores a hash only for each 256 entries.
  const toCheck = ({ subject }) => ({ subject, resourceType: "individual" });
  await partner.batchCheckAccess({ checks: Array(256).fill(toCheck(ada)) });

  const calls = [
    ...[...people, erased].map((person) => ["partner", "checkAccess", toCheck(person)]),
    ...[...people, erased].map(({ id }) => ["office", "listConsents", { subject: id }]),
    ...people.map(({ subject }) => ["office", "getIndividual", { subject }]),
    ["office", "listRecords", { subject: ada.id, resourceType: "harvest" }],
    ["office", "searchIndividuals", { name: "zoe exam" }],
    ["office", "searchIndividuals", { birthDate: "1970-01-01" }],
    ["partner", "searchIndividuals", { name: "example" }],
    ...[made.signed, made.revoked].flatMap(({ id }) => [
      ["office", "listConsentRevisions", { id }],
      ["office", "getConsentReceipt", { id }],
    ]),
    ["office", "getConsentRecord", { id: made.signed.consentRecordId }],
    ["office", "getConsentRequest", { id: made.requestId }],
    ["office", "importConsents", { rows: made.rows }],
    ["office", "getPolicy", { id: made.policy.id }],
    ["office", "getAgreement", { id: made.agreement.id }],
    ["office", "getWebhook", { id: "hook" }],
    ["office", "listClients", {}],
    ...decisions.map(({ position }) => ["office", "replayDecision", { position }]),
  ];
  return { callers: { partner, office }, calls };
}
