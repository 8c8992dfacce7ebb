import type { Query } from "../../store/database.ts";

/** The entries after one position, up to and including another. */
export interface Span {
  after: number;
  through: number;
}

/** A statement on this many takes well under a second, so a report holds no old snapshot and can stop at any time. */
export const entriesPerSlice = 50_000;

/** A page of an extract holds up to 1,000 people. */
export const pagesPerSlice = 100;

/** A condition on the ledger, in a statement whose first two values are a span's. */
export const inSpanSql = "position > $1::bigint and position <= $2::bigint";

/** The position of the last entry before an instant, or 0. */
export async function findLastBefore(query: Query, ms: number): Promise<number> {
  const sql = "select (ledger_position_at($1) - 1)::float8 as position";
  const [row] = await query<{ position: number }>(sql, [new Date(ms).toISOString()]);
  return row?.position ?? 0;
}

/** Cuts a span into slices that one statement can take. */
export async function* splitSpan(query: Query, { after, through }: Span): AsyncGenerator<Span> {
  while (after < through) {
    const furthest = Math.min(through, after + entriesPerSlice);
    const [lastPage] = await query<{ last: number }>(
      `select position::float8 as last from ledger where ${inSpanSql} and kind = 'ENTRY_KIND_EXTRACT'
       order by position offset ${pagesPerSlice - 1} limit 1`,
      [after, furthest],
    );
    const slice = { after, through: lastPage?.last ?? furthest };
    yield slice;
    after = slice.through;
  }
}
