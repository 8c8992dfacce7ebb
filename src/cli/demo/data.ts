import type { JsonObject } from "@bufbuild/protobuf";
import { dayMs } from "../../common/time.ts";

// Everything here is fictional. The catalogue that it refers to is in examples/demo.yaml.

const system = "urn:example:demo";
export const demoSubject = `${system}|D-1`;
export const demoDesk = "demo-registry-desk";
export const demoPartner = { id: "demo-pantry-app", organizationId: "demo-pantry" };

function person(number: number, given: string, birthDate: string, gender: string): JsonObject {
  return {
    identifier: [{ system, value: `D-${number}` }],
    active: true,
    name: { given, family: "Example" },
    birthDate,
    gender,
    telecom: [{ system: "phone", value: `+1-555-010${number}` }],
    address: [{ city: "Sampleton" }],
    extension: { demo_farm: { hectares: number + 1 } },
  };
}

function consent(recipients: JsonObject, purpose: string, scope: string, more: JsonObject = {}): JsonObject {
  const permissions = [{ resourceType: "individual", purposes: [purpose], scope }];
  return { ...recipients, permissions, collectionMethod: "COLLECTION_METHOD_WRITTEN", ...more };
}

const pantry = { organizationIds: [demoPartner.organizationId] };
const institute = { organizationIds: ["demo-institute"] };
const clinic = { organizationIds: ["demo-clinic"] };
const lender = { organizationIds: ["demo-lender"] };
const shelter = { organizationIds: ["demo-shelter"] };

export const demoData = {
  requests: [
    {
      clientId: "demo-institute-app",
      subject: demoSubject,
      permissions: [{ resourceType: "individual", purposes: ["research"], fields: "address.city,extension.demoFarm" }],
      usageStatement: "For a study of small farms. The results name nobody, and we delete your data after a year.",
      consentDuration: "31536000s",
    },
    {
      clientId: "demo-clinic-app",
      subject: demoSubject,
      permissions: [{ resourceType: "individual", purposes: ["service_delivery"], fields: "name,birthDate,telecom" }],
      usageStatement: "To remind you of your appointments by text message. We never pass your number on.",
      consentDuration: "7776000s",
    },
  ],
  reads: [
    ...[2, 3, 4].map((number) => ({ clientId: demoPartner.id, subject: `${system}|D-${number}` })),
    { clientId: "demo-institute-app", subject: demoSubject, cachedUses: 3 },
    { clientId: demoDesk, subject: demoSubject },
    { clientId: "demo-lender-app", subject: demoSubject },
    { clientId: demoPartner.id, subject: demoSubject },
  ] as { clientId: string; subject: string; cachedUses?: number }[],
  withdrawals: [
    { clientId: "demo-shelter-app", subject: demoSubject, dueDays: 30, confirmed: true },
    { clientId: "demo-shelter-app", subject: `${system}|D-6`, dueDays: 0, confirmed: false },
    { clientId: demoPartner.id, subject: `${system}|D-6`, dueDays: 30, confirmed: false },
  ],
  people(now: number): { individual: JsonObject; consents: JsonObject[] }[] {
    const daysAgo = (days: number): string => new Date(now - days * dayMs).toISOString();
    return [
      {
        individual: person(1, "Ada", "1985-03-15", "GENDER_FEMALE"),
        consents: [
          consent(clinic, "service_delivery", "basic", { givenTime: daysAgo(420) }),
          consent(institute, "research", "basic", {
            givenTime: daysAgo(353),
            usageStatement: "To invite you to our yearly household survey.",
          }),
          consent(shelter, "service_delivery", "contact", { givenTime: daysAgo(200) }),
          consent(lender, "eligibility_verification", "contact", {
            givenTime: daysAgo(90),
            state: "CONSENT_STATE_REFUSED",
          }),
          consent({ organizationTypes: ["research"] }, "research", "demographic", { givenTime: daysAgo(60) }),
          consent(pantry, "service_delivery", "basic", {
            usageStatement: "To check your name when you collect a food parcel.",
          }),
        ],
      },
      {
        individual: person(2, "Ben", "1972-11-02", "GENDER_MALE"),
        consents: [consent({ organizationTypes: ["ngo"] }, "service_delivery", "contact", { givenTime: daysAgo(350) })],
      },
      {
        individual: person(3, "Cleo", "1999-07-21", "GENDER_FEMALE"),
        consents: [consent(pantry, "service_delivery", "basic", { givenTime: daysAgo(400) })],
      },
      {
        individual: person(4, "Dev", "1960-01-30", "GENDER_MALE"),
        consents: [consent(pantry, "service_delivery", "basic", { state: "CONSENT_STATE_REFUSED" })],
      },
      { individual: person(5, "Eli", "2001-09-09", "GENDER_OTHER"), consents: [] },
      {
        individual: person(6, "Fay", "1990-05-04", "GENDER_FEMALE"),
        consents: [consent(shelter, "service_delivery", "contact"), consent(pantry, "service_delivery", "basic")],
      },
    ];
  },
};
