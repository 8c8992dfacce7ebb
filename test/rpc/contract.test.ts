import { eventsThrough } from "../support/api.ts";
import { addPartner, addPerson, check, giveConsent, unique } from "../support/fixtures.ts";
import { getToken, useServer } from "../support/server.ts";
import { protocols } from "../support/transports.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();
beforeAll(() => server.admin.createExtension({ extension: { id: "farmer" } }));

const consentMetadata = ({ headers }) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith("x-consent-")));

describe.each(protocols)("over %s", (protocol) => {
  test("the core calls: enrol, consent, check, read, revoke, hear of it and audit it", async () => {
    const admin = server.as(server.admin.token, protocol);
    const [organizationId, clientId, value] = [unique("food-aid"), unique("food-aid-app"), unique("A")];
    const subject = `urn:example:id|${value}`;
    await admin.createOrganization({ organization: { id: organizationId, displayName: "Food Aid", type: "ngo" } });
    const scopes = ["access:check", "registry:read", "events:watch"];
    const client = { id: clientId, organizationId, role: "ROLE_PARTNER", scopes, purposes: ["service_delivery"] };
    const created = await admin.createClient({ client });
    expect(created.client).toMatchObject(client);
    const partner = server.as(await getToken(server, { clientId, clientSecret: created.clientSecret }), protocol);

    const granted = {
      identifier: [{ system: "urn:example:id", value }],
      active: true,
      name: { given: "Zoë", family: "Example" },
      extension: { farmer: { hectares: 2 } },
    };
    const withheld = {
      birthDate: "1985-03-15",
      gender: "GENDER_FEMALE",
      telecom: [{ system: "phone", value: "+1-555-0100" }],
      address: [{ city: "Sampleton" }],
    };
    const subjectId = (await admin.createIndividual({ individual: { ...granted, ...withheld } })).individual.id;
    const permission = {
      resourceType: "individual",
      operation: "OPERATION_CONSUME",
      purposes: ["service_delivery"],
      scope: "basic",
      fields: "extension.farmer",
    };
    const terms = {
      subject,
      organizationIds: [organizationId],
      permissions: [permission],
      effectiveTime: "2020-01-01T00:00:00Z",
      expireTime: "2100-01-01T00:00:00Z",
      collectionMethod: "COLLECTION_METHOD_WRITTEN",
    };
    const { consent } = await admin.createConsent({ consent: terms });
    expect(consent).toMatchObject({ ...terms, state: "CONSENT_STATE_ACTIVE" });

    const stream = partner.watchEvents();
    const heartbeat = await stream.next();
    expect(Object.keys(heartbeat).sort()).toEqual(["position", "resumeToken", "time"]);

    const ask = { subject, resourceType: "individual", purpose: "service_delivery", requestedMask: "name,telecom" };
    const { access } = await partner.checkAccess(ask);
    expect(access).toEqual({
      decision: "DECISION_ALLOW",
      reason: "REASON_CONSENT",
      allowedMask: "name",
      withheldMask: "telecom",
      expireTime: terms.expireTime,
      purpose: "service_delivery",
      position: expect.any(String),
      subjectId,
      consentIds: [consent.id],
      grantedMask: "identifier,active,name,extension.farmer",
      scope: "custom",
      resourceType: "individual",
    });
    for (const onBehalf of [{ clientId }, { accessToken: partner.token }]) {
      expect((await admin.checkAccess({ ...ask, ...onBehalf })).access.consentIds).toEqual([consent.id]);
    }
    const checks = [ask, { ...ask, resourceType: "pets" }, { ...ask, purpose: "research" }];
    expect((await partner.batchCheckAccess({ checks })).results).toMatchObject([
      { access: { decision: "DECISION_ALLOW" } },
      { error: { code: 3, reason: "INVALID_FIELD", metadata: { field: "checks[1].resource_type" } } },
      { access: { decision: "DECISION_DENY", reason: "REASON_CLIENT_NOT_PERMITTED" } },
    ]);

    const read = await partner.getIndividual({ subject, purpose: "service_delivery" });
    expect(read.individual).toEqual({ id: subjectId, etag: expect.any(String), ...granted });
    if (protocol !== "grpc") expect(read.headers["cache-control"]).toBe("no-store");
    expect(consentMetadata(read)).toEqual({
      "x-consent-status": "active",
      "x-consent-scope": "individual:custom",
      "x-consent-expires": "2099-12-31",
      "x-consent-purpose": "service_delivery",
    });

    const other = await giveConsent(server, { subject }, { organizationId });
    const revoked = await admin.revokeConsent({ id: consent.id, reason: "Moved away" });
    expect(revoked).toMatchObject({ consent: { state: "CONSENT_STATE_REVOKED" }, remainingConsentIds: [other.id] });
    const { position } = revoked;
    const events = await eventsThrough(stream, position);
    stream.close();
    expect(events).toMatchObject([
      { type: "EVENT_TYPE_CONSENT_GIVEN", consentId: other.id },
      { type: "EVENT_TYPE_CONSENT_REVOKED", consentId: consent.id, subjectId, position, time: expect.any(String) },
    ]);
    for (const start of [{ resumeToken: heartbeat.resumeToken }, { afterPosition: heartbeat.position }]) {
      const resumed = partner.watchEvents(start);
      expect(await eventsThrough(resumed, position)).toEqual(events);
      resumed.close();
    }

    expect((await admin.getEntry({ position: access.position })).entry).toMatchObject({
      position: access.position,
      call: "CheckAccess",
      clientId,
      subjectId,
      decision: "DECISION_ALLOW",
    });
  });

  test("a read without consent is minimal, and after a revocation an error, each with its metadata", async () => {
    const partner = await addPartner(server, { protocol });
    const person = await addPerson(server);
    const metadata = { "x-consent-status": "no_consent", "x-consent-purpose": "service_delivery" };
    const minimal = await partner.getIndividual({ subject: person.subject });
    expect(minimal.individual).toEqual({ identifier: person.individual.identifier });
    expect(consentMetadata(minimal)).toEqual(metadata);

    await server.admin.revokeConsent({ id: (await giveConsent(server, person, partner)).id });
    expect(await check(partner, person)).toMatchObject({ decision: "DECISION_DENY", reason: "REASON_REVOKED" });
    const error = await failureOf(partner.getIndividual({ subject: person.subject }));
    expect(error).toMatchObject({
      code: "permission_denied",
      reason: "CONSENT_REQUIRED",
      metadata: { decision_reason: "REASON_REVOKED" },
    });
    expect(consentMetadata(error)).toEqual(metadata);
  });

  const organization = { id: "operator", type: "other" };
  test.each([
    ["invalid_argument", "INVALID_FIELD", "id", (api) => api.getConsent({ id: "Zoë" })],
    ["not_found", "NOT_FOUND", "id", (api) => api.getPurpose({ id: "none" })],
    ["already_exists", "ALREADY_EXISTS", "organization.id", (api) => api.createOrganization({ organization })],
    [
      "aborted",
      "STALE_ETAG",
      "organization.etag",
      (api) => api.updateOrganization({ organization: { ...organization, etag: '"0"' } }),
    ],
    [
      "failed_precondition",
      "ILLEGAL_STATE",
      undefined,
      (api) => api.updateClient({ client: { id: "admin", disabled: true } }),
    ],
    ["out_of_range", "POSITION_UNKNOWN", "after_position", (api) => api.watchEvents({ afterPosition: 1e12 }).next()],
  ])("an error is %s with the reason %s", async (code, reason, field, call) => {
    const error = await failureOf(call(server.as(server.admin.token, protocol)));
    expect([error.code, error.reason, error.metadata.field]).toEqual([code, reason, field]);
  });

  test("an open stream ends with an error once its client is disabled", async () => {
    const partner = await addPartner(server, { protocol });
    const stream = partner.watchEvents();
    await stream.next();
    await server.admin.updateClient({ client: { id: partner.clientId, disabled: true } });
    expect(await failureOf(stream.toArray())).toMatchObject({ code: "unauthenticated", reason: "INVALID_TOKEN" });
  });
});
