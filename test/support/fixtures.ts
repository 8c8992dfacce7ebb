import { hash, randomUUID } from "node:crypto";
import { getToken } from "./server.ts";

// Each fixture makes something new, so tests that share a server do not see each other's data.

let made = 0;
export const unique = (prefix) => `${prefix}-${++made}`;

export const idSystem = "urn:example:id";
export const dayMs = 86_400_000;
export const inMs = (ms) => new Date(Date.now() + ms).toISOString();
export const inDays = (days) => inMs(days * dayMs);

export const partnerScopes = [
  "access:check",
  "events:watch",
  "registry:read",
  "registry:write",
  "consent:read",
  "consent:request",
  "consent:create",
  "consent:revoke",
  "audit:read",
];

/**
 * A client, in a new organization of `type` unless `organizationId` is given. Other options are fields of the Client.
 * The result is its API (see `createApi`) with `clientId`, `clientSecret` and `organizationId`.
 */
export async function addPartner(server, { type = "ngo", protocol = "grpc", ...fields } = {}) {
  const organizationId = fields.organizationId ?? unique("org");
  if (!fields.organizationId) await server.admin.createOrganization({ organization: { id: organizationId, type } });
  const defaults = { id: unique("client"), organizationId, scopes: partnerScopes, purposes: ["service_delivery"] };
  const { client, clientSecret } = await server.admin.createClient({ client: { ...defaults, ...fields } });
  const credentials = { clientId: client.id, clientSecret };
  return { ...server.as(await getToken(server, credentials), protocol), ...credentials, organizationId };
}

/** Options that give a client a legal basis, with these permissions as its ceiling. */
export function legalBasis(permissions = [{ resourceType: "individual", scope: "full" }]) {
  return { legalBasis: "LEGAL_BASIS_PUBLIC_TASK", legalBasisReference: "Example Act, section 1", permissions };
}

/** A controller with every scope and, unlike `server.admin`, a legal basis to read all core fields. */
export function addController(server, options = {}) {
  const scopes = [...partnerScopes, "signin:issue", "admin"];
  return addPartner(server, { type: "government", role: "ROLE_CONTROLLER", scopes, ...legalBasis(), ...options });
}

/** A fictional person: `{ id, subject, individual }`, where `subject` is their `system|value`. */
export async function addPerson(server, fields = {}) {
  const individual = {
    identifier: [{ system: idSystem, value: unique("P") }],
    active: true,
    name: { given: "Ada", family: "Example" },
    birthDate: "1985-03-15",
    gender: "GENDER_FEMALE",
    telecom: [{ system: "phone", value: "+1-555-0100" }],
    address: [{ city: "Sampleton", country: "XX" }],
    ...fields,
  };
  const { id } = (await server.admin.createIndividual({ individual })).individual;
  const [{ system, value }] = individual.identifier;
  return { id, subject: `${system}|${value}`, individual };
}

/** A permission to consume `individual:basic` for service delivery, unless `fields` says otherwise. */
export function permission(fields = {}) {
  return { resourceType: "individual", purposes: ["service_delivery"], scope: "basic", ...fields };
}

/** A person's consent to a partner's organization, recorded by the admin. Options are fields of the Consent. */
export async function giveConsent(server, person, partner, fields = {}) {
  const recipients = fields.organizationTypes ? {} : { organizationIds: [partner.organizationId] };
  const consent = { subject: person.subject, ...recipients, permissions: [permission()], ...fields };
  return (await server.admin.createConsent({ consent })).consent;
}

/** An opt-out from everything, placed by `caller`, unless `fields` says otherwise: the Restriction, and its `position`. */
export async function restrict(caller, person, fields = {}) {
  const sent = { subject: person.subject, kind: "RESTRICTION_KIND_OPT_OUT", ...fields };
  const { restriction, position } = await caller.createRestriction({ restriction: sent });
  return { ...restriction, position };
}

/** The id of a deletion that a partner owes, put straight into the table for a server that does not run the job. */
export async function insertDeletion(server, person, partner) {
  const id = randomUUID();
  await server.sql(
    `insert into deletions (id, organization_id, subject_id, pseudonymous, cause_position, create_time, due_time, body,
       state, ground, answered_by_controller) values ($1, $2, $3, false, 1, now(), now(), '{}', 1, 0, false)`,
    [id, partner.organizationId, person.id],
  );
  return id;
}

/** The answer to a check of `individual`. */
export async function check(caller, person, fields = {}) {
  return (await caller.checkAccess({ subject: person.subject, resourceType: "individual", ...fields })).access;
}

/** Spends a sign-in link, and returns the session's token. */
export async function openLink(server, url) {
  const response = await fetch(server.httpUrl + new URL(url).pathname, { redirect: "manual" });
  if (response.status !== 303) throw new Error(`not signed in: ${response.status}`);
  return /=(cdt_[\w-]+)/.exec(response.headers.get("set-cookie"))[1];
}

/** The API of a member of staff, with `staffId`, who acts under `client` (a controller; by default the admin). */
export async function signInStaff(
  server,
  { client = undefined, staffId = unique("staff"), scopes = [], protocol = "grpc" } = {},
) {
  const { url } = await server.admin.createStaffSignInLink({ staffId, clientId: client?.clientId, scopes });
  return { ...server.as(await openLink(server, url), protocol), staffId };
}

/** A signed-in subject's API: by a link from `issuer`, a controller's API, or else as if through a provider. */
export async function signIn(server, person, { issuer = undefined, protocol = "grpc" } = {}) {
  if (issuer) {
    const { url } = await issuer.createSignInLink({ subject: person.id });
    return server.as(await openLink(server, url), protocol);
  }
  const token = `cdt_${randomUUID()}`;
  await server.sql("insert into tokens (id, hash, scopes, subject_id, expire_time) values ($1, $2, '{}', $3, $4)", [
    randomUUID(),
    hash("sha256", token, "base64url"),
    person.id,
    inDays(1),
  ]);
  return server.as(token, protocol);
}
