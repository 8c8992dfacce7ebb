import type { AudienceJson } from "../../gen/consentd/v1/entry_pb.ts";
import { type Change, record } from "../access/change.ts";
import { Failure, overLimit } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { consentsOfSubject } from "../consents/store.ts";
import { isLive } from "../decision/matching.ts";
import { grantOf } from "../decision/terms.ts";
import { IdentifierRow } from "../store/entities/subjects.ts";
import type { IndividualData } from "./individual-data.ts";

function keysOf(data: IndividualData): string[] {
  return (data.identifier ?? []).map(({ system, value }) => `${system}|${value}`);
}

/** What was sent, followed by the stored identifiers of the systems that it does not name. */
export function withOtherIdentifiers(sent: IndividualData, stored: IndividualData): IndividualData {
  const { identifier: given = [] } = sent;
  const others = (stored.identifier ?? []).filter(({ system }) => !given.some((one) => one.system === system));
  if (given.length + others.length > limits.list) throw overLimit("individual.identifier", limits.list, "items");
  return { ...sent, identifier: [...given, ...others] };
}

/** The partners that may hold an allow for this subject. */
export async function audienceOf({ em, now }: Change, subjectId: string): Promise<AudienceJson> {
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
  // In one order everywhere, so that two writes of the same identifiers cannot deadlock.
  const added = has.filter((key) => !had.includes(key)).sort();
  if (added.length > 0) {
    const inserted = await change.em.execute<{ key: string }[]>(
      "insert into identifiers (key, subject_id) select unnest(array[?]), ? on conflict do nothing returning key",
      [added, subjectId],
    );
    const taken = added.find((key) => !inserted.some((row) => row.key === key));
    if (taken !== undefined) {
      const field = `individual.identifier[${has.indexOf(taken)}]`;
      throw new Failure("ALREADY_EXISTS", `${field}: belongs to another subject`, { field });
    }
  }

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
