import { create } from "@bufbuild/protobuf";
import type { FilterQuery } from "@mikro-orm/core";
import { z } from "zod";
import {
  type CountDeletionsRequest,
  type Deletion,
  type DeletionCounts,
  DeletionCountsSchema,
  DeletionState,
  DeletionStateSchema,
  type ListDeletionsRequest,
} from "../../gen/consentd/v1/deletion_pb.ts";
import { invalid } from "../common/errors.ts";
import { openPage } from "../common/paging.ts";
import { toMs, toTimestamp } from "../common/time.ts";
import { code, enumOf, orEmpty, uuid, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { readClock } from "../ledger/clock.ts";
import { DeletionRow } from "../store/entities/deletions.ts";
import { loadAllIds } from "../store/merged-ids.ts";
import { toPseudonym } from "../subjects/pseudonym.ts";
import { isIdentifier, parseSubject } from "../subjects/ref.ts";
import { findSubjectId } from "../subjects/store.ts";
import { parseBody } from "./store.ts";

type Filter = FilterQuery<DeletionRow>;

function toDeletionView({ keys }: Core, { caller, catalog }: Call, row: DeletionRow, now: number): Deletion {
  const { id, organizationId, subjectId, pseudonymous, state, ground, answeredByController } = row;
  return {
    ...parseBody(row),
    ...{ id, organizationId, state, ground, answeredByController },
    organizationName: catalog.items.organization.get(organizationId)?.displayName ?? "",
    subjectId: pseudonymous && caller.kind === "partner" ? "" : subjectId,
    pseudonym: pseudonymous ? toPseudonym(keys, organizationId, subjectId) : "",
    createTime: toTimestamp(row.createTime.getTime()),
    dueTime: toTimestamp(row.dueTime.getTime()),
    closeTime: toTimestamp(row.closeTime?.getTime()),
    overdue: state === DeletionState.OWED && row.dueTime.getTime() <= now,
    reference: row.reference ?? "",
  };
}

/** A filter must not find a deletion by what the partner's view of it leaves out. */
async function bySubject(core: Core, { caller }: Call, named: string): Promise<Filter> {
  const ref = parseSubject(named, "subject");
  if (caller.kind === "partner") {
    if (isIdentifier(ref)) throw invalid("subject", "a partner must give the subject's id");
    return { subjectId: ref, pseudonymous: false };
  }
  const em = core.database.em();
  const id = isIdentifier(ref) ? await findSubjectId(em, ref) : ref;
  return { subjectId: id === undefined ? [] : await loadAllIds(em, id) };
}

const filterShape = z.object({ id: orEmpty(uuid), organizationId: orEmpty(code), state: enumOf(DeletionStateSchema) });

export async function listDeletions(
  core: Core,
  call: Call,
  request: ListDeletionsRequest,
): Promise<{ deletions: Deletion[]; nextPageToken: string }> {
  const { caller } = call;
  const page = openPage<number>(core.keys, request);
  const { id, organizationId, state } = validate(filterShape, request);
  const now = await readClock(core.database);
  const filters: Filter[] = [{ sequence: { $gt: page.after ?? 0 } }];
  if (caller.kind === "partner") filters.push({ organizationId: caller.client.organizationId });
  if (caller.kind === "subject") filters.push(await bySubject(core, call, caller.subjectId));
  if (request.subject) filters.push(await bySubject(core, call, request.subject));
  if (id) filters.push({ id });
  if (organizationId) filters.push({ organizationId });
  if (state) filters.push({ state: request.state });
  if (request.overdue) filters.push({ state: DeletionState.OWED, dueTime: { $lte: new Date(now) } });

  const options = { orderBy: { sequence: "asc" }, limit: page.size + 1 } as const;
  const { rows, nextPageToken } = page.finish(
    await core.database.em().find(DeletionRow, { $and: filters }, options),
    (row) => row.sequence,
    (row) => row,
  );
  return { deletions: rows.map((row) => toDeletionView(core, call, row, now)), nextPageToken };
}

const countsSql = `
  select organization_id id, count(*) filter (where state = ${DeletionState.OWED}) owed,
    count(*) filter (where state = ${DeletionState.OWED} and due_time <= ?) overdue,
    count(*) filter (where state = ${DeletionState.CONFIRMED}) confirmed,
    count(*) filter (where state = ${DeletionState.DECLINED}) declined,
    count(*) filter (where state = ${DeletionState.CANCELLED}) cancelled
  from deletions where create_time >= ? and create_time < ? group by 1 order by overdue desc, owed desc, 1`;

export async function countDeletions(
  core: Core,
  _call: Call,
  request: CountDeletionsRequest,
): Promise<{ organizations: DeletionCounts[] }> {
  const [start, end] = [toMs(request.startTime), toMs(request.endTime)];
  if ((end ?? Infinity) < (start ?? -Infinity)) throw invalid("end_time", "must not be before start_time");
  type Row = Record<"id" | "owed" | "overdue" | "confirmed" | "declined" | "cancelled", string>;
  const rows = await core.database
    .em()
    .execute<Row[]>(countsSql, [
      new Date(await readClock(core.database)).toISOString(),
      start === undefined ? "-infinity" : new Date(start).toISOString(),
      end === undefined ? "infinity" : new Date(end).toISOString(),
    ]);
  const organizations = rows.map((row) =>
    create(DeletionCountsSchema, {
      organizationId: row.id,
      owedCount: BigInt(row.owed),
      overdueCount: BigInt(row.overdue),
      confirmedCount: BigInt(row.confirmed),
      declinedCount: BigInt(row.declined),
      cancelledCount: BigInt(row.cancelled),
    }),
  );
  return { organizations };
}
