import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import type { ImportedConsent } from "../../../gen/consentd/v1/import_pb.ts";
import { Failure } from "../../common/errors.ts";
import { toMs } from "../../common/time.ts";
import { isRefusal } from "../../decision/terms.ts";

/** An erasure took the withdrawals and opt-outs that would bar an old form, so the person's return bars it instead. */
export function checkGivenAfterReturn(row: ImportedConsent, consent: Consent, returnTime: number | undefined): void {
  if (returnTime === undefined || isRefusal(consent)) return;
  const isDated = row.givenDate !== "" || row.consent?.givenTime !== undefined;
  if (isDated && (toMs(consent.givenTime) as number) >= returnTime) return;
  const field = "consent.given_time";
  const message = `${field}: must be after this person was enrolled again, since they were erased before`;
  throw new Failure("CONSENT_WITHDRAWN", message, { field });
}
