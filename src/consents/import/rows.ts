import type { Timestamp } from "@bufbuild/protobuf/wkt";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import type { ImportedConsent } from "../../../gen/consentd/v1/import_pb.ts";
import { type Pinned, pinAgreement } from "../../agreements/pin.ts";
import { withGrantee } from "../../catalog/recipients.ts";
import { invalid } from "../../common/errors.ts";
import { parseRefusalTime, parseTime, toTimestamp } from "../../common/time.ts";
import { required } from "../../common/validate.ts";
import type { Change } from "../../core/change.ts";
import { isRefusal } from "../../decision/terms.ts";
import { checkFirstDay, prepareConsent } from "../prepare.ts";

function withDates(row: ImportedConsent, timeZone: string, now: number): Consent {
  const sent = required(row.consent, "consent");
  function readTime(name: "given" | "effective" | "expire"): Timestamp | undefined {
    const [date, time] = [row[`${name}Date`], sent[`${name}Time`]];
    if (date === "") return time;
    if (time) throw invalid(`${name}_date`, `set either this or consent.${name}_time, and not both`);
    if (isRefusal(sent)) return toTimestamp(parseRefusalTime(`${name}_date`, date, timeZone, now));
    return toTimestamp(parseTime(`${name}_date`, date, name === "expire" ? "end" : "start", timeZone));
  }
  return {
    ...sent,
    givenTime: readTime("given"),
    effectiveTime: readTime("effective"),
    expireTime: readTime("expire"),
  };
}

/** Prepares rows as `createConsent` does its request. Each agreement is read once. */
export function preparerFor(change: Change, timeZone: string): (row: ImportedConsent) => Promise<Consent> {
  const pins = new Map<string, Promise<Pinned>>();
  function pin(sent: Consent): Promise<Pinned> {
    const key = JSON.stringify([sent.agreementId, sent.agreementRevisionId, sent.agreementRevisionHash]);
    const pinned = pins.get(key) ?? pinAgreement(change.em, sent, "consent.");
    pins.set(key, pinned);
    return pinned;
  }
  return async (row) => {
    const sent = withGrantee(change.catalog, withDates(row, timeZone, change.now), row.grantee);
    const consent = prepareConsent(change, sent, change.now, "consent", sent.agreementId ? await pin(sent) : undefined);
    checkFirstDay(sent, timeZone);
    return consent;
  };
}
