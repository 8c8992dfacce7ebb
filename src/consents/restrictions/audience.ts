import { Decision, Operation } from "../../../gen/consentd/v1/access_pb.ts";
import type { AudienceJson } from "../../../gen/consentd/v1/entry_pb.ts";
import type { Catalog } from "../../core/catalog.ts";
import { evaluate } from "../../decision/evaluate.ts";
import type { ClientFacts, RestrictionFacts, SubjectFacts } from "../../decision/facts.ts";
import { coversRecipient, coversUse } from "../../decision/restrictions.ts";

/**
 * The organizations that a restriction covers, and that have access without it, by consent or on a legal basis. No other
 * holds an allow that it could end, and none must learn of the person or of their no. `subject` lacks the restriction.
 */
export function findAudience(
  catalog: Catalog,
  subject: SubjectFacts,
  restriction: RestrictionFacts,
  now: number,
): AudienceJson {
  function hasAccess(clientFacts: ClientFacts): boolean {
    const principal = { kind: "client", clientFacts } as const;
    const reads = clientFacts.purposes.map((purpose) => ({ operation: Operation.CONSUME, purpose }));
    const uses = [...reads, { operation: Operation.PROVIDE, purpose: "" }];
    return catalog.types
      .values()
      .some((type) =>
        uses.some(
          (use) =>
            coversUse(restriction, { ...use, resourceType: type.id }) &&
            evaluate({ principal, type, ...use, requested: undefined }, subject, now).decision === Decision.ALLOW,
        ),
      );
  }

  const organizationIds = new Set<string>();
  for (const clientFacts of catalog.clientFacts.values()) {
    const { organizationId } = clientFacts;
    if (organizationIds.has(organizationId) || !coversRecipient(restriction, clientFacts)) continue;
    if (hasAccess(clientFacts)) organizationIds.add(organizationId);
  }
  return { organizationIds: [...organizationIds] };
}
