import { randomUUID } from "node:crypto";
import { draft, launch } from "../campaigns/helpers.ts";
import { addWorld } from "../compat/world.ts";
import {
  addController,
  addPerson,
  check,
  idSystem,
  inDays,
  insertDeletion,
  legalBasis,
  permission,
  restrict,
  unique,
} from "../support/fixtures.ts";
import { addApp, redirectUri } from "../support/oauth.ts";

const fields = ["STRING", "NUMBER", "DATE", "TIMESTAMP", "OBJECT", "LIST"].map((type, i) => ({
  name: ["crop", "kilograms", "sown", "picked", "plot", "weights"][i],
  type: `FIELD_TYPE_${type}`,
}));
const data = { crop: "maize", kilograms: 4, sown: "2026-03-15", picked: inDays(0), plot: { a: 1 }, weights: [1] };

/** The callers, and spare catalogue items to edit, so that no edit takes a caller's rights away. */
export async function addCast(server) {
  const { admin } = server;
  for (const id of ["harvest", "spare"]) await admin.createResourceType({ resourceType: { id, fields } });
  for (const id of ["farmer", "spare"]) await admin.createExtension({ extension: { id, fields } });
  await admin.createPurpose({ purpose: { id: "spare" } });
  await admin.createOrganizationType({ organizationType: { id: "spare" } });
  await admin.createOrganization({ organization: { id: "spare", type: "ngo" } });
  await admin.createClient({ client: { id: "spare", organizationId: "spare" } });
  const ceiling = ["individual", "harvest"].map((resourceType) => ({ resourceType, scope: "full" }));
  return { controller: await addController(server, legalBasis(ceiling)), partner: await addApp(server) };
}

/** The REST tests' world, with what only RPCs name. */
export async function addFuzzWorld(server, { controller, partner }, setting = undefined) {
  const world = await addWorld(server, partner, setting);
  const { person, consent, request, record, policy, agreement } = world;
  const [{ revisions }, { record: harvest }, { position }] = await Promise.all([
    controller.listConsentRevisions({ id: consent.id }),
    controller.createRecord({ subject: person.id, record: { resourceType: "harvest", data } }),
    check(partner, person),
  ]);
  const revisionId = revisions[0].id;
  const { signature } = await controller.createSignature({ signature: { revisionId, method: "paper" } });
  const ids = [person, consent, request, record, record.consent, policy, agreement, harvest, revisions[0]];
  const callers = { controller, partner, subject: world.self };
  return {
    ...world,
    calls: 0,
    callers,
    harvest,
    position,
    revisionId,
    signature,
    ids: [...ids.map(({ id }) => id), "spare"],
  };
}

/** The id of what an RPC is about, going by its name. */
function idFor(name, world) {
  const nouns = {
    ConsentRequest: world.request,
    ConsentRecord: world.record,
    Consent: world.consent,
    Policy: world.policy,
    Agreement: world.agreement,
    Webhook: world.webhook,
    Signature: world.signature,
    Record: world.harvest,
  };
  return Object.entries(nouns).find(([noun]) => name.includes(noun))?.[1].id ?? "spare";
}

/** A valid request in JSON, put together from its fields' names, so most new RPCs need nothing added here. */
export function sampleFor({ name, input }, world) {
  const { server, person, holder, agreement, position, revisionId } = world;
  const isNew = /^(Create|Import)/.test(name);
  const [subject, id] = [person.subject, isNew ? undefined : idFor(name, world)];
  const item = { id: id ?? unique("item").replace("-", ""), displayName: "Item" };
  const terms = { organizationIds: [holder.organizationId], permissions: [permission()] };
  const consent = { subject, ...terms, expireTime: inDays(30), evidence: { description: "Witnessed" } };
  const identifier = [{ system: idSystem, value: isNew ? unique("new") : world.externalId }];
  const values = {
    ...{ id, subject, position, consent, requestId: randomUUID(), reason: "Moved away", pageSize: 1 },
    ...{ subjects: [subject], checks: [{ subject, resourceType: "individual" }], rows: [{ consent }] },
    resourceType: name.includes("Record") ? "harvest" : "individual",
    individual: { ...person.individual, identifier },
    individuals: [{ ...person.individual, identifier }],
    record: { id, resourceType: "harvest", data },
    consentRequest: { id, subject, permissions: [permission()], usageStatement: "To deliver food" },
    organization: { ...item, type: "ngo" },
    organizationType: item,
    extension: { ...item, fields },
    client: { ...item, organizationId: "spare", scopes: ["access:check"], redirectUris: [redirectUri] },
    policy: { id, displayName: "Notice", url: "https://example.org/notice" },
    agreement: { id, purpose: "Seed", validityDays: 30, ...terms },
    webhook: { id, url: `${server.httpUrl}/healthz`, disabled: true },
    uses: [{ decisionPosition: position, subjectId: person.id, count: 1, firstTime: inDays(0), lastTime: inDays(0) }],
    ...{ staffId: "clerk", startTime: inDays(-1), endTime: inDays(1), firstSize: 1 },
  };
  const particular = [
    [/^(Create|Update)Purpose/, { purpose: item }],
    [/^(Create|Update)ResourceType/, { resourceType: { ...item, fields, scopes: [{ name: "some", fields: "crop" }] } }],
    [/^(Set|Draft)ConsentRecord/, { id: undefined, agreementId: agreement.id, optIn: false }],
    [/^(Accept|Reject)/, { etag: world.request.etag }],
    [/^UpdateConsentRequest/, { updateMask: "permissions,usageStatement" }],
    [/^CreateSignature/, { signature: { revisionId, method: "paper", value: "signed", signer: "A clerk" } }],
    [/^CompleteSignature/, { value: "signed", signer: "A clerk" }],
    [/^Renew/, { expireTime: inDays(800) }],
    [/^ListDeletions/, { id: undefined, subject: person.id }],
    [/^Search/, { name: "Wilhelmina" }],
    [/^Explain/, { clientId: holder.clientId }],
    [/^GetExposureReport/, { clientId: holder.clientId, start: inDays(-1), includePeople: true }],
    [/^GetActivityReport/, { start: inDays(-1), end: inDays(1) }],
    [
      /^ApplyConfig/,
      { config: { purposes: [item], clients: [values.client], agreements: [{ ...values.agreement, id: "spare" }] } },
    ],
    [/^CountDecisions/, { bucketDuration: "3600s" }],
    [/^Get(Checkpoint|InclusionProof)/, { position: 1 }],
  ];
  const named = input.fields.map(({ jsonName }) => [jsonName, values[jsonName]]);
  const sample = { ...Object.fromEntries(named), ...particular.find(([pattern]) => pattern.test(name))?.[1] };
  return JSON.parse(JSON.stringify(sample));
}

