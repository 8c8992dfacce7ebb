import type { EventTypeJson } from "../../gen/consentd/v1/event_pb.ts";
import { type Loop, startLoop } from "../common/loop.ts";
import { dayMs } from "../common/time.ts";
import { systemCall } from "../core/call.ts";
import { addEntry, type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import type { Terms } from "../decision/facts.ts";
import { nowSql } from "../ledger/subqueries.ts";
import { preferIndexOrder } from "../store/bulk.ts";

const pollMs = 500;
/** Decisions wait while a batch holds the ledger's head, so it is no larger than one of their own. */
const batchSize = 1000;

/** What the clock does to a consent, and the table of those for which that is still to be announced. */
interface Schedule {
  table: string;
  eventType: EventTypeJson;
  call: string;
  /** How long before a row's time it is announced. */
  aheadMs: number;
}

const starts: Schedule = {
  table: "pending_starts",
  eventType: "EVENT_TYPE_CONSENT_STARTED",
  call: "AnnounceStart",
  aheadMs: 0,
};
const expiries: Schedule = {
  table: "pending_expiries",
  eventType: "EVENT_TYPE_CONSENT_EXPIRED",
  call: "AnnounceExpiry",
  aheadMs: 0,
};
const notices = (days: number): Schedule => ({
  table: "pending_expiry_notices",
  eventType: "EVENT_TYPE_CONSENT_EXPIRING",
  call: "AnnounceExpiring",
  aheadMs: days * dayMs,
});

/** A cursor in a schedule. The time is PostgreSQL's own text, which loses no precision. */
interface Cursor {
  due: string;
  id: string;
}

const beginning: Cursor = { due: "-infinity", id: "00000000-0000-0000-0000-000000000000" };

/** Whoever deletes a pending row announces it, in the same transaction: once, however many nodes try. */
async function announce(change: Change, schedule: Schedule, selection: string, values: unknown[]): Promise<Cursor[]> {
  const taken = await change.em.execute<(Cursor & { subject_id: string; terms: string; ended: boolean })[]>(
    `with taken as (delete from ${schedule.table} where consent_id = any (array(${selection})) returning *)
     select due_time::text due, c.*
     from taken, lateral (select id, subject_id, terms, end_time <= ? ended from consents where id = consent_id offset 0) c
     order by due_time, consent_id`,
    [...values, new Date(change.now)],
  );
  for (const { id, subject_id: subjectId, terms, ended } of taken) {
    // After an outage, a start or a notice could otherwise be announced later than the end.
    if (schedule !== expiries && ended) continue;
    const { organizationIds, organizationTypes }: Terms = JSON.parse(terms);
    addEntry(change, {
      target: { type: "consent", id },
      subjectId,
      consentIds: [id],
      eventType: schedule.eventType,
      audience:
        organizationIds.length > 0
          ? { organizationIds: [...organizationIds] }
          : { organizationTypes: [...organizationTypes] },
    });
  }
  return taken;
}

const dueSql = ({ table }: Schedule): string => `select consent_id from ${table} where due_time <= ?`;

/** For a renewal that comes between an end and its announcement, which would otherwise be lost. */
export async function announceIfDue(change: Change, consentId: string): Promise<void> {
  await announce(change, expiries, `${dueSql(expiries)} and consent_id = ?`, [new Date(change.now), consentId]);
}

const batchSql = (
  schedule: Schedule,
): string => `${dueSql(schedule)} and (due_time, consent_id) > (?::timestamptz, ?::uuid)
  order by due_time, consent_id limit ? for update skip locked`;

/** Gives where to go on, if more may be waiting. It changes no answer, so it locks no subject and raises no version. */
async function announceBatch(core: Core, schedule: Schedule, after: Cursor): Promise<Cursor | undefined> {
  const { result: announced } = await runChange(core, systemCall(core.catalogs, schedule.call), {}, async (change) => {
    await preferIndexOrder(change.em);
    return announce(change, schedule, batchSql(schedule), [
      new Date(change.now + schedule.aheadMs),
      after.due,
      after.id,
      batchSize,
    ]);
  });
  return announced[batchSize - 1];
}

function startAnnouncer(core: Core, name: string, schedule: Schedule): Loop {
  const anyDueSql = `select min(due_time) <= ${nowSql} + interval '${schedule.aheadMs} milliseconds' from ${schedule.table}`;
  // While a backup holds its snapshot, deleted rows stay in the index, and a batch that began at the start would step
  // over all those before it. Rows that were passed over as locked are left to the next pass.
  let cursor: Cursor | undefined;
  return startLoop(name, pollMs, core.log, async () => {
    if (!cursor) {
      const [row] = await core.database.hot<[boolean | null]>(schedule.table, anyDueSql);
      if (!row?.[0]) return false;
    }
    cursor = await announceBatch(core, schedule, cursor ?? beginning);
    return cursor !== undefined;
  });
}

/** Puts each scheduled start, coming end and end of a consent on the stream. Access changes on time whether or not these run. */
export function startAnnouncers(core: Core, noticeDays: number): Loop[] {
  return [
    startAnnouncer(core, "start announcer", starts),
    startAnnouncer(core, "expiry announcer", expiries),
    ...(noticeDays > 0 ? [startAnnouncer(core, "expiry notice announcer", notices(noticeDays))] : []),
  ];
}
