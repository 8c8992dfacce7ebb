import { type FilterQuery, type QueryOrderMap, raw } from "@mikro-orm/core";
import { invalid } from "../common/errors.ts";
import type { ConsentRow } from "../store/entities/consents.ts";

/** Where a page of consents ended. Many share an end, so the sequence breaks ties. */
export type Cursor = [sequence: number, expireMs: number];

export const toCursor = (row: ConsentRow): Cursor => [row.sequence, row.expireTime.getTime()];

interface Order {
  orderBy: QueryOrderMap<ConsentRow>;
  after(cursor: Cursor): FilterQuery<ConsentRow>;
}

function byEnd(direction: "asc" | "desc"): Order {
  const beyond = `(expire_time, sequence) ${direction === "asc" ? ">" : "<"} (?, ?)`;
  return {
    orderBy: { expireTime: direction, sequence: direction },
    after: ([sequence, expireMs]) => ({ [raw(beyond, [new Date(expireMs).toISOString(), sequence])]: [] }),
  };
}

const orders = new Map<string, Order>([
  ["", { orderBy: { sequence: "desc" }, after: ([sequence]) => ({ sequence: { $lt: sequence } }) }],
  ["expire_time", byEnd("asc")],
  ["expire_time desc", byEnd("desc")],
]);

export function orderNamed(orderBy: string): Order {
  const order = orders.get(orderBy.trim().replace(/\s+/g, " "));
  if (!order) throw invalid("order_by", 'must be "expire_time" or "expire_time desc", or be left out for newest first');
  return order;
}
