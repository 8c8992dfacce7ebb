import { addAgreement, addPolicy } from "../agreements/helpers.ts";
import { ask } from "../consents/requests/helpers.ts";
import { addPerson, giveConsent, idSystem, signIn, unique } from "../support/fixtures.ts";

/** What a basic consent withholds. */
export const withheld = ["1971-07-19", "555-0177", "Quietville", "secret-crop"];

/** The parts of a world that name no person. Worlds can share them while nothing changes them. */
export async function addSetting(server, holder) {
  const [{ policy }, { webhook }, { agreement }] = await Promise.all([
    addPolicy(server),
    server.admin.createWebhook({ webhook: { url: `${server.httpUrl}/healthz`, disabled: true } }),
    addAgreement(server, holder, { forgettable: true }),
  ]);
  return { policy, webhook, agreement };
}

/** One person's affairs with one partner, `holder`: a consent to `individual:basic`, a record and a pending request. */
export async function addWorld(server, holder, setting = undefined) {
  const externalId = `${unique("W")}-id`;
  const [person, { policy, webhook, agreement }] = await Promise.all([
    addPerson(server, {
      identifier: [{ system: idSystem, value: externalId }],
      name: { given: "Wilhelmina", family: "Fictional" },
      birthDate: "1971-07-19",
      telecom: [{ system: "phone", value: "+1-555-0177" }],
      address: [{ city: "Quietville" }],
      extension: { farmer: { crop: "secret-crop" } },
    }),
    setting ?? addSetting(server, holder),
  ]);
  const [consent, request, self] = await Promise.all([
    giveConsent(server, person, holder, { evidence: { description: "Witnessed at home" } }),
    ask(holder, person),
    signIn(server, person),
  ]);
  const answer = { subject: person.id, agreementId: agreement.id, optIn: true };
  const { consentRecord: record } = await server.admin.setConsentRecord(answer);
  const affairs = [person.id, externalId, consent.id, request.id, record.id, record.consent.id, holder.clientId];
  return { server, holder, person, externalId, policy, webhook, agreement, consent, request, self, record, affairs };
}

function bodyFor({ server, holder, person, externalId, agreement }, path) {
  const signature = { verificationMethod: "paper", signature: "signed", verificationSignedBy: "A clerk" };
  const consentRecord = { optIn: false, individualId: person.id, dataAgreementId: agreement.id };
  const evaluation = {
    subject: { type: "client", id: holder.clientId },
    action: { name: "read" },
    resource: { type: "individual", id: person.subject },
    context: { purpose: "service_delivery", fields: ["name", "telecom"] },
  };
  const bodies = [
    [/\/evaluation$/, evaluation],
    [/\/search\/resource$/, { ...evaluation, page: { limit: 2, token: "" } }],
    [
      /\/evaluations$/,
      { ...evaluation, evaluations: [{}, evaluation], options: { evaluations_semantic: "deny_on_first_deny" } },
    ],
    [/\/Individual$/, { identifier: [{ system: idSystem, value: unique("new") }] }],
    [/\/Individual\/\*$/, { identifier: [{ system: idSystem, value: externalId }], active: false }],
    [
      /\/Consent$/,
      {
        registrant: { reference: `Individual/${person.subject}` },
        grantee: { reference: `Organization/${holder.organizationId}` },
        scope: [{ resourceType: "individual", fieldAccess: "basic", purpose: "service_delivery" }],
      },
    ],
    [/\/approve$/, { approvedScopes: ["individual:basic"] }],
    [/\/signature\/$/, { signature }],
    [/\/record\/consent-record\//, { consentRecord, signature }],
    [/\/config\/policy\//, { policy: { name: "Notice", version: "2", url: "https://example.org/notice/2" } }],
    [/\/config\/data-agreement\//, { dataAgreement: { purpose: "Seed", lawfulBasis: "consent" } }],
    [/\/config\/webhook\//, { webhook: { payloadUrl: `${server.httpUrl}/healthz`, disabled: true } }],
    [/\/individual\/(:individualId\/)?$/, { individual: { externalId: unique("new") } }],
  ];
  return bodies.find(([pattern]) => pattern.test(path))?.[1];
}

function queriesFor({ person, externalId }, path) {
  const everything = "_elements=name,birthDate,telecom,address&_extensions=farmer";
  const queries = [
    [/\/Individual$/, [`identifier=${person.subject}&${everything}`, "name=Wilhelmina", "birthdate=1971-07-19"]],
    [/\/Individual\/\*$/, [everything, "_extensions=*"]],
    [/\/Consent$/, [`registrant=Individual/${person.subject}`]],
    [/\/individuals\/$/, [`externalId=${externalId}`]],
  ];
  return queries.find(([pattern]) => pattern.test(path))?.[1] ?? [];
}

/** The ways to aim a route at a world: the first names all that it can, and the last as little. */
export function requestsFor(world, method, path) {
  const { person, consent, request, record, policy, agreement, webhook } = world;
  const values = {
    "*": person.subject,
    ":id": path.includes("/pending/") ? request.id : consent.id,
    ":individualId": person.id,
    ":consentRecordId": record.id,
    ":policyId": policy.id,
    ":dataAgreementId": agreement.id,
    ":webhookId": webhook.id,
  };
  const url = path.replace(/:\w+|\*/g, (name) => encodeURIComponent(values[name]));
  const body = ["POST", "PUT", "PATCH"].includes(method) ? bodyFor(world, path) : undefined;
  const queries = method === "GET" ? queriesFor(world, path) : [];
  return [
    ...queries.map((query) => ({ url: `${url}?${query}` })),
    ...(path.startsWith("/govstack") ? [{ url, body, headers: { "x-consentbb-individualid": person.id } }] : []),
    { url, body },
  ];
}
