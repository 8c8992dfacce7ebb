import { type Loop, startLoop } from "../common/loop.ts";
import { systemCall } from "../core/call.ts";
import { addEntry, type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import type { Terms } from "../decision/facts.ts";
import { nowSql } from "../ledger/subqueries.ts";

const pollMs = 500;
/** Decisions wait while a batch holds the ledger's head, so it is no larger than one of their own. */
const batchSize = 1000;

const anyDueSql = `select min(due_time) <= ${nowSql} from pending_expiries`;

/** A cursor among the pending ends. The time is PostgreSQL's own text, which loses no precision. */
interface ExpiryCursor {
  due: string;
  id: string;
}

const beginning: ExpiryCursor = { due: "-infinity", id: "00000000-0000-0000-0000-000000000000" };

/** Whoever deletes a pending row announces it, in the same transaction: once, however many nodes try. */
async function announce(change: Change, selection: string, values: unknown[]): Promise<ExpiryCursor[]> {
  const taken = await change.em.execute<(ExpiryCursor & { subject_id: string; terms: string })[]>(
    `with taken as (delete from pending_expiries where consent_id = any (array(${selection})) returning *)
     select due_time::text due, c.*
     from taken, lateral (select id, subject_id, terms from consents where id = consent_id offset 0) c
     order by due_time, consent_id`,
    values,
  );
  for (const { id, subject_id: subjectId, terms } of taken) {
    const { organizationIds, organizationTypes }: Terms = JSON.parse(terms);
    addEntry(change, {
      target: { type: "consent", id },
      subjectId,
      consentIds: [id],
      eventType: "EVENT_TYPE_CONSENT_EXPIRED",
      audience:
        organizationIds.length > 0
          ? { organizationIds: [...organizationIds] }
          : { organizationTypes: [...organizationTypes] },
    });
  }
  return taken;
}

const dueSql = "select consent_id from pending_expiries where due_time <= ?";

/** For a renewal that comes between an end and its announcement, which would otherwise be lost. */
export async function announceIfDue(change: Change, consentId: string): Promise<void> {
  await announce(change, `${dueSql} and consent_id = ?`, [new Date(change.now), consentId]);
}

const batchSql = `${dueSql} and (due_time, consent_id) > (?::timestamptz, ?::uuid)
  order by due_time, consent_id limit ? for update skip locked`;

/** Gives where to go on, if more may be waiting. It changes no answer, so it locks no subject and raises no version. */
async function announceBatch(core: Core, after: ExpiryCursor): Promise<ExpiryCursor | undefined> {
  const { result: announced } = await runChange(
    core,
    systemCall(core.catalogs, "AnnounceExpiry"),
    {},
    async (change) => {
      // A planner that expects few to be due would read and sort them all, for every batch.
      await change.em.execute("set local enable_bitmapscan = off; set local enable_seqscan = off");
      return announce(change, batchSql, [new Date(change.now), after.due, after.id, batchSize]);
    },
  );
  return announced[batchSize - 1];
}

/** Puts the end of each consent on the stream. Access ends on time whether or not this runs. */
export function startExpiryAnnouncer(core: Core): Loop {
  // While a backup holds its snapshot, deleted rows stay in the index, and a batch that began at the start would step
  // over all those before it. Rows that were passed over as locked are left to the next pass.
  let cursor: ExpiryCursor | undefined;
  return startLoop("expiry announcer", pollMs, core.log, async () => {
    if (!cursor) {
      const [row] = await core.database.hot<[boolean | null]>("expiries", anyDueSql);
      if (!row?.[0]) return false;
    }
    cursor = await announceBatch(core, cursor ?? beginning);
    return cursor !== undefined;
  });
}
