// For statements on other tables that must read the ledger in the same snapshot and round trip.

/** The time by the ledger's clock, which never runs backwards. */
export const nowSql = "ledger_now()";

/** The `position` and `time` of the latest event. */
export const latestEventSql =
  "select position, time from ledger where event_type is not null order by position desc limit 1";

/** The `event_type` of each of the next events after the position in a column. */
export function nextEventTypesSql(positionColumn: string, limit: number): string {
  return `select event_type from ledger where event_type is not null and position > ${positionColumn}
    order by position limit ${limit}`;
}
