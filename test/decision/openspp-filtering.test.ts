import { addPartner, giveConsent, permission } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { extensions } from "./scenarios.ts";
import {
  addFarmer,
  allowed,
  basic,
  contact,
  denied,
  expectOutcome,
  full,
  lapsed,
  minimal,
  unconsented,
} from "./situations.ts";

// The situations that OpenSPP's guide to consent filtering describes.

const server = useServer();
const types = ["government", "ngo", "ingo", "un", "private", "research", "other"];
const purposes = ["service_delivery", "registration", "benefit_delivery", "research"];
const partners = {};
let person: object;

beforeAll(async () => {
  for (const extension of extensions) await server.admin.createExtension({ extension });
  for (const id of ["registration", "benefit_delivery"]) await server.admin.createPurpose({ purpose: { id } });
  for (const type of types) partners[type] = await addPartner(server, { type, purposes });
});
beforeEach(async () => {
  person = await addFarmer(server);
});

const give = (terms = {}, rest = {}) =>
  giveConsent(server, person, partners.ngo, { permissions: [permission(terms)], ...rest });
const gets = (partner, expected, consents = [], request = {}) =>
  expectOutcome(server, partner, person, { ...expected, consents }, request);
const basicData = allowed(basic, "basic");

describe("recipients", () => {
  test("a consent to some types admits those types, and the rest get minimal data", async () => {
    const organizationTypes = ["government", "ngo", "un"];
    const consent = await give({}, { organizationTypes });
    for (const type of organizationTypes) await gets(partners[type], basicData, [consent]);
    for (const type of ["ingo", "private", "research", "other"]) await gets(partners[type], unconsented);
  });

  test.each(types)("a consent can name the type %s", async (type) => {
    await gets(partners[type], basicData, [await give({}, { organizationTypes: [type] })]);
  });

  test("a partner that joins later is covered by a consent to its type", async () => {
    const consent = await give({}, { organizationTypes: ["ngo"] });
    await gets(await addPartner(server, { type: "ngo" }), basicData, [consent]);
  });

  test("a consent to named organizations admits them, and not others of their type", async () => {
    const listed = [partners.un, partners.ngo];
    const consent = await give({}, { organizationIds: listed.map((partner) => partner.organizationId) });
    for (const partner of listed) await gets(partner, basicData, [consent]);
    await gets(await addPartner(server, { type: "ngo" }), unconsented);
  });

  test("different types can be given different fields", async () => {
    const wide = await give({ scope: "contact" }, { organizationTypes: ["government"] });
    const narrow = await give({}, { organizationTypes: ["ngo"] });
    await gets(partners.government, allowed(contact, "contact"), [wide]);
    await gets(partners.ngo, basicData, [narrow]);
  });
});

describe("failing closed", () => {
  test("no consent gives minimal data", () => gets(partners.ngo, unconsented));

  test("an expired consent gives minimal data", async () => {
    await gets(partners.ngo, minimal("EXPIRED", "expired", { lastDay: "2021-12-31" }), [await give({}, lapsed)]);
  });

  test("a refusal denies", async () => {
    await gets(partners.ngo, denied("REFUSED"), [await give({}, { state: "CONSENT_STATE_REFUSED" })]);
  });

  test("a valid consent gives full data at once, and its withdrawal denies at once", async () => {
    await gets(partners.ngo, unconsented);
    const consent = await give({ scope: "full" });
    await gets(partners.ngo, allowed(full, "full"), [consent]);
    await server.admin.revokeConsent({ id: consent.id });
    await gets(partners.ngo, denied("REVOKED"), [consent]);
  });
});

describe("a consent for registration and benefit delivery", () => {
  const terms = { purposes: ["registration", "benefit_delivery"] };

  test("denies research", async () => {
    await give(terms);
    await gets(partners.ngo, denied("PURPOSE_MISMATCH", "scope_mismatch"), [], { purpose: "research" });
  });

  test.each(terms.purposes)("allows %s", async (purpose) => {
    await gets(partners.ngo, basicData, [await give(terms)], { purpose });
  });
});

describe("renewal", () => {
  const renew = async ({ id }) => (await server.admin.renewConsent({ id, evidence: { reference: "form 2" } })).consent;

  test("a renewed consent gives access as a given one does", async () => {
    await gets(partners.ngo, basicData, [await renew(await give({}, lapsed))]);
  });

  test("terms cannot be edited once given: a renewal keeps their fields and recipients", async () => {
    const consent = await give({}, lapsed);
    const { permissions, organizationIds } = consent;
    expect(await renew(consent)).toMatchObject({ permissions, organizationIds });
    await gets(partners.government, unconsented);
  });
});

describe("several consents", () => {
  test("the most permissive active one applies", async () => {
    await give({ scope: "full" }, lapsed);
    const consents = [await give(), await give({ scope: "contact" }, { organizationTypes: ["ngo"] })];
    await gets(partners.ngo, allowed(contact, "contact"), consents);
  });

  test("other terms take a new consent, and the old one is then withdrawn", async () => {
    const old = await give({ scope: "full" });
    const narrower = await give();
    expect((await server.admin.revokeConsent({ id: old.id })).remainingConsentIds).toEqual([narrower.id]);
    await gets(partners.ngo, basicData, [narrower]);
  });

  test("one's recipients are never paired with another's purposes", async () => {
    const study = await give({ purposes: ["research"] }, { organizationTypes: ["ngo"] });
    await give({ purposes: ["benefit_delivery"] }, { organizationTypes: ["government"] });
    await gets(partners.ngo, basicData, [study], { purpose: "research" });
    await gets(partners.ngo, denied("PURPOSE_MISMATCH", "scope_mismatch"), [], { purpose: "benefit_delivery" });
  });
});
