import type { EntityManager } from "@mikro-orm/postgresql";
import { type Consent, ConsentState } from "../../gen/consentd/v1/consent_pb.ts";
import { isOpen, type Pinned, pinAgreement } from "../agreements/pin.ts";
import { dayMs } from "../common/time.ts";
import type { Call } from "../core/call.ts";
import { stateAt } from "../decision/matching.ts";
import { toConsentFacts } from "../decision/terms.ts";
import { ConsentRow } from "../store/entities/consents.ts";
import { SubjectRow } from "../store/entities/subjects.ts";
import { isWithdrawnSinceGiven } from "./overlap.ts";
import { wouldUndoOptOut } from "./restrictions/effect.ts";
import { listHolding } from "./restrictions/store.ts";
import { toConsent } from "./store.ts";

const renewableStates: ConsentState[] = [ConsentState.ACTIVE, ConsentState.EXPIRED];

/** The ids of those stored consents that `renewConsent` could give a later end, so that a page offers no dead end. */
export async function findRenewable(
  em: EntityManager,
  { caller, catalog }: Call,
  consents: Consent[],
  now: number,
): Promise<string[]> {
  const candidates = consents.filter(
    (consent) =>
      renewableStates.includes(stateAt(toConsentFacts(consent), now)) &&
      (caller.kind === "subject" ? caller.subjectId === consent.subjectId : caller.kind !== "partner"),
  );
  if (candidates.length === 0) return [];
  const subjectIds = candidates.map(({ subjectId }) => subjectId);
  const subjects = await em.find(SubjectRow, { id: subjectIds, eraseTime: null }, { fields: ["id", "restrictions"] });
  const holding = new Map(subjects.map((subject) => [subject.id, listHolding(subject, now)]));
  const endedRows = await em.find(ConsentRow, { subjectId: subjectIds, status: { $ne: "given" } });
  const ended = Map.groupBy(endedRows.map(toConsent), ({ subjectId }) => subjectId);

  const pins = new Map<string, Pinned>();
  async function agreementAllows(consent: Consent): Promise<boolean> {
    if (consent.agreementId === "") return true;
    const pinned = pins.get(consent.agreementRevisionId) ?? (await pinAgreement(em, consent, ""));
    pins.set(consent.agreementRevisionId, pinned);
    return isOpen(pinned) && toConsentFacts(consent).end < now + pinned.document.validityDays * dayMs;
  }

  const ids: string[] = [];
  for (const consent of candidates) {
    const restrictions = holding.get(consent.subjectId);
    const isErased = restrictions === undefined;
    if (isErased || wouldUndoOptOut(catalog, restrictions, toConsentFacts(consent), now)) continue;
    if (isWithdrawnSinceGiven(catalog, consent, ended.get(consent.subjectId) ?? [])) continue;
    if (await agreementAllows(consent)) ids.push(consent.id);
  }
  return ids;
}
