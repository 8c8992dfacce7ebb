import type { EntityManager } from "@mikro-orm/postgresql";
import { Failure, notFound, notPermitted } from "../../common/errors.ts";
import type { Call } from "../../core/call.ts";
import type { Core } from "../../core/core.ts";
import type { SubjectRef } from "../../subjects/ref.ts";
import { findSubjectId } from "../../subjects/store.ts";

/** Whoever issued a sign-in link can follow it, so it must not let them destroy what they could not by asking. */
export function isBarredByIssuer({ caller }: Call): boolean {
  return caller.kind === "subject" && !!caller.issuer && !caller.issuer.scopes.includes("registry:write");
}

export function needsReview({ selfErasure }: Core, { caller }: Call): boolean {
  return caller.kind === "subject" && selfErasure === "reviewed";
}

export function checkMayErase(core: Core, call: Call): void {
  if (call.caller.kind === "partner") throw notPermitted("only a controller or the subject may erase");
  if (needsReview(core, call)) {
    const message =
      "nothing was erased, because the controller reviews each erasure; ask for it in the portal, or with CreateRightsRequest";
    throw new Failure("ERASURE_NEEDS_REVIEW", message);
  }
  if (isBarredByIssuer(call)) {
    throw notPermitted("the issuer of this sign-in link may not erase people; ask the controller to do it");
  }
}

/** To a signed-in subject, anyone else looks like nobody. */
export async function erasableId(em: EntityManager, { caller }: Call, ref: SubjectRef): Promise<string> {
  const id = await findSubjectId(em, ref);
  if (id === undefined || (caller.kind === "subject" && caller.subjectId !== id)) throw notFound("subject", "subject");
  return id;
}
