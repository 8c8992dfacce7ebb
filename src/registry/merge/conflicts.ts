import { create } from "@bufbuild/protobuf";
import { Operation } from "../../../gen/consentd/v1/access_pb.ts";
import { Role } from "../../../gen/consentd/v1/catalog_pb.ts";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { type Restriction, RestrictionKind, RestrictionSchema } from "../../../gen/consentd/v1/restriction_pb.ts";
import { toMs, toTimestamp } from "../../common/time.ts";
import { hasOptedOut, isSubjectsNo, isWithdrawnSinceGiven } from "../../consents/overlap.ts";
import type { Catalog } from "../../core/catalog.ts";
import type { Recipient, RestrictionFacts } from "../../decision/facts.ts";
import { covers, isLive } from "../../decision/matching.ts";
import { listUses, type Use } from "../../decision/restrictions.ts";
import { toConsentFacts } from "../../decision/terms.ts";

/** What makes each later no win over the other subject's yes. */
export interface Resolution {
  optOuts: Restriction[];
  revoked: Consent[];
}

const listConsentUses = (consent: Consent): Use[] => listUses(toConsentFacts(consent));
const isProvide = ({ operation }: Use): boolean => operation === Operation.PROVIDE;

function hasUse(consent: Consent, { resourceType, operation, purpose }: Use): boolean {
  return listConsentUses(consent).some(
    (use) => use.resourceType === resourceType && use.operation === operation && use.purpose === purpose,
  );
}

function toRecipient(catalog: Catalog, organizationId: string): Recipient {
  return { organizationId, organizationType: catalog.items.organization.get(organizationId)?.type ?? "" };
}

/**
 * Whether the yes must end. A consent record says "opted in" for as long as its consent lasts, and an opt-out from
 * providing would stop reading too. Only a yes of which the no leaves nothing is ended.
 */
function mustRevoke(catalog: Catalog, yes: Consent, no: Consent): boolean {
  const isSameAgreement = yes.agreementId !== "" && yes.agreementId === no.agreementId;
  if (yes.permissions.length === 0 || no.permissions.length === 0) return isSameAgreement;
  const uses = listConsentUses(yes);
  return (
    (isSameAgreement || uses.every(isProvide)) &&
    uses.every((use) => hasUse(no, use)) &&
    yes.organizationIds.every((id) => covers(no, toRecipient(catalog, id))) &&
    yes.organizationTypes.every((type) => no.organizationTypes.includes(type))
  );
}

/** A partner cannot record a consent over a no, so one that it recorded for the other subject must not outrank it. */
function isOverrulingByPartner(catalog: Catalog, yes: Consent, noes: Consent[], holding: RestrictionFacts[]): boolean {
  const recorder = catalog.items.client.get(yes.creator?.clientId ?? "");
  // Only the subject or a controller renews.
  if (recorder?.role !== Role.PARTNER || yes.renewal) return false;
  const isUndone = (no: Consent): boolean =>
    isWithdrawnSinceGiven(catalog, { ...yes, givenTime: undefined }, [no]) &&
    !isWithdrawnSinceGiven(catalog, yes, [no]);
  const earlier = holding.filter(({ given }) => given < (toMs(yes.givenTime) ?? 0));
  return noes.some(isUndone) || hasOptedOut(earlier, toRecipient(catalog, recorder.organizationId), yes);
}

