import type { MessageInitShape } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import { Operation, type Permission } from "../../gen/consentd/v1/access_pb.ts";
import type { Agreement, Policy } from "../../gen/consentd/v1/agreement_pb.ts";
import { type Client, LegalBasis, Role } from "../../gen/consentd/v1/catalog_pb.ts";
import type {
  GetProcessingReportResponseSchema,
  ProcessingActivitySchema,
  ProcessingRecipientSchema,
} from "../../gen/consentd/v1/processing_report_pb.ts";
import { agreements } from "../agreements/agreement-rules.ts";
import { findRow, loadRevision, toDocument } from "../agreements/documents.ts";
import { policies } from "../agreements/policy-rules.ts";
import { toMs, toTimestamp } from "../common/time.ts";
import type { Call } from "../core/call.ts";
import type { Catalog } from "../core/catalog.ts";
import type { Core } from "../core/core.ts";
import { readClock } from "../ledger/clock.ts";
import { DocumentRow } from "../store/entities/agreements.ts";

type Activity = MessageInitShape<typeof ProcessingActivitySchema>;
type Recipient = MessageInitShape<typeof ProcessingRecipientSchema>;

const neverKnown = [
  "joint_controllers",
  "representative",
  "data_protection_officer",
  "subject_categories",
  "transfer_safeguards",
  "organizational_measures",
];

const findName = (items: ReadonlyMap<string, { displayName: string }>, id: string): string =>
  items.get(id)?.displayName || id;

function findFieldName({ items }: Catalog, typeId: string, path: string): string {
  const [first, extensionId = "", last] = path.split(".");
  const extension = typeId === "individual" && first === "extension" ? items.extension.get(extensionId) : undefined;
  const field = (extension ?? items.resource_type.get(typeId))?.fields.find(
    ({ name }) => name === (extension ? last : path),
  );
  if (!extension) return field?.displayName || path;
  return (extension.displayName || extensionId) + (last ? ` (${field?.displayName || last})` : "");
}

function toCategories(catalog: Catalog, permissions: Permission[]): { resourceType: string; fields: string[] }[] {
  return [...Map.groupBy(permissions, (one) => one.resourceType)].map(([typeId, alike]) => ({
    resourceType: findName(catalog.items.resource_type, typeId),
    fields: [...new Set(alike.flatMap((one) => one.grantedMask?.paths ?? []))].map((path) =>
      findFieldName(catalog, typeId, path),
    ),
  }));
}

function nameOrganization({ items }: Catalog, id: string): { organization: string; organizationType: string } {
  const organizationType = findName(items.organization_type, items.organization.get(id)?.type ?? "");
  return { organization: findName(items.organization, id), organizationType };
}

/** Nothing if the client can read nothing for this purpose. A ceiling's permission that lists no purpose has them all. */
function toRecipients(catalog: Catalog, client: Client, purpose: string, now: number): Recipient[] {
  const ceiling = client.permissions.filter(
    ({ operation, purposes }) =>
      operation !== Operation.PROVIDE && (purposes.length === 0 || purposes.includes(purpose)),
  );
  const noCeiling = client.permissions.length === 0;
  if (!client.purposes.includes(purpose) || (!noCeiling && ceiling.length === 0)) return [];
  const hasBasis = client.legalBasis > LegalBasis.CONSENT && now < (toMs(client.legalBasisExpireTime) ?? Infinity);
  return [
    {
      ...nameOrganization(catalog, client.organizationId),
      client: client.displayName || client.id,
      legalBasis: hasBasis ? client.legalBasis : LegalBasis.CONSENT,
      legalBasisReference: hasBasis ? client.legalBasisReference : "",
      data: toCategories(catalog, ceiling),
      noCeiling,
    },
  ];
}

function toPolicyTerms(
  policy?: Policy,
): Pick<Policy, "geographicRestriction" | "storageLocation" | "dataRetentionDays"> & { unknown: string[] } {
  const { geographicRestriction = "", storageLocation = "", dataRetentionDays = 0 } = policy ?? {};
  const stated = {
    geographic_restriction: geographicRestriction,
    storage_location: storageLocation,
    data_retention_days: dataRetentionDays,
  };
  const unknown = Object.entries(stated).flatMap(([name, value]) => (value ? [] : name));
  return { geographicRestriction, storageLocation, dataRetentionDays, unknown };
}

/** The revision that the agreement pins, since that is what people were shown. */
async function loadPolicy(em: EntityManager, { policyId, policyRevisionId }: Agreement): Promise<Policy | undefined> {
  if (!policyId) return undefined;
  const row = await findRow(em, "policy", policyId, "policy_id");
  return (await loadRevision(em, policies, row, policyRevisionId, "policy_revision_id")).document;
}

function toAgreementActivity(catalog: Catalog, agreement: Agreement, policy: Policy | undefined): Activity {
  const { items } = catalog;
  const terms = { legalBasis: agreement.legalBasis, data: toCategories(catalog, agreement.permissions) };
  const purposes = new Set(agreement.permissions.flatMap((one) => one.purposes));
  return {
    agreementId: agreement.id,
    displayName: agreement.purpose,
    description: [...purposes].map((id) => findName(items.purpose, id)).join(", "),
    controller: [agreement.controller?.displayName, agreement.controller?.url].filter(Boolean).join(", "),
    recipients: [
      ...agreement.organizationIds.map((id) => ({ ...nameOrganization(catalog, id), ...terms })),
      ...agreement.organizationTypes.map((id) => ({
        organizationType: findName(items.organization_type, id),
        ...terms,
      })),
    ],
    dpia: agreement.dpia,
    inactive: agreement.active === false,
    ...toPolicyTerms(policy),
  };
}

export async function* getProcessingReport(
  core: Core,
  { catalog }: Call,
): AsyncGenerator<MessageInitShape<typeof GetProcessingReportResponseSchema>> {
  const { items } = catalog;
  const em = core.database.em();
  const now = await readClock(core.database);
  const byId = <Item extends { id: string }>(all: Iterable<Item>): Item[] =>
    [...all].sort((a, b) => (a.id < b.id ? -1 : 1));
  const clients = byId(items.client.values()).filter(({ disabled }) => !disabled);
  const controllerIds = new Set(
    clients.filter(({ role }) => role === Role.CONTROLLER).map((one) => one.organizationId),
  );
  const controllers = [...controllerIds].flatMap((id) => items.organization.get(id) ?? []);
  yield { report: { createTime: toTimestamp(now), controllers, unknown: neverKnown } };

  for (const { id, displayName, description } of byId(items.purpose.values())) {
    const recipients = clients.flatMap((client) => toRecipients(catalog, client, id, now));
    const activity = { purposeId: id, displayName: displayName || id, description, recipients, ...toPolicyTerms() };
    if (recipients.length > 0) yield { report: { activities: [activity] } };
  }
  for (const row of await em.find(DocumentRow, { kind: "agreement", deleted: false }, { orderBy: { id: "asc" } })) {
    const agreement = toDocument(agreements, row);
    yield { report: { activities: [toAgreementActivity(catalog, agreement, await loadPolicy(em, agreement))] } };
  }
}
