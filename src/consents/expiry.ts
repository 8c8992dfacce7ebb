import { systemCall } from "../access/call.ts";
import { type Change, record, runChange } from "../access/change.ts";
import type { Core } from "../access/core.ts";
import { type Loop, startLoop } from "../common/loop.ts";
import type { Terms } from "../decision/facts.ts";

const pollMs = 500;
/** Decisions wait while a batch holds the ledger's head, so it is no larger than one of their own. */
const batchSize = 1000;

const anyDueSql = "select min(due_time) <= ledger_now() from pending_expiries";

/** Whoever deletes a pending row announces it, in the same transaction: once, however many nodes try. */
async function announce(change: Change, selection: string, values: unknown[]): Promise<number> {
  const taken = await change.em.execute<{ id: string; subject_id: string; terms: string }[]>(
    `with taken as (delete from pending_expiries where consent_id = any (array(${selection})) returning consent_id)
     select c.* from taken, lateral (select id, subject_id, terms from consents where id = consent_id offset 0) c`,
    values,
  );
  for (const { id, subject_id: subjectId, terms } of taken) {
    const { organizationIds, organizationTypes }: Terms = JSON.parse(terms);
    record(change, {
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
  return taken.length;
}

const dueSql = "select consent_id from pending_expiries where due_time <= ?";

/** For a renewal that comes between an end and its announcement, which would otherwise be lost. */
export async function announceIfDue(change: Change, consentId: string): Promise<void> {
  await announce(change, `${dueSql} and consent_id = ?`, [new Date(change.now), consentId]);
}

/** True if more may be waiting. It changes no answer, so it locks no subject and raises no version. */
async function announceBatch(core: Core): Promise<boolean> {
  const [row] = await core.database.hot<[boolean | null]>("expiries", anyDueSql);
  if (!row?.[0]) return false;
  let announced = 0;
  await runChange(core, systemCall(core.catalogs, "AnnounceExpiry"), {}, async (change) => {
    const selection = `${dueSql} order by due_time limit ? for update skip locked`;
    announced = await announce(change, selection, [new Date(change.now), batchSize]);
    return "";
  });
  return announced === batchSize;
}

/** Puts the end of each consent on the stream. Access ends on time whether or not this runs. */
export function startExpiryAnnouncer(core: Core): Loop {
  return startLoop("expiry announcer", pollMs, core.log, () => announceBatch(core));
}
