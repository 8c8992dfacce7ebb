import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Permission } from "../../gen/consentd/v1/access_pb.ts";
import type { Field } from "../../gen/consentd/v1/catalog_pb.ts";
import type { GetGlossaryRequest, GetGlossaryResponseSchema } from "../../gen/consentd/v1/glossary_pb.ts";
import { openPage } from "../common/paging.ts";
import { checkBatchSize, code, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import type { Catalog } from "../core/catalog.ts";
import type { Core } from "../core/core.ts";
import { individualType } from "../decision/type-rules.ts";
import { findClientsInHistory } from "../ledger/subject-history.ts";
import { preloadedPurposes, preloadedTypes } from "./first-start.ts";
import { type ListCursor, pageAcross } from "./page-across.ts";
import { builtInIndividual } from "./resource-types.ts";

type Term = { id: string; displayName: string };

/** Who else the operator works with is none of a subject's affairs. */
async function knownTo(core: Core, { caller }: Call, ids: string[]): Promise<string[]> {
  if (caller.kind !== "subject" || ids.length === 0) return ids;
  // It would tell who has read the subject's data, which a delegate may not learn.
  if (caller.delegation) return [];
  return findClientsInHistory(core.database.em(), caller.subjectId, ids);
}

function fieldTerms(fields: Field[], prefix = ""): Term[] {
  return fields.map(({ name, displayName }) => ({ id: prefix + name, displayName }));
}

function listTerms({ items }: Catalog) {
  return {
    purposes: [...items.purpose.values()].map(({ id, displayName, description }) => {
      const shipped = preloadedPurposes[id];
      return { id, displayName, description, builtIn: shipped?.[0] === displayName && shipped[1] === description };
    }),
    organizationTypes: [...items.organization_type.values()].map(({ id, displayName }) => ({
      id,
      displayName,
      builtIn: preloadedTypes[id] === displayName,
    })),
    resourceTypes: [...items.resource_type.values()].map((type) => {
      const { id, displayName } = type;
      const builtIn = id === individualType && displayName === builtInIndividual.displayName;
      const fields = fieldTerms(type.fields).map((term) => ({ ...term, builtIn: id === individualType }));
      return { type: { id, displayName, builtIn }, fields };
    }),
    extensionFields: [...items.extension.values()].flatMap(({ id, displayName, fields }) => [
      { id: `extension.${id}`, displayName },
      ...fieldTerms(fields, `extension.${id}.`),
    ]),
  };
}

/** Only the terms that some permissions use. */
export function listTermsUsed(
  catalog: Catalog,
  permissions: Permission[],
): MessageInitShape<typeof GetGlossaryResponseSchema> {
  const { purposes, resourceTypes, extensionFields } = listTerms(catalog);
  const paths = permissions.flatMap(({ grantedMask }) => grantedMask?.paths ?? []);
  const isUsed = ({ id }: Term): boolean => paths.some((path) => `${path}.`.startsWith(`${id}.`));
  return {
    purposes: purposes.filter(({ id }) => permissions.some((one) => one.purposes.includes(id))),
    resourceTypes: resourceTypes
      .filter(({ type }) => permissions.some(({ resourceType }) => resourceType === type.id))
      .map(({ type, fields }) => ({ type, fields: fields.filter(isUsed) })),
    extensionFields: extensionFields.filter(isUsed),
  };
}

export async function getGlossary(
  core: Core,
  call: Call,
  request: GetGlossaryRequest,
): Promise<MessageInitShape<typeof GetGlossaryResponseSchema>> {
  const { clientIds } = request;
  if (clientIds.length > 0) checkBatchSize(clientIds, "client_ids");
  for (const [i, id] of clientIds.entries()) validate(code, id, `client_ids[${i}]`);
  const page = openPage<ListCursor>(core.keys, request);
  const { items } = call.catalog;
  const known = await knownTo(core, call, [...new Set(clientIds)]);
  const lists = {
    ...listTerms(call.catalog),
    clients: known
      .flatMap((id) => items.client.get(id) ?? [])
      .map(({ id, displayName, organizationId, legalBasis, legalBasisReference }) => ({
        id,
        displayName,
        organization: { id: organizationId, displayName: items.organization.get(organizationId)?.displayName },
        legalBasis,
        legalBasisReference,
      })),
  };
  return pageAcross(page, lists, (item) => ("type" in item ? item.type : item).id);
}
