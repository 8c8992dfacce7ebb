import { fromJson } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import { ConsentSchema } from "../../gen/consentd/v1/consent_pb.ts";
import type { Entry } from "../../gen/consentd/v1/entry_pb.ts";
import { EventType } from "../../gen/consentd/v1/event_pb.ts";
import { listPlacedRestrictions } from "../audit/past-restrictions.ts";
import { toMs } from "../common/time.ts";
import type { ConsentFacts, SubjectFacts } from "../decision/facts.ts";
import { toConsentFacts } from "../decision/terms.ts";
import { readSubjectEvents } from "../ledger/received.ts";
import { RevisionRow } from "../store/entities/consents.ts";

/** One change to a person, as the ledger tells it. Nothing that came later is in it, so it is the same whenever it is read. */
export interface PastChange {
  position: number;
  time: number;
  /** A merge or an erasure has several, which took effect together. */
  events: Entry[];
  /** The ids that led to the person once the change was made. */
  subjectIds: string[];
  /** The person whom one of those ids led to just before. */
  before(subjectId: string): SubjectFacts;
  /** Undefined if they were erased. */
  after: SubjectFacts | undefined;
  /** Those of `events` that changed a consent whose terms an erasure has since removed. */
  forgotten: Entry[];
}

/** The ids that these events have merged with one, itself included. */
function listMergedIds(events: Entry[], subjectId: string): string[] {
  const merges = events.filter(({ survivorId }) => survivorId).map((one) => [one.survivorId, one.duplicateId]);
  const ids = new Set([subjectId]);
  // A set's iterator also visits what is added meanwhile.
  for (const id of ids) for (const other of merges.filter((pair) => pair.includes(id)).flat()) ids.add(other);
  return [...ids];
}

/** By consent, the hash of the last revision that these events made. */
function listRevisions(events: Entry[]): Map<string, string> {
  const targets = events.flatMap(({ target }) => (target?.type === "consent" && target.revisionHash ? [target] : []));
  return new Map(targets.map(({ id, revisionHash }) => [id, revisionHash]));
}

/** By hash. A revision that an erasure left without data is absent. */
async function loadRevisions(em: EntityManager, consentIds: string[]): Promise<Map<string, ConsentFacts>> {
  const rows = await em.find(
    RevisionRow,
    { objectType: "consent", objectId: consentIds },
    { disableIdentityMap: true },
  );
  return new Map(
    rows.flatMap(({ hash, snapshot }) => {
      const { data } = JSON.parse(snapshot);
      return data ? [[hash, toConsentFacts(fromJson(ConsentSchema, data, { ignoreUnknownFields: true }))]] : [];
    }),
  );
}

/** The change that made the event at a position. `allIds` are all the ids that its subject has today. */
export async function loadPastChange(em: EntityManager, allIds: string[], position: number): Promise<PastChange> {
  const all = await readSubjectEvents(em, allIds);
  const at = all.findIndex((entry) => Number(entry.position) === position);
  const event = all[at] as Entry;
  const time = toMs(event.time) as number;
  const isOfAnother = (other: Entry): boolean => toMs(other.time) !== time || other.call !== event.call;
  const start = all.findLastIndex((other, i) => i < at && isOfAnother(other)) + 1;
  const next = all.findIndex((other, i) => i > at && isOfAnother(other));
  const [earlier, through] = [all.slice(0, start), next < 0 ? all : all.slice(0, next)];
  const revisions = await loadRevisions(em, [...listRevisions(through).keys()]);

  function toFacts(events: Entry[], id: string): SubjectFacts {
    const ids = listMergedIds(events, id);
    const own = events.filter(({ subjectId }) => ids.includes(subjectId));
    const consents = [...listRevisions(own).values()].flatMap((hash) => revisions.get(hash) ?? []);
    return { id, consents, restrictions: listPlacedRestrictions(own) };
  }

  const subjectIds = listMergedIds(through, event.subjectId);
  const isErased = through.some(({ eventType }) => eventType === EventType.SUBJECT_ERASED);
  const events = through.slice(start).filter(({ subjectId }) => subjectIds.includes(subjectId));
  return {
    position,
    time,
    events,
    subjectIds,
    before: (subjectId) => toFacts(earlier, subjectId),
    after: isErased ? undefined : toFacts(through, event.subjectId),
    forgotten: events.filter(({ target }) => target?.revisionHash && !revisions.has(target.revisionHash)),
  };
}
