import { Operation } from "../../../gen/consentd/v1/access_pb.ts";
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

/**
 * An agreement about data that is held elsewhere may name no permission or recipient. Nameless ones stand in, which
 * only a restriction that covers all can match.
 */
export function withStandIns(facts: ConsentFacts): ConsentFacts {
  const terms = { ...facts.terms };
  if (terms.organizationIds.length + terms.organizationTypes.length === 0) terms.organizationTypes = [""];
  if (terms.permissions.length === 0) {
    terms.permissions = [{ resourceType: "", operation: Operation.PROVIDE, purposes: [], fields: [] }];
  }
  return { ...facts, terms };
}

/** Whether a consent would outrank an opt-out that stops it, if it were dated at `given`. It may have expired. */
export function wouldUndoOptOut(
  catalog: Catalog,
  restrictions: readonly RestrictionFacts[],
  consent: ConsentFacts,
  now: number,
  given = Infinity,
): boolean {
  if (restrictions.length === 0) return false;
  const live = { ...withStandIns(consent), end: Infinity };
  const countStops = (facts: ConsentFacts): number =>
    listAccess(catalog, restrictions, facts, now).flatMap(({ stopping }) => stopping).length;
  return countStops({ ...live, given }) < countStops(live);
}
