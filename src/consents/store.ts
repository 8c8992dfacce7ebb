import { create, fromJson, type JsonValue, toJson } from "@bufbuild/protobuf";
import type { ObjectQuery } from "@mikro-orm/core";
import type { EntityManager } from "@mikro-orm/postgresql";
import { type Consent, type ConsentJson, ConsentSchema, ConsentState } from "../../gen/consentd/v1/consent_pb.ts";
import type { EventTypeJson } from "../../gen/consentd/v1/event_pb.ts";
import { addRevision, type Revised } from "../agreements/revisions.ts";
import { formatScopes } from "../catalog/oauth-scopes.ts";
import { notFound } from "../common/errors.ts";
import { toMs } from "../common/time.ts";
import { formatEtag, uuid, validate } from "../common/validate.ts";
import { addEntry, type Change } from "../core/change.ts";
import { parseStatus, type Terms } from "../decision/facts.ts";
import { isRefusal, toConsentFacts } from "../decision/terms.ts";
import { findNoKind } from "../ledger/noes.ts";
import { ConsentRequestRow } from "../store/entities/consent-requests.ts";
import { ConsentRow } from "../store/entities/consents.ts";
import type { SubjectRow } from "../store/entities/subjects.ts";
import { lockSubjectById, saveVersion, type Versioned } from "../subjects/store.ts";
import { deriveRecordId } from "./consent-records/id.ts";
import { findConsentDelegateId } from "./delegates.ts";

/** A stored consent has a `state` only if it is a refusal; `toConsentView` reads the others off the clock. */
export function toConsent(row: Pick<ConsentRow, "body" | "status">): Consent {
  const consent = fromJson(ConsentSchema, row.body as JsonValue, { ignoreUnknownFields: true });
  // The gate reads the column. Where that is unknown, nothing may show the consent as given, or save it as such.
  if (parseStatus(row.status) !== row.status) consent.state = ConsentState.REVOKED;
  return consent;
}

/** The values of the `recipients` column. */
export function recipientKeys({ organizationIds, organizationTypes }: Omit<Terms, "permissions">): string[] {
  return [...organizationIds.map((id) => `org:${id}`), ...organizationTypes.map((type) => `type:${type}`)];
}

export async function findConsent(em: EntityManager, id: string, field = "id"): Promise<Consent> {
  const row = await em.findOne(ConsentRow, { id: validate(uuid, id, field) });
  if (!row) throw notFound(field, "consent");
  return toConsent(row);
}

export async function loadConsents(
  em: EntityManager,
  subjectId: string,
  which: ObjectQuery<ConsentRow> = {},
): Promise<Consent[]> {
  const rows = await em.find(ConsentRow, { ...which, subjectId }, { orderBy: { sequence: "asc" } });
  return rows.map(toConsent);
}

/** A consent is locked through its subject, and read again once the lock is held. */
export async function lockConsent(em: EntityManager, id: string): Promise<{ consent: Consent; subject: SubjectRow }> {
  const subject = (await lockSubjectById(em, (await findConsent(em, id)).subjectId)) as SubjectRow;
  return { subject, consent: await findConsent(em, id) };
}

/** Takes a consent to its next revision, and its subject to their next version. Returns what is to be stored. */
export function revise(
  subject: Versioned,
  consent: Consent,
): { columns: Omit<ConsentRow, "id" | "sequence" | "personal">; revised: Revised } {
  consent.revision++;
  consent.etag = formatEtag(consent.revision);
  subject.version++;
  if (consent.agreementRevisionId) consent.consentRecordId = deriveRecordId(subject.id, consent.agreementRevisionId);

  const facts = toConsentFacts(consent);
  const body = toJson(ConsentSchema, consent);
  const columns = {
    subjectId: subject.id,
    delegateId: findConsentDelegateId(consent) ?? null,
    agreementId: consent.agreementId || null,
    recordId: consent.consentRecordId || null,
    recipients: recipientKeys(consent),
    status: facts.status,
    startTime: new Date(facts.start),
    endTime: new Date(facts.end),
    expireTime: new Date(toMs(consent.expireTime) ?? facts.end),
    terms: JSON.stringify(facts.terms),
    body,
  };
  return {
    columns,
    revised: { objectType: "consent", objectId: consent.id, number: consent.revision, data: body, subject },
  };
}

async function findRequester(em: EntityManager, { consentRequestId: id }: Consent): Promise<string | undefined> {
  if (id === "") return undefined;
  return (await em.findOne(ConsentRequestRow, { id }, { fields: ["clientId"] }))?.clientId;
}

/** How a consent is written: its row, its next revision, the subject's version and the event, together. */
export async function saveConsent(
  change: Change,
  subject: SubjectRow,
  consent: Consent,
  eventType: EventTypeJson,
): Promise<void> {
  const { id } = consent;
  const { columns, revised } = revise(subject, consent);
  if (consent.revision === 1) await change.em.insert(ConsentRow, { id, ...columns });
  else await change.em.nativeUpdate(ConsentRow, { id }, columns);
  await saveVersion(change.em, subject);
  const { hash } = await addRevision(change, revised);
  recordRevision(change, consent, hash, eventType, await findRequester(change.em, consent));
}

/** The ids, codes and times from which a no can be made again in a database that never had the consent. */
function toConsentTerms(change: Change, consent: Consent): ConsentJson {
  const { organizationIds, organizationTypes, permissions, state, agreementId, agreementRevisionId } = consent;
  // The placeholder stands for the entry's own time.
  const [givenTime, effectiveTime, expireTime] = [consent.givenTime, consent.effectiveTime, consent.expireTime].map(
    (time) => (time === change.stamps.placeholder?.time ? undefined : time),
  );
  const revocation = consent.revocation?.givenUp ? { givenUp: true } : undefined;
  const terms = { organizationIds, organizationTypes, permissions, state, agreementId, agreementRevisionId };
  return toJson(ConsentSchema, create(ConsentSchema, { ...terms, givenTime, effectiveTime, expireTime, revocation }));
}

export function recordRevision(
  change: Change,
  consent: Consent,
  hash: string,
  eventType: EventTypeJson,
  requesterId?: string,
): void {
  const { id, subjectId, organizationIds, organizationTypes } = consent;
  // Partners are never told who refused. Later events name the subject, and narrow no access, so they hear none.
  const recipients = organizationIds.length > 0 ? { organizationIds } : { organizationTypes };
  const audience = isRefusal(consent) && consent.revision > 1 ? {} : recipients;
  const scopes = formatScopes(change.catalog, consent.permissions);
  addEntry(change, {
    target: { type: "consent", id, revisionHash: hash, clientId: requesterId, scopes },
    subjectId,
    consentIds: [id],
    eventType,
    audience,
    consentTerms: findNoKind({ call: change.name, eventType }) && toConsentTerms(change, consent),
  });
}
