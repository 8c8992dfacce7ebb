import { create, fromJson } from "@bufbuild/protobuf";
import { ActorSchema, Operation } from "../../../gen/consentd/v1/access_pb.ts";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { type Restriction, RestrictionKind, RestrictionSchema } from "../../../gen/consentd/v1/restriction_pb.ts";
import { deriveId } from "../../common/derived-id.ts";
import { Failure, notPermitted } from "../../common/errors.ts";
import { toMs } from "../../common/time.ts";
import { type Caller, isClient, toActor } from "../../core/caller.ts";
import type { Change } from "../../core/change.ts";
import type { ConsentFacts } from "../../decision/facts.ts";
import { listUses } from "../../decision/restrictions.ts";
import { toConsentFacts } from "../../decision/terms.ts";
import type { SubjectRow } from "../../store/entities/subjects.ts";
import { loadConsents } from "../store.ts";
import { listAccess, stillGives } from "./effect.ts";
import { placeRestriction } from "./place.ts";

/** `stop_access` needs what CreateRestriction needs. */
export function checkMayStopAccess(caller: Caller): void {
  if (caller.kind === "partner")
    throw notPermitted("stop_access: only the subject, or a controller, may place an opt-out");
  const scope = "consent:revoke";
  if (isClient(caller) && !caller.scopes.includes(scope)) {
    throw new Failure("INSUFFICIENT_SCOPE", `stop_access: needs a token with the scope ${scope}`, { scope });
  }
}

/** Derived, so that a retry finds a refusal's opt-outs, and an import never places one twice. */
export function deriveOptOutId(refusalId: string, resourceType: string): string {
  return deriveId(`opt-out ${refusalId} ${resourceType}`);
}

/**
 * A refusal's opt-outs: one for each resource type, since a single one would cover every purpose on every type. Only
 * one with no purposes covers providing, and it stops all reading of that type too. So it is used only where one of
 * the `live` consents, given before the refusal, lets the recipient provide.
 */
export function toOptOuts({ catalog, caller, now }: Change, refusal: Consent, live: ConsentFacts[]): Restriction[] {
  const { subjectId: subject, organizationIds, organizationTypes, givenTime, evidence } = refusal;
  // An opt-out that names nobody would cover everyone.
  if (organizationIds.length + organizationTypes.length === 0) return [];
  const refused = toConsentFacts(refusal);
  const earlier = live.filter(({ given = 0 }) => given <= (toMs(givenTime) ?? now));
  return [...Map.groupBy(listUses(refused), (use) => use.resourceType)].flatMap(([resourceType, uses]) => {
    const providing = uses.filter(({ operation }) => operation === Operation.PROVIDE);
    const purposes = new Set(uses.filter((use) => !providing.includes(use)).map(({ purpose }) => purpose));
    const stopsProviding =
      providing.length > 0 &&
      earlier.some((one) => stillGives(listAccess(catalog, [], one, now), refused.terms, providing));
    if (!stopsProviding && purposes.size === 0) return [];
    return create(RestrictionSchema, {
      id: deriveOptOutId(refusal.id, resourceType),
      subject,
      kind: RestrictionKind.OPT_OUT,
      organizationIds,
      organizationTypes,
      resourceTypes: [resourceType],
      purposes: stopsProviding ? [] : [...purposes],
      givenTime,
      evidence,
      creator: fromJson(ActorSchema, toActor(caller)),
    });
  });
}

/** Places the opt-outs of a refusal for its locked subject. */
export async function placeOptOuts(change: Change, subject: SubjectRow, refusal: Consent): Promise<void> {
  const live = await loadConsents(change.em, subject.id, { status: "given", endTime: { $gt: new Date(change.now) } });
  for (const optOut of toOptOuts(change, refusal, live.map(toConsentFacts))) {
    await placeRestriction(change, subject, optOut);
  }
}
