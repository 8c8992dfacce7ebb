import { type Consent, ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import { serverNow } from "../common/clock.ts";
import { dayMs, toMs, type Words } from "./words.ts";

export const isLive = ({ state }: Consent): boolean =>
  state === ConsentState.ACTIVE || state === ConsentState.SCHEDULED;

/** How long it was last given for, which is how long a renewal is offered for. */
export function computeValidityMs({ givenTime, effectiveTime, expireTime }: Consent): number {
  return Math.max(toMs(expireTime) - Math.max(toMs(givenTime), toMs(effectiveTime)), dayMs);
}

function endsSoon(consent: Consent): boolean {
  const left = toMs(consent.expireTime) - serverNow();
  return consent.state === ConsentState.ACTIVE && left < Math.min(30 * dayMs, computeValidityMs(consent) / 3);
}

export const isDue = (consent: Consent): boolean => consent.state === ConsentState.EXPIRED || endsSoon(consent);

/** Where a consent stands, for its badge. */
export function describeState(
  consent: Consent,
  { consents: text, date, lastDay }: Words,
): [text: string, tone?: string] {
  const { revocation } = consent;
  const end = lastDay(toMs(consent.expireTime));
  switch (consent.state) {
    case ConsentState.ACTIVE:
      return endsSoon(consent) ? [text.endsSoon(end), "warning"] : [text.until(end), "good"];
    case ConsentState.SCHEDULED:
      return [text.starts(date(toMs(consent.effectiveTime))), "good"];
    case ConsentState.REVOKED:
      return [(revocation?.givenUp ? text.givenUp : text.revoked)(date(toMs(revocation?.time)))];
    case ConsentState.REFUSED:
      return [text.refused(date(toMs(consent.givenTime)))];
    case ConsentState.INVALIDATED:
      return [text.invalidated];
    default:
      return [text.expired(end)];
  }
}
