import { Operation } from "../../gen/consentd/v1/access_pb.ts";
import type { ConsentFacts, Recipient, RestrictionFacts } from "./facts.ts";
import { covers } from "./matching.ts";

/** One thing that a recipient may want to do. `purpose` is ignored when providing. */
export interface Use {
  resourceType: string;
  operation: Operation;
  purpose: string;
}

export function coversRecipient(restriction: RestrictionFacts, recipient: Recipient): boolean {
  const { organizationIds, organizationTypes, exceptOrganizationIds } = restriction;
  if (exceptOrganizationIds.includes(recipient.organizationId)) return false;
  return organizationIds.length + organizationTypes.length === 0 || covers(restriction, recipient);
}

/** An empty list means all. Providing has no purpose, so only a restriction that lists none covers it. */
export function coversUse({ resourceTypes, purposes }: RestrictionFacts, use: Use): boolean {
  if (resourceTypes.length > 0 && !resourceTypes.includes(use.resourceType)) return false;
  return purposes.length === 0 || (use.operation === Operation.CONSUME && purposes.includes(use.purpose));
}

/** The later word wins, unless it is a yes by type against a no by name. */
function outranks(consent: ConsentFacts, optOut: RestrictionFacts, { organizationId }: Recipient): boolean {
  if (consent.given === undefined || consent.given <= optOut.given) return false;
  return !optOut.organizationIds.includes(organizationId) || consent.terms.organizationIds.includes(organizationId);
}

/**
 * The restrictions that stop a recipient from relying on a consent for one use. With no consent, those that stop a
 * legal basis, which only a block does.
 */
export function findStopping(
  restrictions: readonly RestrictionFacts[],
  consent: ConsentFacts | undefined,
  recipient: Recipient,
  use: Use,
  now: number,
): RestrictionFacts[] {
  return restrictions.filter(
    (restriction) =>
      now < (restriction.end ?? Infinity) &&
      coversRecipient(restriction, recipient) &&
      coversUse(restriction, use) &&
      (restriction.block || (consent !== undefined && !outranks(consent, restriction, recipient))),
  );
}

/** Everything that a consent's permissions allow. */
export function listUses({ terms }: ConsentFacts): Use[] {
  return terms.permissions.flatMap(({ resourceType, operation, purposes }) =>
    (operation === Operation.PROVIDE ? [""] : purposes).map((purpose) => ({ resourceType, operation, purpose })),
  );
}
