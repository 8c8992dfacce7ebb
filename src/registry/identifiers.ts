import type { EntityManager } from "@mikro-orm/postgresql";
import type { AudienceJson } from "../../gen/consentd/v1/entry_pb.ts";
import { type Change, record } from "../access/change.ts";
import type { SubjectRef } from "../access/subject-ref.ts";
import { Failure, overLimit } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { consentsOfSubject } from "../consents/store.ts";
import { isLive } from "../decision/matching.ts";
import { grantOf } from "../decision/terms.ts";
import { executeFor } from "../store/bulk.ts";
import { IdentifierRow } from "../store/entities/subjects.ts";
import type { IndividualData } from "./individual-data.ts";

export function keysOf(data: IndividualData): SubjectRef[] {
  return (data.identifier ?? []).map(({ system, value }) => `${system}|${value}` as SubjectRef);
}

export function addedKeys(before: IndividualData, after: IndividualData): SubjectRef[] {
  const had = keysOf(before);
  return keysOf(after).filter((key) => !had.includes(key));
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
  // In one order everywhere, so that two writes of the same identifiers cannot deadlock.
  const inserted = await executeFor<{ key: string }>(
    em,
    claims,
    `insert into identifiers (key, subject_id)
     select key, id from json_to_recordset($1::json) claim(key text, id uuid) order by key collate "C"
     on conflict do nothing returning key`,
  );
  const won = new Set(inserted.map(({ key }) => key));
  return claims.map(({ key }) => key).filter((key) => !won.has(key));
}

/** What was sent, followed by the stored identifiers of the systems that it does not name. */
export function withOtherIdentifiers(sent: IndividualData, stored: IndividualData): IndividualData {
  const { identifier: given = [] } = sent;
  const others = (stored.identifier ?? []).filter(({ system }) => !given.some((one) => one.system === system));
  if (given.length + others.length > limits.list) throw overLimit("individual.identifier", limits.list, "items");
  return { ...sent, identifier: [...given, ...others] };
}

/** The partners that may hold an allow for this subject. */
async function audienceOf({ em, now }: Change, subjectId: string): Promise<AudienceJson> {
  const live = (await consentsOfSubject(em, subjectId)).filter((consent) => isLive(grantOf(consent), now));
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
  const [had, has] = [keysOf(before), keysOf(after)];
  const claims = addedKeys(before, after).map((key) => ({ key, id: subjectId }));
  const [taken] = await claimIdentifiers(change.em, claims);
  if (taken !== undefined) throw identifierTaken(has.indexOf(taken));

  const removed = had.filter((key) => !has.includes(key));
  if (removed.length === 0) return;
  await change.em.nativeDelete(IdentifierRow, { key: { $in: removed } });
  const audience = await audienceOf(change, subjectId);
  record(change, {
    target: { type: "individual", id: subjectId },
    subjectId,
    eventType: "EVENT_TYPE_IDENTIFIER_MOVED",
    audience,
  });
}
