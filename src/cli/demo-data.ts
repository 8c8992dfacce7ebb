import type { JsonObject } from "@bufbuild/protobuf";
import { dayMs } from "../common/time.ts";

// Everything here is fictional. Ids start with "demo-", so that they take none that an operator would choose.

const system = "urn:example:demo";
export const demoSubject = `${system}|D-1`;
export const demoPartner = {
  id: "demo-pantry-app",
  organizationId: "demo-pantry",
  displayName: "Example Pantry app",
  scopes: [
    "access:check",
    "registry:read",
    "events:watch",
    "consent:read",
    "consent:request",
    "consent:revoke",
    "audit:read",
  ],
  purposes: ["service_delivery", "eligibility_verification"],
};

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

export const demoData = {
  extensions: [
    {
      id: "demo_farm",
      displayName: "Farm",
      fields: [{ name: "hectares", type: "FIELD_TYPE_NUMBER", displayName: "Hectares" }],
    },
  ],
  organizations: [
    { id: demoPartner.organizationId, displayName: "Example Pantry", type: "ngo" },
    { id: "demo-institute", displayName: "Example Institute", type: "research" },
    { id: "demo-registry", displayName: "Example Registry Office", type: "government" },
  ],
  clients: [
    demoPartner,
    {
      id: "demo-institute-app",
      organizationId: "demo-institute",
      scopes: ["access:check", "registry:read", "consent:request"],
      purposes: ["research"],
    },
    {
      id: "demo-registry-desk",
      organizationId: "demo-registry",
      displayName: "Example Registry front desk",
      role: "ROLE_CONTROLLER",
      scopes: [...demoPartner.scopes, "registry:write", "consent:create", "signin:issue", "admin"],
      purposes: ["service_delivery"],
      permissions: [{ resourceType: "individual", scope: "full", fields: "extension.demoFarm" }],
      legalBasis: "LEGAL_BASIS_PUBLIC_TASK",
      legalBasisReference: "Example Registry Act, section 1 (fictional)",
    },
  ] as JsonObject[],
  people(now: number): { individual: JsonObject; consents: JsonObject[] }[] {
    const daysAgo = (days: number): string => new Date(now - days * dayMs).toISOString();
    return [
      {
        individual: person(1, "Ada", "1985-03-15", "GENDER_FEMALE"),
        consents: [
          consent(pantry, "service_delivery", "basic"),
          consent({ organizationTypes: ["research"] }, "research", "demographic"),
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
    ];
  },
};
