import { createClient } from "@connectrpc/connect";
import type { Agreement, Policy } from "../../../gen/consentd/v1/agreement_pb.ts";
import { AuditService } from "../../../gen/consentd/v1/audit_service_pb.ts";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { ConsentService } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { type GetGlossaryResponse, GetGlossaryResponseSchema } from "../../../gen/consentd/v1/glossary_pb.ts";
import { RegistryService } from "../../../gen/consentd/v1/registry_service_pb.ts";
import { allPages } from "../../common/all-pages.ts";
import { mergedPages } from "../common/merged-pages.ts";
import { sessionTransport } from "../common/session.ts";
import { reliableTransport } from "../common/transport.ts";
import { actingTransport } from "./acting-for.ts";

export { toMs } from "./words.ts";

const ownTransport = reliableTransport(sessionTransport("subject"));
/** As the signed-in person, even while the page acts for someone else. */
export const own = {
  consents: createClient(ConsentService, ownTransport),
  registry: createClient(RegistryService, ownTransport),
};

const transport = actingTransport(ownTransport);
export const consents = createClient(ConsentService, transport);
export const registry = createClient(RegistryService, transport);
export const audit = createClient(AuditService, transport);

export function loadGlossary(clientIds: string[] = []): Promise<GetGlossaryResponse> {
  return mergedPages(GetGlossaryResponseSchema, (paging) => consents.getGlossary({ ...paging, clientIds }));
}

/** The person's own, and those that they gave as a delegate. */
export async function loadConsents(): Promise<Consent[]> {
  return (await allPages((paging) => consents.listConsents(paging))).flatMap((page) => page.consents);
}

export interface Pinned {
  agreement?: Agreement;
  policy?: Policy;
}

/** The agreement that a request or a consent is under, as the person was shown it. */
export async function pinnedBy(of?: { agreementId: string; agreementRevisionId: string }): Promise<Pinned> {
  if (!of?.agreementId) return {};
  return consents.getPublishedAgreement({ id: of.agreementId, revisionId: of.agreementRevisionId });
}