/** An opt-out for each resource type, from what a no shares with a yes. `spared` are organizations to leave alone. */
function buildOptOuts(catalog: Catalog, yes: Consent, no: Consent, spared: string[], time: number): Restriction[] {
  const typesOfYes = [
    ...yes.organizationTypes,
    ...yes.organizationIds.map((id) => toRecipient(catalog, id).organizationType),
  ];
  // A no by type stays one by type, since an opt-out by name would outrank a later yes to that type.
  const organizationTypes = no.organizationTypes.filter((type) => typesOfYes.includes(type));
  const recipients = {
    organizationIds: no.organizationIds.filter((id) => covers(yes, toRecipient(catalog, id))),
    organizationTypes,
    exceptOrganizationIds: spared.filter((id) => {
      const recipient = toRecipient(catalog, id);
      return organizationTypes.includes(recipient.organizationType) && !covers(yes, recipient);
    }),
  };
  // With no recipient, it would cover everyone.
  if (recipients.organizationIds.length + organizationTypes.length === 0) return [];
  const shared = listConsentUses(no).filter((use) => hasUse(yes, use));
  return [...Map.groupBy(shared, (use) => use.resourceType)].map(([resourceType, uses]) =>
    create(RestrictionSchema, {
      kind: RestrictionKind.OPT_OUT,
      ...recipients,
      resourceTypes: [resourceType],
      purposes: uses.some(isProvide) ? [] : [...new Set(uses.map(({ purpose }) => purpose))],
      givenTime: toTimestamp(time),
    }),
  );
}

type OptOut = Omit<RestrictionFacts, "id" | "block">;

const toOptOut = (restriction: Restriction): OptOut => ({ ...restriction, given: toMs(restriction.givenTime) ?? 0 });

/** Whether `wider` stops all that `optOut` would, for good. */
function includes(wider: OptOut, optOut: OptOut): boolean {
  const isSubset = (some: readonly string[], all: readonly string[]): boolean => some.every((id) => all.includes(id));
  const isWithin = (some: readonly string[], all: readonly string[]): boolean =>
    all.length === 0 || (some.length > 0 && isSubset(some, all));
  return (
    wider.end === undefined &&
    wider.given >= optOut.given &&
    isSubset(optOut.organizationIds, wider.organizationIds) &&
    isSubset(optOut.organizationTypes, wider.organizationTypes) &&
    isSubset(wider.exceptOrganizationIds, optOut.exceptOrganizationIds) &&
    isWithin(optOut.resourceTypes, wider.resourceTypes) &&
    isWithin(optOut.purposes, wider.purposes)
  );
}

/** Finds where a yes of one of two subjects would undo a no of the other. `holding` are the restrictions of each. */
export function resolveConflicts(
  catalog: Catalog,
  [first, second]: [Consent[], Consent[]],
  holding: [RestrictionFacts[], RestrictionFacts[]],
  now: number,
): Resolution {
  const listLive = (consents: Consent[]): Consent[] => consents.filter((one) => isLive(toConsentFacts(one), now));
  const candidates: Restriction[] = [];
  const revoked = new Set<Consent>();
  for (const [own, others, restrictions] of [
    [first, second, holding[0]],
    [second, first, holding[1]],
  ] as const) {
    const yeses = listLive(others);
    const spared = [...new Set(listLive(own).flatMap(({ organizationIds }) => organizationIds))];
    const noes = own.filter(isSubjectsNo);
    for (const yes of yeses) if (isOverrulingByPartner(catalog, yes, noes, restrictions)) revoked.add(yes);
    for (const no of noes) {
      const time = Math.min(toMs(no.revocation?.time ?? no.effectiveTime) ?? now, now);
      for (const yes of yeses.filter((one) => (toMs(one.givenTime) ?? 0) <= time)) {
        if (mustRevoke(catalog, yes, no)) {
          revoked.add(yes);
          if (listConsentUses(yes).every(isProvide)) continue;
        }
        if (isWithdrawnSinceGiven(catalog, yes, [no])) candidates.push(...buildOptOuts(catalog, yes, no, spared, time));
      }
    }
  }

  const placed: OptOut[] = holding.flat().filter(({ block }) => !block);
  const optOuts: Restriction[] = [];
  // The latest first, since it may make earlier ones needless.
  for (const candidate of candidates.sort((a, b) => (toMs(b.givenTime) ?? 0) - (toMs(a.givenTime) ?? 0))) {
    const optOut = toOptOut(candidate);
    if (placed.some((wider) => includes(wider, optOut))) continue;
    placed.push(optOut);
    optOuts.push(candidate);
  }
  return { optOuts, revoked: [...revoked] };
}
