import { create } from "@bufbuild/protobuf";
import { type RightsRequestCounts, RightsRequestCountsSchema } from "../../gen/consentd/v1/activity_report_pb.ts";
import { type RightsRequestKind, RightsRequestState } from "../../gen/consentd/v1/rights_request_pb.ts";
import type { Query } from "../store/database.ts";

const requestsPerSlice = 50_000;

const expiredSql = `
  select max(sequence)::float8 as last,
    count(*) filter (where status = 'open' and expire_time >= $2 and expire_time < $3)::float8 count
  from (select sequence, status, expire_time from consent_requests where sequence > $1::bigint
    order by sequence limit ${requestsPerSlice}) slice`;

/** The consent requests that reached their end in a period with no answer. No entry records that. */
export async function countExpiredRequests(query: Query, start: number, end: number): Promise<bigint> {
  let total = 0;
  for (let after = 0; ; ) {
    const [slice] = await query<{ last: number | null; count: number }>(expiredSql, [
      after,
      new Date(start),
      new Date(end),
    ]);
    if (!slice?.last) return BigInt(total);
    total += slice.count;
    after = slice.last;
  }
}

const { GRANTED, DECLINED } = RightsRequestState;

// Staff answer these by hand, so they are few enough for one statement.
const rightsSql = `
  select * from (
    select kind, count(*) filter (where receive_time >= $1 and receive_time < $2) received,
      count(*) filter (where is_closed and state = ${GRANTED}) granted,
      count(*) filter (where is_closed and state = ${DECLINED}) declined,
      count(*) filter (where is_closed and state in (${GRANTED}, ${DECLINED}) and close_time >= due_time) late,
      count(*) filter (where due_time < $2 and coalesce(close_time >= $2, true)) overdue
    from rights_requests, lateral (select close_time >= $1 and close_time < $2 is_closed) period group by kind) counts
  where received + granted + declined + overdue > 0 order by kind`;

export async function countRightsRequests(query: Query, start: number, end: number): Promise<RightsRequestCounts[]> {
  type Row = { kind: RightsRequestKind } & Record<"received" | "granted" | "declined" | "late" | "overdue", string>;
  const rows = await query<Row>(rightsSql, [new Date(start), new Date(end)]);
  return rows.map((row) =>
    create(RightsRequestCountsSchema, {
      kind: row.kind,
      receivedCount: BigInt(row.received),
      grantedCount: BigInt(row.granted),
      declinedCount: BigInt(row.declined),
      lateCount: BigInt(row.late),
      overdueCount: BigInt(row.overdue),
    }),
  );
}
