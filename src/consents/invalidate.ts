import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import type { InvalidateConsentRequest } from "../../gen/consentd/v1/lifecycle_pb.ts";
import { illegalState } from "../common/errors.ts";
import { checkEtag, longText, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import { runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { readConsent } from "./read.ts";
import { createEnding } from "./revoke.ts";
import { lockConsent, saveConsent } from "./store.ts";

export async function invalidateConsent(
  core: Core,
  call: Call,
  request: InvalidateConsentRequest,
): Promise<{ consent: Consent; position: bigint }> {
  validate(longText.min(1), request.reason, "reason");
  const { result, position } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const { consent, subject } = await lockConsent(change.em, request.id);
    checkEtag(request.etag, consent.etag, "etag");
    if (consent.invalidation) throw illegalState("consent", "invalidated", "it already counts for nothing");
    // The reason would be free text about someone who has been forgotten.
    if (subject.eraseTime) throw illegalState("subject", "erased", "their consents are history, and cannot change");
    consent.invalidation = createEnding(change, consent, request.reason);
    await saveConsent(change, subject, consent, "EVENT_TYPE_CONSENT_INVALIDATED");
    return { id: consent.id };
  });
  return { consent: await readConsent(core, call, result.id), position: BigInt(position) };
}
