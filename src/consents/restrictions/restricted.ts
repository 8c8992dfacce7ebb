import type { EntityManager } from "@mikro-orm/postgresql";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import type { Call } from "../../core/call.ts";
import { seesAll } from "../../core/caller.ts";
import type { Catalog } from "../../core/catalog.ts";
import type { Recipient, Terms } from "../../decision/facts.ts";
import { covers, isLive } from "../../decision/matching.ts";
import { findStopping, listUses } from "../../decision/restrictions.ts";
import { toConsentFacts } from "../../decision/terms.ts";
import { SubjectRow } from "../../store/entities/subjects.ts";
import { listHolding } from "./store.ts";

/** A type also covers organizations that join it later, for which one with no id stands. */
function listRecipients(catalog: Catalog, terms: Terms): Recipient[] {
  const known = [...catalog.items.organization.values()]
    .map(({ id, type }) => ({ organizationId: id, organizationType: type }))
    .filter((recipient) => covers(terms, recipient));
  return [...known, ...terms.organizationTypes.map((organizationType) => ({ organizationId: "", organizationType }))];
}

/** Which of these consents a restriction holds back, so that a page does not show them as giving access. */
export async function findRestricted(
  em: EntityManager,
  { caller, catalog }: Call,
  consents: Consent[],
  now: number,
): Promise<{ restrictedIds: string[]; partlyRestrictedIds: string[] }> {
  const found = { restrictedIds: [] as string[], partlyRestrictedIds: [] as string[] };
  const candidates = consents.filter(
    (consent) =>
      isLive(toConsentFacts(consent), now) &&
      (caller.kind === "subject" ? caller.subjectId === consent.subjectId : seesAll(caller)),
  );
  if (candidates.length === 0) return found;
  const where = { id: candidates.map(({ subjectId }) => subjectId), restrictions: { $ne: null } };
  const subjects = await em.find(SubjectRow, where, { fields: ["id", "restrictions"] });
  const holding = new Map(subjects.map((subject) => [subject.id, listHolding(subject, now)]));
  for (const consent of candidates) {
    const restrictions = holding.get(consent.subjectId);
    if (!restrictions) continue;
    const facts = toConsentFacts(consent);
    const uses = listUses(facts);
    const stopped = listRecipients(catalog, facts.terms).flatMap((recipient) =>
      uses.map((use) => findStopping(restrictions, facts, recipient, use, now).length > 0),
    );
    if (stopped.includes(true))
      found[stopped.includes(false) ? "partlyRestrictedIds" : "restrictedIds"].push(consent.id);
  }
  return found;
}
