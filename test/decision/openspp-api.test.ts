import { addPartner, giveConsent, legalBasis, permission } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";
import { extensions } from "./scenarios.ts";
import {
  addFarmer,
  allowed,
  basic,
  contact,
  demographic,
  denied,
  expectOutcome,
  full,
  lapsed,
  minimal,
  unconsented,
} from "./situations.ts";

// The situations that OpenSPP's guide to its consent API describes.

const server = useServer();
const purposes = ["service_delivery", "eligibility_verification", "analytics", "research", "audit"];
let partner: object;
let person: object;

beforeAll(async () => {
  for (const extension of extensions) await server.admin.createExtension({ extension });
  partner = await addPartner(server, { type: "government", purposes });
});
beforeEach(async () => {
  person = await addFarmer(server);
});

const give = (terms = {}, rest = {}) =>
  giveConsent(server, person, partner, { permissions: [permission(terms)], ...rest });
const gets = (expected, consents = [], request = {}) =>
  expectOutcome(server, partner, person, { ...expected, consents }, request);

describe("scopes", () => {
  test.each([
    ["basic", basic],
    ["demographic", demographic],
    ["contact", contact],
    ["full", full],
  ])("%s releases %s", async (scope, fields) => {
    await gets(allowed(fields, scope), [await give({ scope })]);
  });

  test("custom releases the listed fields", async () => {
    await gets(allowed("birthDate,address", "custom"), [await give({ scope: "custom", fields: "address,birthDate" })]);
  });

  test("asking for less than is granted returns less", async () => {
    await gets(allowed("identifier,name", "full"), [await give({ scope: "full" })], { mask: "identifier,name" });
  });

  test("asking beyond the scope returns the rest, and says what was withheld", async () => {
    const expected = allowed("identifier,name", "basic", { withheldMask: "telecom,address" });
    await gets(expected, [await give()], { mask: "identifier,name,telecom,address" });
  });

  test("asking only beyond the scope is a scope mismatch", async () => {
    await give();
    await gets(minimal("SCOPE_MISMATCH", "scope_mismatch", { withheldMask: "telecom" }), [], { mask: "telecom" });
  });
});

describe("extensions", () => {
  const mask = "name,extension.farmer";

  test("one that the consent does not name is withheld, even under full", async () => {
    await gets(allowed("name", "full", { withheldMask: "extension.farmer" }), [await give({ scope: "full" })], {
      mask,
    });
  });

  test("one that the consent names is released, and no other", async () => {
    const consent = await give({ scope: "full", fields: "extension.farmer" });
    await gets(allowed(`${full},extension.farmer`, "custom"), [consent]);
  });
});

describe("status", () => {
  test("an active consent tells its scope, purpose and last day", async () => {
    await gets(allowed(basic, "basic", { lastDay: "2099-06-30" }), [
      await give({}, { expireTime: "2099-07-01T00:00:00Z" }),
    ]);
  });

  test("with no consent, only the identifier that was asked by comes back", () => gets(unconsented));

  test("an expired consent gives the identifier and its last day", async () => {
    await gets(minimal("EXPIRED", "expired", { lastDay: "2021-12-31" }), [await give({}, lapsed)]);
  });

  test("a new consent restores access after an expiry", async () => {
    await give({ scope: "full" }, lapsed);
    await gets(allowed(basic, "basic"), [await give()]);
  });

  test("where the operator denies instead, no consent is a CONSENT_REQUIRED error", async () => {
    const fallBackTo = (onMissingConsent) =>
      server.admin.updateResourceType({
        resourceType: { id: "individual", onMissingConsent },
        updateMask: "onMissingConsent",
      });
    await fallBackTo("FALLBACK_DENY");
    await gets(denied("NO_CONSENT")).finally(() => fallBackTo("FALLBACK_MINIMAL"));
  });
});

describe("legal bases", () => {
  const actingOn = (basis) =>
    addPartner(server, { ...legalBasis([permission({ scope: "demographic" })]), legalBasis: `LEGAL_BASIS_${basis}` });

  test("CONSENT needs a consent", async () => {
    await expectOutcome(server, await actingOn("CONSENT"), person, unconsented);
  });

  test.each(["LEGAL_OBLIGATION", "VITAL_INTEREST", "PUBLIC_TASK", "CONTRACT"])(
    "%s needs none, and stays within the client's ceiling",
    async (basis) => {
      const client = await actingOn(basis);
      const lawful = { reason: "LEGAL_BASIS", status: "legal_basis" };
      await expectOutcome(server, client, person, allowed(demographic, "demographic", lawful));
      const cut = allowed("name", "demographic", { ...lawful, withheldMask: "photo" });
      await expectOutcome(server, client, person, cut, { mask: "name,photo" });
    },
  );
});

test.each(purposes)("a consent for %s serves that purpose alone, and the stated one is logged", async (purpose) => {
  await gets(allowed(basic, "basic"), [await give({ purposes: [purpose] })], { purpose });
  const another = purposes.at(purposes.indexOf(purpose) - 1);
  await gets(denied("PURPOSE_MISMATCH", "scope_mismatch"), [], { purpose: another });
});

describe("managing consents", () => {
  test.each(["WRITTEN", "VERBAL", "ELECTRONIC", "IMPLIED"])(
    "a %s consent keeps its evidence and gives access",
    async (method) => {
      const evidence = {
        description: "Example form",
        time: "2021-05-04T09:00:00Z",
        ipAddress: "192.0.2.1",
        userAgent: "ExampleApp/1",
      };
      const collected = { collectionMethod: `COLLECTION_METHOD_${method}`, evidence };
      const consent = await give({}, collected);
      expect((await server.admin.getConsent({ id: consent.id })).consent).toMatchObject(collected);
      await gets(allowed(basic, "basic"), [consent]);
    },
  );

  test("a partner records a consent, and finds it among the person's", async () => {
    const old = await give({}, lapsed);
    const terms = { organizationIds: [partner.organizationId], permissions: [permission({ purposes: [purposes[1]] })] };
    const { consent } = await partner.createConsent({ consent: { subject: person.subject, ...terms } });
    const { consents } = await partner.listConsents({ subject: person.subject });
    expect(consents).toHaveLength(2);
    expect(consents.find(({ id }) => id === consent.id)).toMatchObject({ state: "CONSENT_STATE_ACTIVE", ...terms });
    expect(consents.find(({ id }) => id === old.id)).toMatchObject({ state: "CONSENT_STATE_EXPIRED" });
    await gets(allowed(basic, "basic"), [consent], { purpose: purposes[1] });
  });

  test("listing and recording each need their scope", async () => {
    const reader = await addPartner(server, { scopes: ["access:check", "registry:read"] });
    const consent = { subject: person.subject, organizationIds: [reader.organizationId], permissions: [permission()] };
    expect((await failureOf(reader.listConsents({ subject: person.subject }))).reason).toBe("INSUFFICIENT_SCOPE");
    expect((await failureOf(reader.createConsent({ consent }))).reason).toBe("INSUFFICIENT_SCOPE");
    await expectOutcome(server, reader, person, unconsented);
  });

  test("a revocation says when, by whom and why, and ends access", async () => {
    const given = await give();
    await gets(allowed(basic, "basic"), [given]);
    const { consent } = await server.admin.revokeConsent({ id: given.id, reason: "Asked at the desk" });
    expect(consent).toMatchObject({
      state: "CONSENT_STATE_REVOKED",
      revocation: { time: expect.any(String), actor: { clientId: "admin" }, reason: "Asked at the desk" },
    });
    await gets(denied("REVOKED"), [given]);
  });
});
