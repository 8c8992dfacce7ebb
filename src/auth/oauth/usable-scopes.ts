import type { EntityManager } from "@mikro-orm/postgresql";
import { Decision, Operation, Reason } from "../../../gen/consentd/v1/access_pb.ts";
import { findConsent } from "../../consents/store.ts";
import type { Catalog } from "../../core/catalog.ts";
import { evaluate } from "../../decision/evaluate.ts";
import { parseRestrictions } from "../../decision/facts.ts";
import { listUses, type Use } from "../../decision/restrictions.ts";
import { toConsentFacts } from "../../decision/terms.ts";
import type { TokenRow } from "../../store/entities/credentials.ts";
import { SubjectRow } from "../../store/entities/subjects.ts";

function isUnder(scope: string, { resourceType, operation }: Use): boolean {
  return scope.startsWith(`${resourceType}:`) && scope.endsWith(":provide") === (operation === Operation.PROVIDE);
}

/**
 * A bound token's scopes, less those that a restriction stops; undefined if it stops them all. The token's row keeps
 * every scope, so that they return when the restriction ends.
 */
export async function findUsableScopes(
  em: EntityManager,
  catalog: Catalog,
  token: TokenRow,
  now: number,
): Promise<string[] | undefined> {
  const bound = { subjectId: token.subjectId as string, consentId: token.consentId as string };
  const row = await em.findOne(SubjectRow, { id: bound.subjectId }, { fields: ["restrictions"] });
  const restrictions = parseRestrictions(row?.restrictions);
  if (!restrictions) return token.scopes;

  const consent = toConsentFacts(await findConsent(em, bound.consentId));
  const subject = { id: bound.subjectId, consents: [consent], restrictions };
  const principal = { kind: "client", clientFacts: catalog.clientFacts.get(token.clientId as string), bound } as const;
  function isStopped(scope: string): boolean {
    const outcomes = listUses(consent).flatMap((use) => {
      const type = isUnder(scope, use) && catalog.types.get(use.resourceType);
      return type ? [evaluate({ principal, type, ...use, requested: undefined }, subject, now)] : [];
    });
    const isAllowed = outcomes.some(({ decision }) => decision === Decision.ALLOW);
    return !isAllowed && outcomes.some(({ reason }) => reason === Reason.RESTRICTED);
  }
  const usable = token.scopes.filter((scope) => !isStopped(scope));
  return usable.length > 0 ? usable : undefined;
}
