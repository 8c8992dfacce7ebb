import type { EntityManager } from "@mikro-orm/postgresql";
import { EventTypeSchema } from "../../gen/consentd/v1/event_pb.ts";
import { unacceptedRequestEvents } from "./request-events.ts";

export interface EntryFilter {
  subjectId?: string;
  clientIds?: string[];
  consentId?: string;
  /** The names of enum values, as they are stored. */
  decision?: string;
  kind?: string;
  start?: number;
  end?: number;
  /** Leaves out entries whose subject a partner is not shown: denials, and requests that are not accepted. */
  withoutDenials?: boolean;
}

export interface Range {
  /** The position at which the previous page ended. */
  after: number | undefined;
  oldestFirst: boolean;
  limit: number;
}

type Condition = [sql: string, ...values: unknown[]];

function conditionsOf(filter: EntryFilter, range: Range): Condition[] {
  const { subjectId, consentId, decision, kind, start, end } = filter;
  const instant = (ms: number): string => new Date(ms).toISOString();
  const conditions: Condition[] = [];
  if (subjectId) conditions.push(["subject_id = ?", subjectId]);
  if (consentId) {
    // A consent's entries are among its subject's, so the decision path keeps up no index of consents.
    const subjectOfConsent =
      "select subject_id from ledger where event_type is not null and consent_ids[1] = ? order by consent_ids[1], position limit 1";
    conditions.push([`subject_id = (${subjectOfConsent}) and ?::uuid = any (consent_ids)`, consentId, consentId]);
  }
  if (decision) conditions.push(["decision = ?", decision]);
  if (kind) conditions.push(["kind = ?", kind]);
  if (filter.withoutDenials) {
    conditions.push(["coalesce(decision = 'DECISION_ALLOW', true)"]);
    const unnamed = unacceptedRequestEvents.map((type) => EventTypeSchema.value[type]?.name);
    conditions.push(["coalesce(event_type not in (?), true)", unnamed]);
  }
  if (start !== undefined) conditions.push(["position >= (select ledger_position_at(?))", instant(start)]);
  if (end !== undefined) conditions.push(["position < (select ledger_position_at(?))", instant(end)]);
  if (range.after !== undefined) conditions.push([`position ${range.oldestFirst ? ">" : "<"} ?`, range.after]);
  return conditions;
}

/** Matching entries, as `ledger_leaf` writes them. */
export async function queryLeaves(
  em: EntityManager,
  filter: EntryFilter,
  range: Range,
): Promise<{ position: number; leaf: string }[]> {
  const order = `order by position ${range.oldestFirst ? "asc" : "desc"} limit ${range.limit}`;
  const shared = conditionsOf(filter, range);
  // One branch for each client, so that each reads its index in order and stops at the limit.
  const branches = filter.clientIds?.map((id): Condition[] => [...shared, ["client_id = ?", id]]) ?? [shared];
  const selects = branches.map((conditions) => {
    const where = conditions.map(([sql]) => sql).join(" and ") || "true";
    return `(select position, ledger_leaf(e) leaf from ledger e where ${where} ${order})`;
  });
  const values = branches.flatMap((conditions) => conditions.flatMap(([, ...own]) => own));
  const rows = await em.execute<{ position: string; leaf: string }[]>(
    `select * from (${selects.join(" union all ")}) found ${order}`,
    values,
  );
  return rows.map(({ position, leaf }) => ({ position: Number(position), leaf }));
}
