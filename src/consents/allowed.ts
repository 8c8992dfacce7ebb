import { create } from "@bufbuild/protobuf";
import { Decision, Operation, type Permission, PermissionSchema, Reason } from "../../gen/consentd/v1/access_pb.ts";
import {
  type AllowedAccess,
  AllowedAccessSchema,
  type AllowedOrganization,
  AllowedOrganizationSchema,
  type ListAllowedOrganizationsRequest,
} from "../../gen/consentd/v1/allowed_pb.ts";
import { type Client, LegalBasis, type Organization } from "../../gen/consentd/v1/catalog_pb.ts";
import { checkOrganization } from "../catalog/organizations.ts";
import { canonicalJson } from "../common/canonical.ts";
import { invalid, notFound, quoted } from "../common/errors.ts";
import { openPage } from "../common/paging.ts";
import type { Call } from "../core/call.ts";
import { findDelegation } from "../core/caller.ts";
import type { Catalog } from "../core/catalog.ts";
import type { Core } from "../core/core.ts";
import { evaluate } from "../decision/evaluate.ts";
import type { Outcome, SubjectFacts, TypeRules } from "../decision/facts.ts";
import { noFields, union } from "../decision/fields.ts";
import { covers } from "../decision/matching.ts";
import { readClock } from "../ledger/clock.ts";
import { parseSubject } from "../subjects/ref.ts";
import { loadConsents } from "./store.ts";

/** A question that the evaluator allowed. */
interface Allow {
  client: Client;
  type: TypeRules;
  purpose: string;
  outcome: Outcome;
}

/** Puts to the evaluator every question about reading that the client could ask. */
function findAllows(catalog: Catalog, client: Client, subject: SubjectFacts, now: number): Allow[] {
  const principal = { kind: "client", clientFacts: catalog.clientFacts.get(client.id) } as const;
  return [...catalog.types.values()].flatMap((type) =>
    client.purposes.flatMap((purpose) => {
      const outcome = evaluate(
        { principal, type, operation: Operation.CONSUME, purpose, requested: undefined },
        subject,
        now,
      );
      return outcome.decision === Decision.ALLOW ? [{ client, type, purpose, outcome }] : [];
    }),
  );
}

/** Purposes share a permission only if they have the same fields, so that none seems to give more than it does. */
function toPermissions(allows: Allow[]): Permission[] {
  return [...Map.groupBy(allows, ({ type }) => type)].flatMap(([type, ofType]) => {
    const purposes = [...Map.groupBy(ofType, ({ purpose }) => purpose)].map(([id, ofPurpose]) => ({
      id,
      fields: ofPurpose.reduce((fields, { outcome }) => union(fields, outcome.allowed), noFields),
    }));
    return [...Map.groupBy(purposes, ({ fields }) => fields)].map(([fields, alike]) =>
      create(PermissionSchema, {
        resourceType: type.id,
        operation: Operation.CONSUME,
        purposes: alike.map(({ id }) => id),
        grantedMask: { paths: type.fields.toPaths(fields) },
      }),
    );
  });
}

function toBasis({ client, outcome }: Allow): Pick<AllowedAccess, "legalBasis" | "legalBasisReference"> {
  if (outcome.reason === Reason.CONSENT) return { legalBasis: LegalBasis.CONSENT, legalBasisReference: "" };
  return { legalBasis: client.legalBasis, legalBasisReference: client.legalBasisReference };
}

function toAccess(allows: Allow[]): AllowedAccess[] {
  return [...Map.groupBy(allows, (allow) => JSON.stringify(toBasis(allow))).values()]
    .map((alike) => {
      const ids = alike.flatMap(({ outcome }) => [...outcome.consentIds, ...(outcome.omittedConsentIds ?? [])]);
      const consentIds = [...new Set(ids)].sort();
      return create(AllowedAccessSchema, {
        ...toBasis(alike[0] as Allow),
        permissions: toPermissions(alike),
        consentIds,
      });
    })
    .sort((a, b) => a.legalBasis - b.legalBasis);
}

/** A delegate may see only the consents that name them, so the answer must rest on no others. */
async function loadSubject(core: Core, { caller }: Call, named: string): Promise<SubjectFacts & { partial: boolean }> {
  const own = caller.kind === "subject" ? caller.subjectId : undefined;
  const snapshot = await core.snapshots.load(parseSubject(named || own || "", "subject"));
  if (!snapshot) throw notFound("subject", "subject");
  if (own === undefined || own === snapshot.id) return { ...snapshot, partial: false };
  if (findDelegation(caller)) throw notFound("subject", "subject");
  const visible = new Set(
    (await loadConsents(core.database.em(), snapshot.id, { delegateId: own })).map(({ id }) => id),
  );
  if (visible.size === 0) throw notFound("subject", "subject");
  return { ...snapshot, consents: snapshot.consents.filter(({ id }) => visible.has(id)), partial: true };
}

/** In order of id. */
function findOrganizations(catalog: Catalog, request: ListAllowedOrganizationsRequest): Organization[] {
  const { organizationIds, organizationTypes } = request;
  for (const [i, id] of organizationIds.entries()) checkOrganization(catalog, id, `organization_ids[${i}]`);
  for (const [i, id] of organizationTypes.entries()) {
    if (!catalog.items.organization_type.has(id))
      throw invalid(`organization_types[${i}]`, `there is no type of organization${quoted(id)}`);
  }
  const isAll = organizationIds.length + organizationTypes.length === 0;
  return [...catalog.items.organization.values()]
    .filter(({ id, type }) => isAll || covers(request, { organizationId: id, organizationType: type }))
    .sort((a, b) => (a.id < b.id ? -1 : 1));
}

/** It releases no registry data and authorizes nothing, so it does not pass the gate or reach the ledger. */
export async function listAllowedOrganizations(
  core: Core,
  call: Call,
  request: ListAllowedOrganizationsRequest,
): Promise<{ organizations: AllowedOrganization[]; nextPageToken: string; partial: boolean }> {
  const { catalog } = call;
  const page = openPage<string>(core.keys, request);
  const asked = findOrganizations(catalog, request).filter(({ id }) => id > (page.after ?? ""));
  const subject = await loadSubject(core, call, request.subject);
  const now = await readClock(core.database);
  const clients = Map.groupBy(catalog.items.client.values(), ({ organizationId }) => organizationId);

  const found: AllowedOrganization[] = [];
  for (const { id, displayName } of asked) {
    const access = toAccess((clients.get(id) ?? []).flatMap((client) => findAllows(catalog, client, subject, now)));
    if (access.length > 0) found.push(create(AllowedOrganizationSchema, { id, displayName, access }));
    if (found.length > page.size) break;
  }
  const { rows, nextPageToken } = page.finish(found, ({ id }) => id, canonicalJson);
  return { organizations: rows, nextPageToken, partial: subject.partial };
}
