import type { EntityManager } from "@mikro-orm/postgresql";
import type { AudienceJson } from "../../gen/consentd/v1/entry_pb.ts";
import { Failure, overLimit } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { loadConsents } from "../consents/store.ts";
import { addEntry, type Change } from "../core/change.ts";
import { isLive } from "../decision/matching.ts";
import { toConsentFacts } from "../decision/terms.ts";
import { executeFor } from "../store/bulk.ts";
import { getKeys } from "../store/encryption/entity-manager.ts";
import { hashIdentifier } from "../store/encryption/hashes.ts";
import { IdentifierRow } from "../store/entities/subjects.ts";
import { normalizeIdentifier, normalizePart } from "../subjects/identifier.ts";
import { identifierRef, parseIdentifier, type SubjectRef, toKeys } from "../subjects/ref.ts";
import type { IndividualData } from "./individual-data.ts";

export function toIdentifierKeys(data: IndividualData): SubjectRef[] {
  return (data.identifier ?? []).map(({ system, value }) => `${system}|${value}` as SubjectRef);
}

export function addedKeys(before: IndividualData, after: IndividualData): SubjectRef[] {
  const had = toIdentifierKeys(before);
  const added = toIdentifierKeys(after).filter((key) => !had.includes(key));
  return [...new Set(added.flatMap(toKeys))];
}

/** A new identifier must be well formed in normal form too. One that is stored already stays, whatever it holds. */
export function checkAddedIdentifiers(before: IndividualData, after: IndividualData): void {
  const had = toIdentifierKeys(before);
  for (const [i, { system, value }] of (after.identifier ?? []).entries()) {
    if (had.includes(`${system}|${value}` as SubjectRef)) continue;
    identifierRef(normalizePart(system), normalizePart(value), `individual.identifier[${i}]`);
  }
}

export function identifierTaken(index: number): Failure {
  const field = `individual.identifier[${index}]`;
  return new Failure("ALREADY_EXISTS", `${field}: belongs to another subject`, { field });
}

/** Gives identifiers to stored subjects, and returns those that were someone else's. */
export async function claimIdentifiers(
  em: EntityManager,
  claims: { key: SubjectRef; id: string }[],
): Promise<SubjectRef[]> {
  const hashed = claims.map(({ key, id }) => ({ key: hashIdentifier(getKeys(em), key), id }));
  // In one order everywhere, so that two writes of the same identifiers cannot deadlock.
  const inserted = await executeFor<{ key: string }>(
    em,
    hashed,
    `insert into identifiers (key, subject_id)
     select key, id from json_to_recordset($1::json) claim(key text, id uuid) order by key collate "C"
     on conflict do nothing returning key`,
  );
  const won = new Set(inserted.map(({ key }) => key));
  // The subject may hold the key already, for another spelling.
  const taken = await executeFor<{ key: string }>(
    em,
    hashed.filter(({ key }) => !won.has(key)),
    `select key from json_to_recordset($1::json) claim(key text, id uuid)
     where id is distinct from (select subject_id from identifiers where key = claim.key)`,
  );
  const lost = new Set(taken.map(({ key }) => key));
  return claims.filter((_, i) => lost.has(hashed[i]?.key as string)).map(({ key }) => key);
}

/** What was sent, followed by the stored identifiers of the systems that it does not name. */
export function withOtherIdentifiers(sent: IndividualData, stored: IndividualData): IndividualData {
  const { identifier: given = [] } = sent;
  const named = given.map(({ system }) => normalizePart(system));
  const others = (stored.identifier ?? []).filter(({ system }) => !named.includes(normalizePart(system)));
  if (given.length + others.length > limits.list) throw overLimit("individual.identifier", limits.list, "items");
  return { ...sent, identifier: [...given, ...others] };
}

/** What was sent, with each identifier that is stored in the spelling that it has there. */
export function withStoredSpellings(sent: IndividualData, stored: IndividualData): IndividualData {
  const had = toIdentifierKeys(stored);
  const normal = had.map(normalizeIdentifier);
  const identifier = toIdentifierKeys(sent).map((key, i) => {
    const same = had.includes(key) ? undefined : had[normal.indexOf(normalizeIdentifier(key))];
    return { ...sent.identifier?.[i], ...(parseIdentifier(same ?? key) as { system: string; value: string }) };
  });
  return { ...sent, identifier };
}

/** The partners that may hold an allow for this subject. */
async function loadAudience({ em, now }: Change, subjectId: string): Promise<AudienceJson> {
  const live = (await loadConsents(em, subjectId)).filter((consent) => isLive(toConsentFacts(consent), now));
  return {
    organizationIds: [...new Set(live.flatMap((consent) => consent.organizationIds))],
    organizationTypes: [...new Set(live.flatMap((consent) => consent.organizationTypes))],
    legalBasis: true,
  };
}

/** Makes the identifiers that lead to a subject those of `after`. The subject's row must already be stored. */
export async function updateIdentifiers(
  change: Change,
  subjectId: string,
  before: IndividualData,
  after: IndividualData,
): Promise<void> {
  checkAddedIdentifiers(before, after);
  const [had, has] = [toIdentifierKeys(before).flatMap(toKeys), toIdentifierKeys(after).flatMap(toKeys)];
  const claims = addedKeys(before, after).map((key) => ({ key, id: subjectId }));
  const [taken] = await claimIdentifiers(change.em, claims);
  if (taken !== undefined)
    throw identifierTaken(toIdentifierKeys(after).findIndex((key) => toKeys(key).includes(taken)));

  const removed = had.filter((key) => !has.includes(key));
  if (removed.length === 0) return;
  const hashes = removed.map((key) => hashIdentifier(getKeys(change.em), key));
  await change.em.nativeDelete(IdentifierRow, { subjectId, key: { $in: hashes } });
  const audience = await loadAudience(change, subjectId);
  addEntry(change, {
    target: { type: "individual", id: subjectId },
    subjectId,
    eventType: "EVENT_TYPE_IDENTIFIER_MOVED",
    audience,
  });
}
