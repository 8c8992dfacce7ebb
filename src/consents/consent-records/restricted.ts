import type { EntityManager } from "@mikro-orm/postgresql";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import type { Call } from "../../core/call.ts";
import { toConsentFacts } from "../../decision/terms.ts";
import { SubjectRow } from "../../store/entities/subjects.ts";
import { listAccess, withStandIns } from "../restrictions/effect.ts";
import { listHolding } from "../restrictions/store.ts";

/** The consents of which a restriction stops any part. A partner is told only of what is stopped for itself. */
export async function findStoppedConsents(
  em: EntityManager,
  { caller, catalog }: Call,
  consents: Consent[],
  now: number,
): Promise<Consent[]> {
  const where = { id: consents.map(({ subjectId }) => subjectId), restrictions: { $ne: null } };
  const subjects = await em.find(SubjectRow, where, { fields: ["id", "restrictions"] });
  const holding = new Map(subjects.map((subject) => [subject.id, listHolding(subject, now)]));
  const own = caller.kind === "partner" ? caller.clientFacts.organizationId : undefined;
  return consents.filter((consent) => {
    const restrictions = holding.get(consent.subjectId);
    return (
      restrictions &&
      listAccess(catalog, restrictions, withStandIns(toConsentFacts(consent)), now).some(
        ({ recipient, stopping }) => stopping.length > 0 && (own === undefined || recipient.organizationId === own),
      )
    );
  });
}
