import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  legalBasis,
  permission,
  signInStaff,
  unique,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { base, consentBody, consentHeaders, gender, pair, spp } from "./openspp-support.ts";

// Each exchange that OpenSPP's consent guide shows. The zone is ahead of UTC, so that days are seen to be the zone's.
const server = useServer({ args: ["--time-zone", "Asia/Manila"] });
beforeAll(() => server.admin.createExtension({ extension: { id: "farmer" } }));

const purpose = "service_delivery";
const name = { given: "Ada", family: "Example", text: "Ada Example" };
const untilJune = { consent: { expireTime: "2099-07-01T00:00:00+08:00" } };
const identified = ({ individual }) => ({ resourceType: "Individual", identifier: individual.identifier });
const answer = (reply) => [reply.status, consentHeaders(reply), reply.body];
const active = (scope) => ({ status: "active", scope: `individual:${scope}`, expires: "2099-06-30", purpose });
const farmer = { person: { extension: { farmer: { hectares: 2 } } } };

describe("reading an individual", () => {
  test("full consent releases every core field", async () => {
    const { person, read } = await pair(server, [{ scope: "full" }], { ...untilJune, ...farmer });
    const { birthDate, telecom, address } = person.individual;
    const fields = { active: true, name, birthDate, gender: gender("2", "Female"), telecom, address };
    expect(answer(await read())).toEqual([200, active("full"), { ...identified(person), ...fields }]);
  });

  test("basic consent releases the identifier, the name and active", async () => {
    const { person, read } = await pair(server, [{}], untilJune);
    expect(answer(await read())).toEqual([200, active("basic"), { ...identified(person), name, active: true }]);
  });

  test.each([
    ["demographic", ["birthDate", "gender"]],
    ["contact", ["birthDate", "gender", "telecom", "address"]],
  ])("%s consent adds its fields to the basic ones", async (scope, added) => {
    const reply = await (await pair(server, [{ scope }], untilJune)).read();
    expect([reply.status, consentHeaders(reply)]).toEqual([200, active(scope)]);
    expect(Object.keys(reply.body).sort()).toEqual(["resourceType", "identifier", "name", "active", ...added].sort());
  });

  test("no consent releases only the identifier that was asked by", async () => {
    const identifier = [unique("A"), unique("B")].map((value) => ({ system: "urn:example:id", value }));
    const reply = await (await pair(server, undefined, { person: { identifier } })).read();
    const _consent = { status: "no_consent", message: "No active consent for this data access" };
    const body = { resourceType: "Individual", identifier: [identifier[0]], _consent };
    expect(answer(reply)).toEqual([200, { status: "no_consent", purpose }, body]);
    expect(reply.headers.get("etag")).toBeNull();
  });

  test("expired consent releases the identifier and its last day", async () => {
    const { partner, person, read } = await pair(server);
    const dates = { effectiveDate: "2023-01-01", expiryDate: "2023-12-31" };
    await spp(server, server.admin, "POST", "/Consent", consentBody(person, partner.organizationId, dates));
    const _consent = { status: "expired", message: "Consent expired on 2023-12-31", expiredDate: "2023-12-31" };
    const headers = { status: "expired", expires: "2023-12-31", purpose };
    expect(answer(await read())).toEqual([200, headers, { ...identified(person), _consent }]);
  });

  test("scope mismatch names the withheld fields and the allowed ones", async () => {
    const { person, read } = await pair(server, [{}], untilJune);
    const _consent = {
      status: "active",
      scope: "individual:basic",
      message: "Requested fields 'telecom', 'address' not included in consent scope",
      allowedFields: ["identifier", "name", "active"],
    };
    const expected = [200, active("basic"), { ...identified(person), name, _consent }];
    expect(answer(await read("?_elements=identifier,name,telecom,address"))).toEqual(expected);
    expect(answer(await read("?_elements=identifier, name,+telecom,%20address,"))).toEqual(expected);
  });

  test("scope mismatch is the status when none of the fields is allowed", async () => {
    const { person, read } = await pair(server, [{}]);
    const _consent = { status: "scope_mismatch", message: expect.any(String) };
    const expected = [200, { status: "scope_mismatch", purpose }, { ...identified(person), _consent }];
    expect(answer(await read("?_elements=birthDate"))).toEqual(expected);
  });

  test("asking for fewer fields than are allowed gives those alone", async () => {
    const { person, read } = await pair(server, [{ scope: "full" }], untilJune);
    const expected = [200, active("full"), { ...identified(person), name }];
    expect(answer(await read("?_elements=identifier,name"))).toEqual(expected);
  });

  test("a withheld extension is named, and the rest is released", async () => {
    const { person, read } = await pair(server, [{}], { ...untilJune, ...farmer });
    const message = "Extension 'farmer' not included in consent scope";
    const _consent = { status: "active", message, allowedExtensions: [] };
    const body = { ...identified(person), name, active: true, _consent };
    expect(answer(await read("?_extensions=farmer"))).toEqual([200, active("basic"), body]);
  });

  test("a consented extension is released", async () => {
    const { person, read } = await pair(server, [{ fields: "extension.farmer" }], { ...untilJune, ...farmer });
    const body = { ...identified(person), name, active: true, ...farmer.person };
    for (const ids of ["farmer", "*"]) {
      expect(answer(await read(`?_extensions=${ids}`))).toEqual([200, active("custom"), body]);
    }
  });

  test("a legal basis needs no consent, and keeps to its ceiling", async () => {
    const client = legalBasis([{ resourceType: "individual", scope: "basic" }]);
    const { person, read } = await pair(server, undefined, { client });
    const headers = { status: "legal_basis", scope: "individual:basic", purpose };
    expect(answer(await read())).toEqual([200, headers, { ...identified(person), name, active: true }]);
  });

  test("the stated purpose is decided on and recorded, and another is a 403", async () => {
    const stated = "eligibility_verification";
    const client = { purposes: [purpose, stated] };
    const { person, read } = await pair(server, [{ purposes: [stated] }], { ...untilJune, client });
    const reply = await read("", { "X-Consent-Purpose": stated });
    expect([reply.status, consentHeaders(reply)]).toEqual([200, { ...active("basic"), purpose: stated }]);
    const { entries } = await server.admin.listEntries({ subject: person.id });
    expect(entries).toContainEqual(expect.objectContaining({ purpose: stated, decision: "DECISION_ALLOW" }));

    const other = await read();
    expect([other.status, consentHeaders(other)]).toEqual([403, { status: "scope_mismatch", purpose }]);
    expect(other.body.issue[0].diagnostics).toMatch(/another purpose/);
  });

  test.each(["revoked", "refused"])("the 403: a consent that was %s", async (how) => {
    const terms = how === "refused" ? { state: "CONSENT_STATE_REFUSED" } : {};
    const { consent, read } = await pair(server, [{}], { consent: terms });
    if (how === "revoked") await server.admin.revokeConsent({ id: consent.id });
    const coding = [{ system: "urn:openspp:error", code: "CONSENT_REQUIRED" }];
    const issue = {
      severity: "error",
      code: "forbidden",
      details: { coding, text: "No active consent for this data access" },
      diagnostics: "Registrant has not consented to data sharing with your organization",
    };
    const body = { resourceType: "OperationOutcome", issue: [issue] };
    expect(answer(await read())).toEqual([403, { status: "no_consent", purpose }, body]);
  });

  test("an unknown person is a 404", async () => {
    const { status, body } = await spp(server, await addPartner(server), "GET", "/Individual/urn:example:id|nobody");
    expect([status, body.issue[0].code]).toEqual([404, "not-found"]);
  });

  test("a consent to a type of organization lets in that type alone", async () => {
    const { person, read } = await pair(server, [{}], { consent: { organizationTypes: ["ngo"] } });
    expect(consentHeaders(await read()).status).toBe("active");
    const outsider = await spp(
      server,
      await addPartner(server, { type: "private" }),
      "GET",
      `/Individual/${person.id}`,
    );
    const identifier = [{ system: "urn:consentd:id", value: person.id }];
    expect(outsider.body).toEqual({
      resourceType: "Individual",
      id: person.id,
      identifier,
      _consent: expect.any(Object),
    });
  });
});

