import { create } from "@bufbuild/protobuf";
import { CheckAccessRequestSchema, ListConsentsRequestSchema } from "../../gen/consentd/v1/consent_service_pb.ts";
import { limits } from "../../src/common/limits.ts";
import { idSystem, inDays, permission } from "../support/fixtures.ts";

/** Stands for a personal value. No error or log line may hold it. */
export const personal = "Quillfeather";
export const enrolled = { system: idSystem, value: `${personal}-1` };
export const subject = `${idSystem}|${enrolled.value}`;
const fresh = { system: idSystem, value: `${personal}-2` };
const unusedId = "00000000-0000-4000-8000-000000000000";

export const times = (count, item) => Array.from({ length: count }, () => item);
export const nested = (depth) => (depth === 0 ? personal : { inner: nested(depth - 1) });
const text = (length) => personal.padEnd(length, "x");

const ask = { subject, resourceType: "individual" };
const check = (fields) => ["checkAccess", { ...ask, ...fields }];
const enrol = (fields) => ["createIndividual", { individual: { identifier: [fresh], ...fields } }];
const update = (individual, updateMask) => ["updateIndividual", { subject, individual, updateMask }];
const consent = (fields) => [
  "createConsent",
  { consent: { subject, organizationIds: ["operator"], permissions: [permission()], ...fields } },
];
const permit = (fields) => consent({ permissions: [permission(), permission(fields)] });
const client = (fields) => ["createClient", { client: { id: "new", organizationId: "operator", ...fields } }];
const type = (fields) => ["createResourceType", { resourceType: { id: "new", fields: [{ name: "a" }], ...fields } }];
const organization = (fields) => ["createOrganization", { organization: { id: "new", type: "ngo", ...fields } }];
const rotate = (gracePeriod) => ["rotateClientSecret", { id: "admin", gracePeriod }];

