import type { EntityManager } from "@mikro-orm/postgresql";
import type { EntryJson } from "../../gen/consentd/v1/entry_pb.ts";
import { executeFor } from "../store/bulk.ts";
import type { Prepared } from "../store/database.ts";
import type { Mark } from "./marks.ts";

// A no is a change that ends access, and must outlast the database going back in time. A merge counts as one, since it
// makes each person's noes cover the other.

/** An entry as `ledger_leaf` writes it. */
export type Leaf = EntryJson & { salt: string };

const kindsByEvent = {
  EVENT_TYPE_CONSENT_REVOKED: "withdrawal",
  EVENT_TYPE_CONSENT_REFUSED: "refusal",
  EVENT_TYPE_CONSENT_INVALIDATED: "invalidation",
  EVENT_TYPE_RESTRICTION_PLACED: "restriction",
  EVENT_TYPE_SUBJECT_ERASED: "erasure",
  EVENT_TYPE_SUBJECT_MERGED: "merge",
  EVENT_TYPE_DELEGATION_ENDED: "ended delegation",
  EVENT_TYPE_CLIENT_CHANGED: "ended client",
  EVENT_TYPE_TOKEN_REVOKED: "ended token",
} as const;

export type NoKind = (typeof kindsByEvent)[keyof typeof kindsByEvent] | "forgotten consent" | "left out";

export const breakEvent = "EVENT_TYPE_BACKUP_RESTORED";

/** Undefined if the entry is not a no, or is only a part of one that another entry stands for. */
export function findNoKind(entry: EntryJson): NoKind | undefined {
  const { call, target, clientChange } = entry;
  if (entry.lostChange?.leftOut) return "left out";
  const kind: NoKind | undefined = kindsByEvent[entry.eventType as keyof typeof kindsByEvent];
  if (call === "EraseIndividual") return kind === "erasure" ? kind : undefined;
  if (call === "ForgetConsentRecords") return target?.type === "consent_erasure" ? "forgotten consent" : undefined;
  if (kind === "merge" && target?.id !== entry.duplicateId) return undefined;
  // To invalidate a refusal is to take a no back.
  if (kind === "invalidation" && entry.consentTerms?.state === "CONSENT_STATE_REFUSED") return undefined;
  if (kind === "ended client" && clientChange && !clientChange.narrowed && !clientChange.rotated) return undefined;
  return kind;
}

/** The noes and the marks of breaks that follow a position, up to and including `through`. */
export interface NoPage {
  leaves: Leaf[];
  through: Mark;
  head: Mark;
  /** For each mark that was asked about, whether the ledger holds it. */
  held: boolean[];
}

const leavesPerPage = 500;
/** Bounds the work of a statement where noes are few. */
const positionsPerPage = 20_000;

const saltAt = (position: string): string => `(select salt from ledger e where e.position = ${position})`;
const eventTypes = [...Object.keys(kindsByEvent), breakEvent].map((type) => `'${type}'`);

// One statement, so one history. `restore` runs it on databases of earlier releases too, which lack `ledger_holds`.
// The first test of `kind` is the one that has an index.
const pageSql = `
  select head.position::float8, ${saltAt("head.position")}, last::float8, ${saltAt("last")},
    array(select ledger_leaf(e) from ledger e
      where e.position > $1 and e.position <= last and kind <> 'ENTRY_KIND_DECISION' and kind = 'ENTRY_KIND_CHANGE'
        and (event_type in (${eventTypes}) or body like '%"consent_erasure"%' or body like '%"leftOut"%')
      order by e.position limit ${leavesPerPage}),
    array(select seen <= head.position and coalesce(seen_salt = ${saltAt("seen")}, true)
      from unnest($2::bigint[], $3::uuid[]) with ordinality asked(seen, seen_salt, n) order by n)
  from ledger_head head, least(head.position, $1::bigint + ${positionsPerPage}) last`;
type Row = [head: number, headSalt: string, last: number, lastSalt: string, leaves: string[], held: boolean[]];

export function toMark({ position, salt }: { position?: string | number; salt?: string | null }): Mark {
  return { position: Number(position), salt: salt ?? null };
}

/** A damaged entry is for the verifier to report, and must not stop the journal. */
function parseLeaf(text: string): Leaf[] {
  try {
    return [JSON.parse(text)];
  } catch {
    return [];
  }
}

export async function readNoPage(query: Prepared, after: number, marks: Mark[] = []): Promise<NoPage> {
  const values = [after, marks.map(({ position }) => position), marks.map(({ salt }) => salt)];
  const [[position, salt, last, lastSalt, texts, held]] = (await query<Row>("noes", pageSql, values)) as [Row];
  const leaves = texts.flatMap(parseLeaf);
  const end = texts.length === leavesPerPage ? leaves.at(-1) : undefined;
  return {
    leaves: leaves.filter((leaf) => leaf.eventType === breakEvent || findNoKind(leaf)),
    through: end ? toMark(end) : { position: last, salt: lastSalt },
    head: { position, salt },
    held,
  };
}

/** For each mark, whether the ledger holds it, and whether this history has dealt with its loss. */
export function findMarks(em: EntityManager, marks: Mark[]): Promise<{ held: boolean; redone: boolean }[]> {
  return executeFor(
    em,
    marks.map((mark, n) => ({ ...mark, n })),
    `select ledger_holds(m.position, m.salt) held, exists (select from redone_changes r where r.salt = m.salt) redone
     from json_to_recordset($1::json) m(position bigint, salt uuid, n integer) order by n`,
  );
}

/** False if another transaction has dealt with this lost entry. One that is doing so is waited for. */
export async function claimRedo(em: EntityManager, salt: string): Promise<boolean> {
  const sql = "insert into redone_changes values (?) on conflict do nothing returning salt";
  return (await em.execute(sql, [salt])).length > 0;
}

export async function hasBreakAfter(em: EntityManager, position: number): Promise<boolean> {
  const sql = "select 1 from ledger where event_type = ? and position > ? limit 1";
  return (await em.execute(sql, [breakEvent, position])).length > 0;
}

/** The changes that were made to a client after an instant, its creation among them. */
export async function listClientChanges(em: EntityManager, clientId: string, after: number): Promise<Leaf[]> {
  // A revision's position is that of one of its change's entries, all of which have the same time.
  const rows = await em.execute<{ leaf: string }[]>(
    `select ledger_leaf(e) leaf from catalog_revisions r join ledger own on own.position = r.position
     join ledger e on e.position >= ledger_position_at(own.time) and e.position <= r.position
     where r.kind = 'client' and r.id = ? and own.time > ? and e.body like '%"type":"client"%'`,
    [clientId, new Date(after)],
  );
  return rows.flatMap(({ leaf }) => parseLeaf(leaf)).filter(({ target }) => target?.id === clientId);
}
