import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import type { RestrictionFacts } from "../decision/facts.ts";
import { listUses } from "../decision/restrictions.ts";
import { toConsentFacts } from "../decision/terms.ts";
import { SubjectRow } from "../store/entities/subjects.ts";
import { shareRecipient } from "./overlap.ts";
import { findHoldingBack, listAccess, stillGives } from "./restrictions/effect.ts";
import { deriveOptOutId } from "./restrictions/refusals.ts";
import { listHolding } from "./restrictions/store.ts";
import { findConsent, loadConsents } from "./store.ts";
import { maySee } from "./view.ts";

/** What a reply says beside the yes or no that was recorded. */
export interface Consequences {
  restrictionIds?: string[];
  remainingConsentIds?: string[];
  placedRestrictionIds?: string[];
}

async function loadHolding(core: Core, id: string, now: number): Promise<RestrictionFacts[]> {
  const subject = await core.database.em().findOne(SubjectRow, { id }, { fields: ["restrictions"] });
  return subject ? listHolding(subject, now) : [];
}

async function loadVisibleLive(core: Core, { caller }: Call, subjectId: string, now: number): Promise<Consent[]> {
  const live = await loadConsents(core.database.em(), subjectId, { status: "given", endTime: { $gt: new Date(now) } });
  return live.filter((consent) => maySee(caller, consent));
}

/** `view` is the consent or refusal as the caller sees it. This is read after the commit, so a retry gets it too. */
export async function loadConsequences(core: Core, call: Call, view: Consent | undefined): Promise<Consequences> {
  if (!view) return {};
  const { caller, catalog } = call;
  const [facts, now] = [toConsentFacts(view), core.clock.now()];
  if (facts.status === "given") {
    if (caller.kind === "partner") return {};
    return { restrictionIds: findHoldingBack(catalog, await loadHolding(core, view.subjectId, now), facts, now) };
  }
  // A partner's view of a refusal names no subject.
  const subjectId = view.subjectId || (await findConsent(core.database.em(), view.id)).subjectId;
  const [holding, refused] = [await loadHolding(core, subjectId, now), listUses(facts)];
  const remaining = (await loadVisibleLive(core, call, subjectId, now)).filter((other) =>
    stillGives(listAccess(catalog, holding, toConsentFacts(other), now), facts.terms, refused),
  );
  const own = new Set(refused.map(({ resourceType }) => deriveOptOutId(view.id, resourceType)));
  return {
    remainingConsentIds: remaining.map(({ id }) => id),
    placedRestrictionIds: holding.map(({ id }) => id).filter((id) => own.has(id) && caller.kind !== "partner"),
  };
}

/** The consents that still let in a recipient of a revoked one, for anything. */
export async function loadRemainingIds(core: Core, call: Call, revoked: Consent, now: number): Promise<string[]> {
  const holding = await loadHolding(core, revoked.subjectId, now);
  const { terms } = toConsentFacts(revoked);
  const remaining = (await loadVisibleLive(core, call, revoked.subjectId, now)).filter((other) =>
    other.permissions.length === 0
      ? shareRecipient(call.catalog, revoked, other)
      : stillGives(listAccess(call.catalog, holding, toConsentFacts(other), now), terms),
  );
  return remaining.map(({ id }) => id);
}
