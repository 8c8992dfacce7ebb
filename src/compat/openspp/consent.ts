import { create } from "@bufbuild/protobuf";
import type { Timestamp } from "@bufbuild/protobuf/wkt";
import { z } from "zod";
import {
  CollectionMethod,
  CollectionMethodSchema,
  type Consent,
  ConsentSchema,
  ConsentState,
  ConsentStateSchema,
  type Ending,
  type Evidence,
} from "../../../gen/consentd/v1/consent_pb.ts";
import { invalid } from "../../common/errors.ts";
import { formatDay, lastDayBefore, parseRefusalTime, parseTime, toMs, toTimestamp } from "../../common/time.ts";
import { formatIso, wordFor } from "../values.ts";
import { toSubject } from "./identifiers.ts";
import { ignored, optional, parse, text } from "./input.ts";
import { scopeShape, toPermission, toScopes } from "./scopes.ts";

/** What a reference names, if it is to this type of resource. */
export function referredTo(type: string, reference: string): string | undefined {
  return reference.startsWith(`${type}/`) ? reference.slice(type.length + 1) || undefined : undefined;
}

const reference = z.object({ reference: z.string() }).transform((sent) => sent.reference);

// Strict, since a misspelt `expiryDate` that was passed over would give a longer consent than the person did.
const shape = z.strictObject({
  resourceType: optional(z.literal("Consent")),
  id: ignored,
  status: optional(z.enum(["active", "refused"])),
  registrant: reference,
  grantee: reference,
  scope: z.array(scopeShape).min(1, "needs at least one item"),
  purpose: text,
  effectiveDate: text,
  expiryDate: text,
  collectionMethod: optional(z.enum(["written", "verbal", "electronic", "implied", "biometric"])),
  evidence: optional(
    z.strictObject({ description: text, reference: text, timestamp: text, ipAddress: text, userAgent: text }),
  ),
});

/** The arguments of CreateConsent. */
export function parseConsent(body: unknown, timeZone: string, now: number): { consent: Consent; grantee: string } {
  const sent = parse(shape, body);
  const subject = referredTo("Individual", sent.registrant);
  if (!subject) throw invalid("registrant.reference", 'must be "Individual/system|value"');
  const grantee = referredTo("Organization", sent.grantee);
  const type = referredTo("OrganizationType", sent.grantee);
  if (!grantee && !type) throw invalid("grantee.reference", 'must be "Organization/id" or "OrganizationType/id"');

  const at = (field: string, written: string | undefined, edge: "start" | "end"): Timestamp | undefined =>
    written ? toTimestamp(parseTime(field, written, edge, timeZone)) : undefined;
  const decidedAt = (field: string, written: string | undefined): Timestamp | undefined =>
    written && sent.status === "refused"
      ? toTimestamp(parseRefusalTime(field, written, timeZone, now))
      : at(field, written, "start");
  const signed = at("evidence.timestamp", sent.evidence?.timestamp, "start");
  const consent = create(ConsentSchema, {
    subject: toSubject(subject),
    organizationTypes: type ? [type] : [],
    permissions: sent.scope.map((scope, i) => toPermission(scope, sent.purpose, `scope[${i}]`)),
    state: sent.status === "refused" ? ConsentState.REFUSED : undefined,
    // So that a form which was signed before a withdrawal cannot undo it.
    givenTime: decidedAt("evidence.timestamp", sent.evidence?.timestamp),
    effectiveTime: decidedAt("effectiveDate", sent.effectiveDate),
    expireTime: at("expiryDate", sent.expiryDate, "end"),
    collectionMethod: CollectionMethod[sent.collectionMethod?.toUpperCase() as keyof typeof CollectionMethod],
    evidence: sent.evidence && { ...sent.evidence, time: signed },
  });
  return { consent, grantee: grantee ?? "" };
}

function formatTime(time: Timestamp | undefined): string | undefined {
  return time && formatIso(time).replace(/\.\d+Z$/, "Z");
}

function toEvidence({ description, reference, time, ipAddress, userAgent }: Evidence): object {
  const fields = { description, reference, timestamp: formatTime(time), ipAddress, userAgent };
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value));
}

function toRevocation({ time, actor, actorName, reason }: Ending): object {
  const user = actor?.staffId || actor?.clientId;
  // A subject who acts may be the registrant or their delegate, and the record does not say which.
  const bySubject = actor?.subject ? { display: "The registrant or their delegate" } : undefined;
  const revokedBy = user ? { reference: `User/${user}`, display: actorName || user } : bySubject;
  return { revokedDate: formatTime(time), revokedBy, revocationReason: reason || undefined };
}

/** `subject` is how the caller named the registrant. No identifier that it did not supply is ever shown. */
export function toConsentResource(consent: Consent, timeZone: string, subject: string = consent.subject): object {
  const grantees = [
    ...consent.organizationIds.map((id) => ({
      reference: `Organization/${id}`,
      display: Object.hasOwn(consent.organizationNames, id) ? consent.organizationNames[id] : id,
    })),
    ...consent.organizationTypes.map((id) => ({ reference: `OrganizationType/${id}`, display: id })),
  ];
  const { effectiveTime, expireTime, collectionMethod, evidence, revocation, state } = consent;
  const { scope, purpose } = toScopes(consent.permissions);
  return {
    resourceType: "Consent",
    id: consent.id,
    status: wordFor(ConsentStateSchema, state),
    registrant: subject ? { reference: `Individual/${subject}` } : undefined,
    grantee: grantees[0],
    grantees: grantees.length > 1 ? grantees : undefined,
    scope,
    effectiveDate: effectiveTime && formatDay(toMs(effectiveTime), timeZone),
    expiryDate: expireTime && state !== ConsentState.REFUSED ? lastDayBefore(toMs(expireTime), timeZone) : undefined,
    purpose,
    collectionMethod: collectionMethod ? wordFor(CollectionMethodSchema, collectionMethod) : undefined,
    evidence: evidence && toEvidence(evidence),
    ...(revocation && toRevocation(revocation)),
  };
}
