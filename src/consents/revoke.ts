import { create, fromJson } from "@bufbuild/protobuf";
import { ActorSchema } from "../../gen/consentd/v1/access_pb.ts";
import { type Consent, type Ending, EndingSchema } from "../../gen/consentd/v1/consent_pb.ts";
import type { RevokeConsentRequest } from "../../gen/consentd/v1/consent_service_pb.ts";
import { illegalState, notPermitted } from "../common/errors.ts";
import { checkEtag, longText, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import { toActor } from "../core/caller.ts";
import { type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { entryTime } from "../core/entry-time.ts";
import { toConsentFacts } from "../decision/terms.ts";
import { positionOfConsentEvent } from "../ledger/entries.ts";
import type { SubjectRow } from "../store/entities/subjects.ts";
import { loadRemainingIds } from "./consequences.ts";
import { namesAlone } from "./create.ts";
import { findConsent, lockConsent, saveConsent } from "./store.ts";
import { checkMaySee, toConsentView } from "./view.ts";

export function createEnding(change: Change, { id }: Consent, reason: string): Ending {
  const { caller } = change;
  const time = entryTime(change, "consent", id);
  const actor = fromJson(ActorSchema, toActor(caller));
  return create(EndingSchema, { time, actor, reason, givenUp: caller.kind === "partner" });
}

/** Revokes a given consent of a locked subject. An expired one can be revoked too, which stops it being renewed. */
export async function markRevoked(
  change: Change,
  subject: SubjectRow,
  consent: Consent,
  reason: string,
): Promise<void> {
  consent.revocation = createEnding(change, consent, reason);
  await saveConsent(change, subject, consent, "EVENT_TYPE_CONSENT_REVOKED");
}

async function revoke(change: Change, request: RevokeConsentRequest): Promise<{ id: string }> {
  const { caller } = change;
  const { consent, subject } = await lockConsent(change.em, request.id);
  checkMaySee(caller, consent);
  if (caller.kind === "partner" && !namesAlone(consent, caller)) {
    throw notPermitted("a recipient may give up only a consent that names it alone");
  }
  const { status } = toConsentFacts(consent);
  if (status === "revoked") return { id: consent.id };
  checkEtag(request.etag, consent.etag, "etag");
  if (status !== "given") throw illegalState("consent", status, "it gives no access, so there is nothing to revoke");
  await markRevoked(change, subject, consent, request.reason);
  return { id: consent.id };
}

export async function revokeConsent(
  core: Core,
  call: Call,
  request: RevokeConsentRequest,
): Promise<{ consent: Consent; position: bigint; remainingConsentIds: string[] }> {
  validate(longText, request.reason, "reason");
  const changed = await runChange(core, call, { request, stores: "id" }, (change) => revoke(change, request));

  const em = core.database.em();
  const consent = await findConsent(em, changed.result.id);
  const now = core.clock.now();
  const position = changed.position || (await positionOfConsentEvent(em, consent.id, "EVENT_TYPE_CONSENT_REVOKED"));
  return {
    consent: toConsentView(call, consent, now),
    position: BigInt(position),
    remainingConsentIds: await loadRemainingIds(core, call, consent, now),
  };
}