async function addCampaignFields(name, { server, callers: { partner } }) {
  if (name === "CreateCampaign") {
    return {
      campaign: {
        displayName: "Meals",
        clientId: partner.clientId,
        permissions: [permission()],
        usageStatement: "For meals",
      },
    };
  }
  const subjects = [(await addPerson(server)).id];
  if (name === "CreateCampaignLinks") return { id: (await launch(server, partner, subjects)).id };
  return { id: await draft(server, partner, subjects), ...(name === "StartCampaign" && { subjectCount: 1 }) };
}

/** The fields for RPCs about things that no other needs. These are made on demand, since worlds are renewed often. */
export async function addRareFields({ name }, world) {
  if (name === "AnswerDeletions") {
    const id = await insertDeletion(world.server, world.person, world.callers.partner);
    return {
      answers: [{ id, state: "DELETION_STATE_DECLINED", ground: "RETENTION_GROUND_CONTRACT", reference: "No. 1" }],
    };
  }
  if (/RightsRequest$/.test(name)) {
    // Someone else, since granting it erases them.
    const { id: subject } = await addPerson(world.server);
    const rightsRequest = { subject, kind: "RIGHTS_REQUEST_KIND_ERASURE", statement: "I have moved." };
    if (name === "CreateRightsRequest") return { rightsRequest };
    return { id: (await world.server.admin.createRightsRequest({ rightsRequest })).rightsRequest.id };
  }
  if (/^(?!List).*Campaign/.test(name)) return addCampaignFields(name, world);
  if (!/^(?!List).*(Restriction|Delegation|ErasureHold)|^Merge/.test(name)) return {};
  const { server, person } = world;
  // Someone else, so that a hold or a delegation changes no answer about the world's person.
  const { id: subject } = await addPerson(server);
  const [expireTime, evidence] = [inDays(30), { reference: "Order 1" }];
  const restriction = { subject: person.id, kind: "RESTRICTION_KIND_OPT_OUT", purposes: ["spare"] };
  const delegation = { subject, delegate: person.id, relationship: "RELATIONSHIP_GUARDIAN", evidence, expireTime };
  const erasureHold = { subject, reference: "Audit 1", expireTime };
  const created = {
    CreateRestriction: { restriction },
    CreateDelegation: { delegation },
    CreateErasureHold: { erasureHold },
    MergeIndividuals: { duplicate: subject },
  }[name];
  if (created) return created;
  if (name.includes("Restriction")) return { id: (await restrict(server.admin, person, restriction)).id };
  if (name.includes("Delegation")) return { id: (await server.admin.createDelegation({ delegation })).delegation.id };
  return { id: (await server.admin.createErasureHold({ erasureHold })).erasureHold.id };
}

/** What the REST tests' samples leave out, so that there is something to edit. */
export function fullerBody(path, body, { person, policy, agreement, holder }) {
  const extras = [
    [
      /\/Individual(\/\*)?$/,
      {
        name: { given: "Ada", family: "Example" },
        birthDate: "1985-03-15",
        telecom: [{ system: "phone", value: "+1-555-0100" }],
        address: [{ city: "Sampleton", line: ["1 Main Street"] }],
        extension: { farmer: { crop: "maize" } },
      },
    ],
    [/\/Consent$/, { effectiveDate: inDays(0).slice(0, 10), expiryDate: inDays(30).slice(0, 10) }],
    [/\/config\/policy\//, { policy: { ...body?.policy, jurisdiction: "XX", dataRetentionPeriodDays: 30 } }],
    [
      /\/config\/data-agreement\//,
      { dataAgreement: { ...body?.dataAgreement, policy: { id: policy.id }, controller: { name: "Ministry" } } },
    ],
    [/\/draft\/$/, { consentRecord: { individualId: person.id, dataAgreementId: agreement.id } }],
    [/\/token$/, { grant_type: "client_credentials", client_id: holder.clientId, client_secret: holder.clientSecret }],
  ];
  return { ...body, ...extras.find(([pattern]) => pattern.test(path))?.[1] };
}
