import type { Catalog } from "../../core/catalog.ts";
import type { ConsentFacts, Recipient, RestrictionFacts, Terms } from "../../decision/facts.ts";
import { covers, isLive } from "../../decision/matching.ts";
import { findStopping, listUses, type Use } from "../../decision/restrictions.ts";

/** One thing that a consent gives to one recipient, with the restrictions that stop it. */
interface Access {
  recipient: Recipient;
  use: Use;
  stopping: RestrictionFacts[];
}

/** A type also covers organizations that are yet to come. One with no id stands for those. */
function listRecipients({ items }: Catalog, { organizationIds, organizationTypes }: Terms): Recipient[] {
  const ofTypes =
    organizationTypes.length > 0
      ? [...items.organization.values()].filter(({ type }) => organizationTypes.includes(type))
      : [];
  return [
    ...organizationIds.map((id) => ({ organizationId: id, organizationType: items.organization.get(id)?.type ?? "" })),
    ...ofTypes.map(({ id, type }) => ({ organizationId: id, organizationType: type })),
    ...organizationTypes.map((organizationType) => ({ organizationId: "", organizationType })),
  ];
}

/** All that a consent gives now or, if it is scheduled, when it starts. */
export function listAccess(
  catalog: Catalog,
  restrictions: readonly RestrictionFacts[],
  consent: ConsentFacts,
  now: number,
): Access[] {
  if (!isLive(consent, now)) return [];
  const [uses, time] = [listUses(consent), Math.max(now, consent.start)];
  return listRecipients(catalog, consent.terms).flatMap((recipient) =>
    uses.map((use) => ({ recipient, use, stopping: findStopping(restrictions, consent, recipient, use, time) })),
  );
}

/** The ids of the restrictions that stop any part of a consent. */
export function findHoldingBack(
  catalog: Catalog,
  restrictions: readonly RestrictionFacts[],
  consent: ConsentFacts,
  now: number,
): string[] {
  if (restrictions.length === 0) return [];
  const stopping = listAccess(catalog, restrictions, consent, now).flatMap((access) => access.stopping);
  return [...new Set(stopping.map(({ id }) => id))];
}

/** Whether a consent gives a recipient of `no` one of `uses`, or anything if there is no list, with nothing to stop it. */
export function stillGives(access: Access[], no: Terms, uses?: Use[]): boolean {
  const isAmong = ({ resourceType, operation, purpose }: Use): boolean =>
    uses?.some((use) => use.resourceType === resourceType && use.operation === operation && use.purpose === purpose) ??
    true;
  return access.some(({ recipient, use, stopping }) => stopping.length === 0 && covers(no, recipient) && isAmong(use));
}
