import { randomUUID } from "node:crypto";
import { create, toJsonString } from "@bufbuild/protobuf";
import { WebhookAttemptSchema, WebhookOutcome } from "../../../gen/consentd/v1/webhook_pb.ts";
import { toTimestamp } from "../../common/time.ts";
import type { Cursor } from "../../ledger/event-pages.ts";
import type { Database } from "../../store/database.ts";
import { WebhookRow } from "../../store/entities/webhooks.ts";
import type { Result } from "./post.ts";

/** Longer than an attempt, and the time for which a dead node keeps its webhooks waiting. */
export const leaseMs = 20_000;
const firstRetryMs = 1000;
const longestRetryMs = 600_000;

/** The right to send to one webhook. Each method is one statement, and does nothing once another node has taken over. */
export interface Lease {
  /** Takes or extends it, and reads the webhook as it is now. Undefined if that is gone, not due, or another's. */
  hold(): Promise<WebhookRow | undefined>;
  moveTo(cursor: Cursor): Promise<void>;
  /** Notes an attempt at the event at `mark`, and moves past it if it was delivered. */
  settle(row: WebhookRow, cursor: Cursor, result: Result): Promise<void>;
  release(): Promise<void>;
}

/** Doubles with each failure. The jitter keeps webhooks that failed together from coming back together. */
export function retryDelayMs(earlierFailures: number): number {
  return Math.round(Math.min(firstRetryMs * 2 ** earlierFailures, longestRetryMs) * (1 - Math.random() / 4));
}

export const isDueSql = "not disabled and coalesce(next_attempt_time <= now(), true)";
const inMsSql = "now() + ? * interval '1 millisecond'";
const cursorSql = "cursor_position = ?, cursor_pin = ?, cursor_time = ?";
const cursorValues = ({ position, pin, time }: Cursor): unknown[] => [position, pin, new Date(time)];

export function leaseOn(database: Database, id: string): Lease {
  const leaseId = randomUUID();
  async function set(columns: string, values: unknown[]): Promise<void> {
    await database
      .em()
      .execute(`update webhooks set ${columns} where id = ? and lease_id = ?`, [...values, id, leaseId]);
  }

  return {
    async hold() {
      const em = database.em();
      const [row] = await em.execute(
        `update webhooks set lease_id = ?, lease_end_time = ${inMsSql}
         where id = ? and ${isDueSql} and (lease_id is null or lease_id = ? or lease_end_time <= now()) returning *`,
        [leaseId, leaseMs, id, leaseId],
      );
      return row && em.map(WebhookRow, row);
    },
    moveTo: (cursor) => set(cursorSql, cursorValues(cursor)),
    settle(row, cursor, result) {
      const ended = { ...result, time: toTimestamp(Date.now()), position: BigInt(cursor.position) };
      const attempt = toJsonString(WebhookAttemptSchema, create(WebhookAttemptSchema, ended));
      if (result.outcome === WebhookOutcome.DELIVERED) {
        const columns = `last_attempt = ?, ${cursorSql}, failure_count = 0, next_attempt_time = null, last_delivery_time = now()`;
        return set(columns, [attempt, ...cursorValues(cursor)]);
      }
      // A webhook that was changed during the attempt does not wait for its old self's failure.
      return set(
        `last_attempt = ?, failure_count = failure_count + 1, next_attempt_time = case when version = ? then ${inMsSql} end`,
        [attempt, row.version, retryDelayMs(row.failureCount)],
      );
    },
    release: () => set("lease_id = null, lease_end_time = null", []),
  };
}