/** By "code reason": what is wrong, the field that the error names, the call, and the limit if one was passed. */
export const badRequests = {
  "invalid_argument INVALID_FIELD": [
    ["an unknown mask path", "requested_mask", check({ requestedMask: "name,shoeSize" })],
    ["an unknown nested path", "read_mask", ["getIndividual", { subject, readMask: "name.nick" }]],
    ["an undeclared extension", "read_mask", ["getIndividual", { subject, readMask: "extension.none" }]],
    ["an unknown path", "update_mask", update({ active: false }, "active,shoeSize")],
    ["a path into a list", "update_mask", update({}, "address.city")],
    ["an unknown path", "update_mask", ["updatePurpose", { purpose: { id: "audit" }, updateMask: "colour" }]],
    ["an unknown path", "consent.permissions[1].fields", permit({ fields: "shoeSize" })],
    ["the bare extension", "consent.permissions[1].fields", permit({ fields: "extension" })],
    ["an unknown scope", "consent.permissions[1].scope", permit({ scope: personal })],
    ["no fields", "consent.permissions[1].scope", permit({ scope: "" })],
    ["an unknown purpose", "purpose", check({ purpose: personal })],
    ["an unknown purpose", "consent.permissions[1].purposes[0]", permit({ purposes: [personal] })],
    ["no purpose", "consent.permissions[1].purposes", permit({ purposes: [] })],
    ["a purpose to provide", "consent.permissions[1].purposes", permit({ operation: "OPERATION_PROVIDE" })],
    ["an unknown purpose", "client.purposes[0]", client({ purposes: [personal] })],
    ["an unknown type", "resource_type", check({ resourceType: personal })],
    ["no type", "resource_type", check({ resourceType: "" })],
    ["an unknown type", "consent.permissions[1].resource_type", permit({ resourceType: personal })],
    ["an unknown type", "organization.type", organization({ type: personal })],
    ["an unknown type", "consent.organization_types[0]", consent({ organizationIds: [], organizationTypes: ["x"] })],
    ["an unknown organization", "consent.organization_ids[1]", consent({ organizationIds: ["operator", personal] })],
    ["an unknown organization", "client.organization_id", client({ organizationId: personal })],
    ["an unknown organization", "organization_id", ["listConsents", { organizationId: personal }]],
    ["an unknown client", "client_id", check({ clientId: personal })],
    ["no recipient", "consent.organization_ids", consent({ organizationIds: [] })],
    ["both kinds of recipient", "consent.organization_ids", consent({ organizationTypes: ["ngo"] })],
    ...["", personal, `|${personal}`, `${personal}|`, `a| ${personal}`, `a|${personal}\n`].map((malformed) => [
      JSON.stringify(malformed),
      "subject",
      check({ subject: malformed }),
    ]),
    ["a malformed identifier", "subjects[1]", ["batchGetIndividuals", { subjects: [subject, personal] }]],
    ["a malformed identifier", "consent.subject", consent({ subject: personal })],
    ["a bar in a system", "individual.identifier[0]", enrol({ identifier: [{ system: "a|b", value: personal }] })],
    ["no identifier", "individual.identifier", enrol({ identifier: [] })],
    ["no identifier left", "individual.identifier", update({}, "identifier")],
    ["one identifier twice", "individual.identifier[1]", enrol({ identifier: [fresh, fresh] })],
    ["a day that never was", "individual.birth_date", enrol({ birthDate: "1985-02-30" })],
    ["an undeclared extension", "individual.extension", enrol({ extension: { [personal]: {} } })],
    ["an undeclared field", "individual.extension.farmer", enrol({ extension: { farmer: { [personal]: 1 } } })],
    ["a wrong type", "individual.extension.farmer.hectares", enrol({ extension: { farmer: { hectares: personal } } })],
    ["an end before the start", "consent.expire_time", consent({ effectiveTime: inDays(2), expireTime: inDays(1) })],
    ["an end before the start", "end_time", ["listEntries", { startTime: inDays(2), endTime: inDays(1) }]],
    ["a future signature", "consent.given_time", consent({ givenTime: inDays(1) })],
    ["no permission", "consent.permissions", consent({ permissions: [] })],
    ["a state that is not the caller's to set", "consent.state", consent({ state: "CONSENT_STATE_REVOKED" })],
    ["nothing", "consent", ["createConsent", {}]],
    ["an empty batch", "checks", ["batchCheckAccess", {}]],
    ["a malformed id", "id", ["revokeConsent", { id: personal }]],
    ["a NUL", "subject", check({ subject: `${subject}\0` })],
    ["a NUL", "individual.name.given", enrol({ name: { given: `${personal}\0` } })],
    ["a NUL in a key", "individual.extension", enrol({ extension: { notes: { [`${personal}\0`]: 1 } } })],
    ["a NUL", "consent.evidence.description", consent({ evidence: { description: `${personal}\0` } })],
    ["a NUL in a oneof", "start", ["watchEvents", { resumeToken: "\0" }]],
    ["a made-up token", "resume_token", ["watchEvents", { resumeToken: personal }]],
    ["a made-up token", "page_token", ["listConsents", { pageToken: personal }]],
    ["a negative size", "page_size", ["listClients", { pageSize: -1 }]],
    [
      "a number outside the enum",
      "operation",
      ["checkAccess", create(CheckAccessRequestSchema, { ...ask, operation: 9 })],
    ],
    ["a number outside the enum", "state", ["listConsents", create(ListConsentsRequestSchema, { state: 99 })]],
    ["a space", "organization.id", organization({ id: `${personal} Ltd` })],
    ["a script", "organization.url", organization({ url: "javascript:void(0)" })],
    ["an unknown scope", "client.scopes[0]", client({ scopes: [personal] })],
    ["admin for a partner", "client.scopes", client({ scopes: ["admin"] })],
    ["a legal basis with no ceiling", "client.permissions", client({ legalBasis: "LEGAL_BASIS_CONTRACT" })],
    [
      "a legal basis with no reference",
      "client.legal_basis_reference",
      client({ legalBasis: "LEGAL_BASIS_CONTRACT", permissions: [permission()] }),
    ],
    ["a fragment", "client.redirect_uris[0]", client({ redirectUris: ["https://app.example/#x"] })],
    ["a name that a JSON mask cannot carry", "resource_type.fields[0].name", type({ fields: [{ name: "line_1" }] })],
    ["a reserved scope", "resource_type.scopes[0].name", type({ scopes: [{ name: "full", fields: "a" }] })],
    ["an unknown path", "resource_type.scopes[0].fields", type({ scopes: [{ name: "some", fields: "b" }] })],
    ["less than nothing", "grace_period", rotate("-0.5s")],
    ["over 30 days", "grace_period", rotate("2592000.5s")],
  ],
  "invalid_argument LIMIT_EXCEEDED": [
    ["paths", "requested_mask", check({ requestedMask: times(257, "name").join() }), limits.maskPaths],
    ["checks", "checks", ["batchCheckAccess", { checks: times(1001, ask) }], limits.batch],
    ["subjects", "subjects", ["batchGetIndividuals", { subjects: times(1001, subject) }], limits.batch],
    ["nesting", "individual.extension", enrol({ extension: { notes: nested(31) } }), limits.nesting],
    ["permissions", "consent.permissions", consent({ permissions: times(101, permission()) }), limits.list],
    ["identifiers", "individual.identifier", enrol({ identifier: times(101, fresh) }), limits.list],
    ["a name", "individual.name.family", enrol({ name: { family: text(257) } }), limits.name],
    ["an identifier", "subject", check({ subject: `a|${text(257)}` }), limits.name],
    ["text", "consent.usage_statement", consent({ usageStatement: text(10_001) }), limits.text],
    ["text", "reason", ["revokeConsent", { id: unusedId, reason: text(10_001) }], limits.text],
    ["a photo", "individual.photo", enrol({ photo: btoa(text(limits.photoBytes + 1)) }), limits.photoBytes],
    ["data", "individual", update({ address: times(7, { text: text(10_000) }) }), limits.dataBytes],
    ["an id", "request_id", ["createPurpose", { purpose: { id: "new" }, requestId: text(129) }], 128],
  ],
  "already_exists ALREADY_EXISTS": [
    ["another's identifier", "individual.identifier[1]", enrol({ identifier: [fresh, enrolled] })],
    ["a taken id", "client.id", client({ id: "admin" })],
  ],
  "not_found NOT_FOUND": [
    ["an unknown subject", "consent.subject", consent({ subject: `${idSystem}|${fresh.value}` })],
    ["an unknown consent", "id", ["revokeConsent", { id: unusedId }]],
    ["an unknown client", "id", ["rotateClientSecret", { id: personal }]],
    ["an unknown position", "position", ["getEntry", { position: "9223372036854775807" }]],
  ],
};
