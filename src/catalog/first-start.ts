import { create } from "@bufbuild/protobuf";
import {
  type Client,
  ClientSchema,
  OrganizationSchema,
  OrganizationTypeSchema,
  PurposeSchema,
  Role,
} from "../../gen/consentd/v1/catalog_pb.ts";
import { systemCall } from "../core/call.ts";
import { addEntry, type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { issueSecret } from "../credentials/client-secrets.ts";
import { addSigningKey } from "../ledger/signing-keys.ts";
import { apiScopes, clients } from "./clients.ts";
import { addItem } from "./items.ts";
import { organizations, organizationTypes } from "./organizations.ts";
import { purposes } from "./purposes.ts";
import { builtInIndividual, resourceTypes } from "./resource-types.ts";

export interface ClientCredentials {
  clientId: string;
  clientSecret: string;
}

export const preloadedTypes: Record<string, string> = {
  government: "Government agencies",
  ngo: "Non-governmental organizations",
  ingo: "International non-governmental organizations",
  un: "United Nations agencies",
  private: "Private companies",
  research: "Research institutions",
  other: "Other organizations",
};

export const preloadedPurposes: Record<string, [displayName: string, description: string]> = {
  service_delivery: ["Service delivery", "To give you a benefit or a service."],
  eligibility_verification: ["Eligibility verification", "To check whether you qualify for a programme."],
  analytics: ["Analytics", "To make statistics that do not name you."],
  research: ["Research", "To carry out a study."],
  audit: ["Audit", "To check that a programme was run properly."],
};

/** With no purpose to state and no legal basis, it can read nobody's data. */
export function adminClient(): Client {
  return create(ClientSchema, { id: "admin", organizationId: "operator", role: Role.CONTROLLER, scopes: apiScopes });
}

async function preload(change: Change): Promise<void> {
  for (const [id, displayName] of Object.entries(preloadedTypes)) {
    await addItem(change, organizationTypes, create(OrganizationTypeSchema, { id, displayName }));
  }
  for (const [id, [displayName, description]] of Object.entries(preloadedPurposes)) {
    await addItem(change, purposes, create(PurposeSchema, { id, displayName, description }));
  }
  await addItem(change, resourceTypes, builtInIndividual);
  await addItem(
    change,
    organizations,
    create(OrganizationSchema, { id: "operator", displayName: "Registry operator", type: "other" }),
  );
  await addItem(change, clients, adminClient());
}

/**
 * Fills an empty catalogue and makes the admin client. `keepAdmin` runs before the commit, so that a crash cannot
 * leave a database to which nobody has the key.
 */
export async function prepareCatalog(core: Core, keepAdmin: (admin: ClientCredentials) => void): Promise<void> {
  await runChange(core, systemCall(core.catalogs, "FirstStart"), { catalog: true }, async (change) => {
    if (change.catalog.version === 0) {
      await preload(change);
      addEntry(change, { target: { type: "signing_key", id: await addSigningKey(change.em, core.keys, change.now) } });
      keepAdmin({ clientId: "admin", clientSecret: await issueSecret(change, "admin", 0) });
    }
  });
  await core.catalogs.refresh();
}
