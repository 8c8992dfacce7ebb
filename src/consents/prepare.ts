import { randomUUID } from "node:crypto";
import { create, fromJson } from "@bufbuild/protobuf";
import { z } from "zod";
import { ActorSchema } from "../../gen/consentd/v1/access_pb.ts";
import type { Agreement } from "../../gen/consentd/v1/agreement_pb.ts";
import {
  CollectionMethodSchema,
  type Consent,
  ConsentSchema,
  ConsentState,
  RelationshipSchema,
} from "../../gen/consentd/v1/consent_pb.ts";
import { checkOpen, type Pinned } from "../agreements/pin.ts";
import { checkWithinAgreement } from "../agreements/within.ts";
import { lockPermissions } from "../catalog/permissions.ts";
import { parseRecipients } from "../catalog/recipients.ts";
import { invalid } from "../common/errors.ts";
import { dayMs, formatDay, toMs, toTimestamp } from "../common/time.ts";
import { enumOf, listOf, longText, shortText, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import { toActor } from "../core/caller.ts";

const defaultValidityMs = 365 * dayMs;
const lastInstant = Date.UTC(9999, 11, 31, 23, 59, 59, 999);
/** A caller's clock may run this far ahead of the database's. */
const clockSkewMs = 60_000;

export const evidenceShape = z.object({
  description: longText,
  reference: longText,
  ipAddress: shortText,
  userAgent: longText,
});

export const delegateShape = z
  .object({
    relationship: enumOf(RelationshipSchema).refine((value) => value !== 0, "is required"),
    name: shortText,
    subject: z.string(),
    subjectName: shortText,
    evidence: evidenceShape.refine(
      (evidence) => evidence.description || evidence.reference,
      "needs a description or a reference",
    ),
  })
  .refine((delegate) => delegate.name || delegate.subject, "needs a name or a subject");

const shape = z.object({
  organizationIds: listOf(z.string()),
  organizationTypes: listOf(z.string()),
  state: z.literal(
    [ConsentState.UNSPECIFIED, ConsentState.ACTIVE, ConsentState.REFUSED],
    "can only be left out, or be CONSENT_STATE_REFUSED",
  ),
  collectionMethod: enumOf(CollectionMethodSchema),
  evidence: evidenceShape.optional(),
  delegate: delegateShape.optional(),
  usageStatement: longText,
});

/** A time at which something was decided. A future one would slip past the rule on late paperwork. */
export function pastInstant(ms: number | undefined, now: number, field: string): number {
  if (ms !== undefined && ms > now + clockSkewMs) throw invalid(field, "cannot be in the future");
  return Math.min(ms ?? now, now);
}

/** Nobody has agreed to the days before their decision. With no `given_time`, that day is not known. */
export function checkFirstDay({ state, givenTime, effectiveTime }: Consent, timeZone: string): void {
  if (state === ConsentState.REFUSED || !givenTime || !effectiveTime) return;
  const [given, start] = [toMs(givenTime), toMs(effectiveTime)];
  if (start < given && formatDay(start, timeZone) !== formatDay(given, timeZone)) {
    throw invalid("consent.effective_time", "cannot be before the day of the decision");
  }
}

/** How long a consent or a renewal runs unless it says. */
export function computeValidityMs(agreement: Agreement | undefined): number {
  return agreement ? agreement.validityDays * dayMs : defaultValidityMs;
}

function resolveTimes(
  sent: Consent,
  validityMs: number,
  now: number,
  field: string,
): Pick<Consent, "givenTime" | "effectiveTime" | "expireTime"> {
  const given = pastInstant(toMs(sent.givenTime), now, `${field}.given_time`);
  let start = toMs(sent.effectiveTime) ?? given;
  let end = toMs(sent.expireTime) ?? Math.min(start + validityMs, lastInstant);
  if (sent.state === ConsentState.REFUSED) {
    start = pastInstant(start, now, `${field}.effective_time`);
    end = start;
  } else if (end <= start) {
    throw invalid(
      `${field}.expire_time`,
      `must be after effective_time${sent.effectiveTime ? "" : ", which defaults to when it was given"}`,
    );
  }
  return { givenTime: toTimestamp(given), effectiveTime: toTimestamp(start), expireTime: toTimestamp(end) };
}

/**
 * Checks a consent as it was sent, and returns it with its terms locked and its defaults filled in. It has no subject
 * yet. `pinned` is the agreement that it is given under, from `pinAgreement`.
 */
export function prepareConsent(
  { catalog, caller }: Call,
  sent: Consent,
  now: number,
  field = "consent",
  pinned?: Pinned,
): Consent {
  validate(shape, sent, field);
  const agreement = pinned?.document;
  if (!agreement && (sent.agreementId || sent.agreementRevisionId || sent.agreementRevisionHash)) {
    throw invalid(`${field}.agreement_id`, sent.agreementId ? "cannot be set here" : "is required with a revision");
  }
  if (pinned && sent.state !== ConsentState.REFUSED) checkOpen(pinned);
  const namesRecipients = sent.organizationIds.length + sent.organizationTypes.length > 0;
  const recipients = parseRecipients(catalog, namesRecipients ? sent : (agreement ?? sent), field, !agreement);
  if (sent.permissions.length === 0 && !agreement)
    throw invalid(`${field}.permissions`, "a consent needs a permission or an agreement");
  const permissions = lockPermissions(catalog, sent.permissions, `${field}.permissions`, "consent");
  const consent = create(ConsentSchema, {
    id: randomUUID(),
    ...recipients,
    permissions: permissions.length > 0 ? permissions : agreement?.permissions,
    state: sent.state === ConsentState.REFUSED ? sent.state : ConsentState.UNSPECIFIED,
    ...resolveTimes(sent, computeValidityMs(agreement), now, field),
    collectionMethod: sent.collectionMethod,
    evidence: sent.evidence,
    delegate: sent.delegate && { ...sent.delegate },
    usageStatement: sent.usageStatement,
    creator: fromJson(ActorSchema, toActor(caller)),
    createTime: toTimestamp(now),
    agreementId: agreement?.id,
    agreementRevisionId: pinned?.revision.id,
    agreementRevisionHash: pinned?.revision.hash,
  });
  if (agreement) checkWithinAgreement(catalog, agreement, consent, field);
  return consent;
}
