import type { EntityManager } from "@mikro-orm/postgresql";
import { EventTypeSchema } from "../../gen/consentd/v1/event_pb.ts";
import { loadAllIds } from "../store/merged-ids.ts";
import { subjectPagesSql, toUuidArraySql } from "./extracts.ts";
import { disclosesSql, involvesSql } from "./recipient.ts";
import { unacceptedRequestEvents } from "./request-events.ts";

export interface EntryFilter {
  /** Finds the entries of their merged duplicates too, and the pages of extracts that hold them. */
  subjectId?: string;
  clientIds?: string[];
  /** Adds the changes that were made to this client or its tokens, by anyone. */
  changedClientId?: string;
  /** Only those that disclosed something to this client. It has no index. */
  recipientId?: string;
  consentId?: string;
  /** The names of enum values, as they are stored. */
  decision?: string;
  kind?: string;
  start?: number;
  end?: number;
  /** Leaves out entries whose subject a partner is not shown: denials, requests that are not accepted, and pseudonyms. */
  withoutDenials?: boolean;
}

export interface Range {
  /** The position at which the previous page ended. */
  after: number | undefined;
  /** The last position to read. */
  through?: number;
  oldestFirst: boolean;
  limit: number;
}

type Condition = [sql: string, ...values: unknown[]];

/** Ids are codes, which hold nothing that needs escaping. */
const toArray = (ids: string[]): string => `{${ids.map((id) => `"${id}"`)}}`;

/** A consent's entries are among its subject's, so the decision path keeps up no index of consents. */
async function buildConsentCondition(em: EntityManager, consentId: string): Promise<Condition> {
  const [first] = await em.execute<{ subject_id: string | null }[]>(
    "select subject_id from ledger where event_type is not null and consent_ids[1] = ? order by consent_ids[1], position limit 1",
    [consentId],
  );
  if (!first?.subject_id) return ["false"];
  return ["subject_id in (?) and ?::uuid = any (consent_ids)", await loadAllIds(em, first.subject_id), consentId];
}

function joinConditions(conditions: Condition[]): Condition {
  return [conditions.map(([sql]) => sql).join(" and ") || "true", ...conditions.flatMap(([, ...own]) => own)];
}

/** The conditions that hold for the pages of extracts too. */
function buildCommonConditions({ start, end, recipientId }: EntryFilter, range: Range): Condition[] {
  const instant = (ms: number): string => new Date(ms).toISOString();
  const conditions: Condition[] = [];
  if (start !== undefined) conditions.push(["position >= (select ledger_position_at(?))", instant(start)]);
  if (end !== undefined) conditions.push(["position < (select ledger_position_at(?))", instant(end)]);
  if (range.after !== undefined) conditions.push([`position ${range.oldestFirst ? ">" : "<"} ?`, range.after]);
  if (range.through !== undefined) conditions.push([`position ${range.oldestFirst ? "<=" : ">="} ?`, range.through]);
  if (recipientId) conditions.push([`${involvesSql("?")} and ${disclosesSql}`, recipientId, recipientId, recipientId]);
  return conditions;
}

async function buildConditions(
  em: EntityManager,
  subjectIds: string[] | undefined,
  filter: EntryFilter,
  range: Range,
): Promise<Condition[]> {
  const { consentId, decision, kind } = filter;
  const conditions = buildCommonConditions(filter, range);
  if (subjectIds) conditions.push(["subject_id in (?)", subjectIds]);
  if (consentId) conditions.push(await buildConsentCondition(em, consentId));
  if (decision) conditions.push(["decision = ?", decision]);
  if (kind) conditions.push(["kind = ?", kind]);
  if (filter.withoutDenials) {
    conditions.push(["coalesce(decision = 'DECISION_ALLOW', true)"]);
    const unnamed = unacceptedRequestEvents.map((type) => EventTypeSchema.value[type]?.name);
    conditions.push(["coalesce(event_type not in (?), true)", unnamed]);
  }
  return conditions;
}

/** The pages of extracts that hold a subject and match the rest of a filter. A page names no consents. */
function selectPages(subjectIds: string, filter: EntryFilter, range: Range): Condition | undefined {
  const { consentId, clientIds, decision = "DECISION_ALLOW", kind = "ENTRY_KIND_EXTRACT" } = filter;
  if (consentId || decision !== "DECISION_ALLOW" || kind !== "ENTRY_KIND_EXTRACT") return undefined;
  const conditions = buildCommonConditions(filter, range);
  if (clientIds) conditions.push(["client_id || '' = any (?::text[])", toArray(clientIds)]);
  if (filter.withoutDenials) conditions.push([`strpos(body, '"pseudonyms":true') = 0`]);
  const [where, ...values] = joinConditions(conditions);
  return [`${subjectPagesSql(subjectIds, where, range.oldestFirst ? "asc" : "desc")} limit ${range.limit}`, ...values];
}