describe("managing consents", () => {
  test("list gives a Bundle of the registrant's consents that cover the caller", async () => {
    const organizationId = unique("seed-office");
    await server.admin.createOrganization({
      organization: { id: organizationId, displayName: "Example Seed Office", type: "government" },
    });
    const { partner, person, consent } = await pair(server, [{ scope: "full", fields: "extension.farmer" }], {
      client: { organizationId },
      consent: { effectiveTime: "2023-02-10T00:00:00+08:00", ...untilJune.consent },
    });
    await giveConsent(server, person, await addPartner(server));
    const query = `/Consent?registrant=Individual/${person.subject}`;
    const { status, headers, body } = await spp(server, partner, "GET", query);
    expect([status, headers.get("cache-control")]).toEqual([200, "no-store"]);
    const resource = {
      resourceType: "Consent",
      id: consent.id,
      status: "active",
      registrant: { reference: `Individual/${person.subject}` },
      grantee: { reference: `Organization/${organizationId}`, display: "Example Seed Office" },
      scope: [
        { resourceType: "individual", fieldAccess: "full", includeExtensions: true, allowedExtensions: ["farmer"] },
      ],
      effectiveDate: "2023-02-10",
      expiryDate: "2099-06-30",
      purpose,
    };
    const bundle = { resourceType: "Bundle", type: "searchset", total: 1, link: expect.any(Array) };
    expect(body).toEqual({ ...bundle, entry: [{ resource }] });
    expect((await spp(server, server.admin, "GET", query)).body.total).toBe(2);
    expect((await spp(server, server.admin, "GET", `${query}&status=revoked`)).body.total).toBe(0);

    const byId = await spp(server, partner, "GET", `/Consent/${consent.id}`);
    expect(byId.body).toEqual({ ...resource, registrant: { reference: `Individual/${person.id}` } });
    expect((await spp(server, await addPartner(server), "GET", `/Consent/${consent.id}`)).status).toBe(404);
  });

  test("create records whole days and the evidence, and the consent is enforced", async () => {
    const { partner, person } = await pair(server);
    const evidence = {
      description: "Signed on a tablet",
      timestamp: "2023-05-04T09:45:00Z",
      ipAddress: "192.0.2.7",
      userAgent: "ExampleApp/1.0",
    };
    const terms = { effectiveDate: "2023-05-04", expiryDate: "2099-05-03", collectionMethod: "electronic", evidence };
    const sent = consentBody(person, partner.organizationId, terms);
    const { status, headers, body } = await spp(server, partner, "POST", "/Consent", sent);
    expect([status, headers.get("location")]).toEqual([201, `${base}/Consent/${body.id}`]);
    const scope = [{ resourceType: "individual", fieldAccess: "basic" }];
    expect(body).toMatchObject({ ...sent, scope, purpose, status: "active" });
    expect((await server.admin.getConsent({ id: body.id })).consent).toMatchObject({
      givenTime: evidence.timestamp,
      effectiveTime: "2023-05-03T16:00:00Z",
      expireTime: "2099-05-03T16:00:00Z",
      collectionMethod: "COLLECTION_METHOD_ELECTRONIC",
    });
    expect(await check(partner, person)).toMatchObject({ decision: "DECISION_ALLOW", consentIds: [body.id] });
  });

  test("create takes the purpose on the consent, a client as the grantee, and date-times", async () => {
    const { partner, person } = await pair(server);
    const scope = [{ resourceType: "individual", fieldAccess: "custom", customFields: ["name", "birthDate"] }];
    const sent = consentBody(person, partner.clientId, { scope, purpose, expiryDate: "2099-01-01T12:00:00Z" });
    const { status, body } = await spp(server, partner, "POST", "/Consent/", sent);
    const grantee = { reference: `Organization/${partner.organizationId}` };
    expect([status, body]).toMatchObject([201, { scope, purpose, grantee, expiryDate: "2099-01-01" }]);
    expect(await check(partner, person)).toMatchObject({ allowedMask: "name,birthDate", expireTime: sent.expiryDate });

    const other = await addPartner(server);
    const refused = await spp(server, partner, "POST", "/Consent", {
      ...sent,
      grantee: { reference: `Organization/${other.clientId}` },
    });
    expect([refused.status, refused.body.issue[0].location]).toEqual([403, ["grantee.reference"]]);
  });

  test("several purposes and recipients are all shown", async () => {
    const [one, two, person] = await Promise.all([addPartner(server), addPartner(server), addPerson(server)]);
    const organizationIds = [one.organizationId, two.organizationId];
    const permissions = [permission({ purposes: ["research", "audit"] })];
    const { id } = await giveConsent(server, person, one, { organizationIds, permissions });
    const { body } = await spp(server, server.admin, "GET", `/Consent/${id}`);
    expect([body.purpose, ...body.scope.map((scope) => scope.purpose)]).toEqual([undefined, "research", "audit"]);
    expect(body.grantees.map(({ display }) => display)).toEqual(organizationIds);
    expect((await spp(server, one, "GET", `/Consent/${id}`)).text).not.toContain(`${two.organizationId}"`);
  });

  test("revoke says who, when and why, and ends access", async () => {
    const { partner, consent, read } = await pair(server, [{}]);
    const desk = await addController(server, { displayName: "Example Help Desk" });
    const reason = "Asked by telephone, case #7";
    const { status, headers, body } = await spp(server, desk, "POST", `/Consent/${consent.id}/$revoke`, { reason });
    expect([status, headers.get("content-type")]).toEqual([200, "application/json; charset=utf-8"]);
    expect(body).toMatchObject({
      resourceType: "Consent",
      status: "revoked",
      revokedDate: expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$/),
      revokedBy: { reference: `User/${desk.clientId}`, display: "Example Help Desk" },
      revocationReason: reason,
    });
    expect((await read()).status).toBe(403);
    expect((await spp(server, desk, "POST", `/Consent/${consent.id}/%24revoke/`)).body).toEqual(body);
    expect((await spp(server, partner, "GET", `/Consent/${consent.id}`)).text).not.toMatch(/Help Desk|telephone/);
  });

  test("revoke names a member of staff, and the consents that still give access", async () => {
    const { partner, person, consent } = await pair(server, [{}]);
    const other = await giveConsent(server, person, partner);
    const staff = await signInStaff(server);
    expect((await spp(server, staff, "POST", `/Consent/${consent.id}/$revoke`)).body).toMatchObject({
      revokedBy: { reference: `User/${staff.staffId}` },
      remainingConsents: [{ reference: `Consent/${other.id}` }],
    });
  });

  test("a form that was signed before a withdrawal does not undo it", async () => {
    const { partner, person, consent } = await pair(server, [{}]);
    await server.admin.revokeConsent({ id: consent.id });
    const sent = consentBody(person, partner.organizationId, { evidence: { timestamp: "2023-05-04" } });
    const { status, body } = await spp(server, server.admin, "POST", "/Consent", sent);
    expect([status, body.issue[0].location]).toEqual([409, ["evidence.timestamp"]]);
  });

  test("listing and creating need their scopes", async () => {
    const { partner, person } = await pair(server, undefined, { client: { scopes: ["registry:read"] } });
    for (const [method, body] of [["GET"], ["POST", consentBody(person, partner.organizationId)]]) {
      const reply = await spp(server, partner, method, "/Consent", body);
      expect([reply.status, reply.body.issue[0].details.coding[0].code]).toEqual([403, "INSUFFICIENT_SCOPE"]);
    }
  });
});
