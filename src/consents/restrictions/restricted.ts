import { create } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { type RestrictedConsent, RestrictedConsentSchema } from "../../../gen/consentd/v1/restriction_pb.ts";
import type { Call } from "../../core/call.ts";
import { seesAll } from "../../core/caller.ts";
import { toConsentFacts } from "../../decision/terms.ts";
import { SubjectRow } from "../../store/entities/subjects.ts";
import { listAccess } from "./effect.ts";
import { listHolding } from "./store.ts";

/** Which of these consents a restriction holds back, so that a page does not show them as giving access. */
export async function findRestricted(
  em: EntityManager,
  { caller, catalog }: Call,
  consents: Consent[],
  now: number,
): Promise<RestrictedConsent[]> {
  const visible = consents.filter(({ subjectId }) =>
    caller.kind === "subject" ? caller.subjectId === subjectId : seesAll(caller),
  );
  if (visible.length === 0) return [];
  const where = { id: visible.map(({ subjectId }) => subjectId), restrictions: { $ne: null } };
  const subjects = await em.find(SubjectRow, where, { fields: ["id", "restrictions"] });
  const holding = new Map(subjects.map((subject) => [subject.id, listHolding(subject, now)]));
  return visible.flatMap((consent) => {
    const restrictions = holding.get(consent.subjectId);
    if (!restrictions) return [];
    const stops = listAccess(catalog, restrictions, toConsentFacts(consent), now).map(({ stopping }) => stopping);
    const restrictionIds = [...new Set(stops.flat().map(({ id }) => id))];
    if (restrictionIds.length === 0) return [];
    const partly = stops.some((stopping) => stopping.length === 0);
    return create(RestrictedConsentSchema, { consentId: consent.id, restrictionIds, partly });
  });
}