/** Whether a filter has an index that is narrower than its clients'. */
function hasOwnIndex({ subjectId, consentId, decision, kind }: EntryFilter): boolean {
  return Boolean(
    subjectId || consentId || (decision && decision !== "DECISION_ALLOW") || (kind && kind !== "ENTRY_KIND_DECISION"),
  );
}

/**
 * Merges the clients' entries in order, with one look at the index for each client and one for each entry. `queue`
 * holds each client's next position, sorted, and negated if the newest come first. `first` finds one client's.
 */
function mergeSql(first: (client: string, beyond: string) => string, { oldestFirst, limit }: Range): string {
  const [sign, beyond] = oldestFirst ? ["", ">"] : ["-", "<"];
  return `
    with recursive merged(count, queue) as (
      select 1, array(select ${sign}position from unnest(?::text[]) c(id), lateral (${first("c.id", "true")}) f order by 1)
      union all
      select count + 1, queue[2:place] || next || queue[place + 1:]
      from merged, lateral (select position, client_id from ledger where position = abs(queue[1]) offset 0) last,
        lateral (select array(select ${sign}position from (${first("last.client_id", `position ${beyond} last.position`)}) f) next offset 0) n,
        coalesce(width_bucket(next[1], queue), 1) place
      where count < ${limit})
    select abs(queue[1]) from merged`;
}

/**
 * Matching entries, as `ledger_leaf` writes them. The pages of extracts lack their ids unless the leaves must be
 * `exact`, and under a filter by subject they read as that person's allows.
 */
export async function queryLeaves(
  em: EntityManager,
  filter: EntryFilter,
  range: Range,
  { exact = false } = {},
): Promise<{ position: number; leaf: string }[]> {
  const direction = range.oldestFirst ? "asc" : "desc";
  const subjectIds = filter.subjectId ? await loadAllIds(em, filter.subjectId) : undefined;
  const [where, ...values] = joinConditions(await buildConditions(em, subjectIds, filter, range));

  const select = (condition: string, order = ""): string =>
    `select * from ledger where ${condition} order by ${order} position ${direction} limit ${range.limit}`;

  function selectByClients(): Condition {
    if (!filter.clientIds) return [select(where), ...values];
    const clients = toArray(filter.clientIds);
    const ofClients = `client_id = any (?::text[]) and ${where}`;
    if (hasOwnIndex(filter)) return [select(ofClients), clients, ...values];
    // Only the clients' index gives this order. Left to choose, the planner may walk through everyone else's entries.
    const byClient = `client_id ${direction},`;
    if (filter.clientIds.length === 1) return [select(ofClients, byClient), clients, ...values];
    const first = (client: string, beyond: string): string =>
      `select position from ledger where client_id = any (array[${client}]) and ${beyond} and ${where}
       order by ${byClient} position ${direction} limit 1`;
    return [select(`position = any (array(${mergeSql(first, range)}))`), clients, ...values, ...values];
  }

  function selectChangesTo(clientId: string): Condition {
    // The tallier stores them, and the few that it has not reached are read from the ledger.
    const positions = `
      select position from ledger_client_changes where client_id = ?
      union all
      select position from ledger_find_client_changes(
        (select max(position) from ledger_tallies), (select position from ledger_head)) where client_id = ?`;
    return [select(`position = any (array(${positions})) and ${where}`), clientId, clientId, ...values];
  }

  const parts = [selectByClients()];
  if (filter.changedClientId) parts.push(selectChangesTo(filter.changedClientId));
  const pages = subjectIds && selectPages(toUuidArraySql(em, subjectIds), filter, range);
  if (pages) parts.push(pages);
  const leaf = exact ? "ledger_leaf(e)" : "ledger_leaf(ledger_without_ids(e))";
  const rows = await em.execute<{ position: string; leaf: string }[]>(
    `with found as (${parts.map(([sql]) => `(${sql})`).join(" union ")})
     select position, ${leaf} leaf from found e order by position ${direction} limit ${range.limit}`,
    parts.flatMap(([, ...own]) => own),
  );
  return rows.map(({ position, leaf }) => ({ position: Number(position), leaf }));
}
