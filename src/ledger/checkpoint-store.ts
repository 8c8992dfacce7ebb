import type { EntityManager } from "@mikro-orm/postgresql";
import type { Seal } from "./checkpoint.ts";

export interface Extent {
  /** The position of the last entry. */
  head: number;
  latest: Pick<Seal, "size" | "jws"> | undefined;
}

/** One statement, so one snapshot: in an intact ledger the checkpoint is never ahead of the head. */
export const extentSql = `
  select position::float8 head, jws, size::float8 from ledger_head
  left join (select size, jws from ledger_checkpoints order by size desc limit 1) latest on true`;

export async function readExtent(em: EntityManager): Promise<Extent> {
  const [{ head, size, jws }] = await em.execute<[{ head: number; size: number; jws: string | null }]>(extentSql);
  return { head, latest: jws === null ? undefined : { size, jws } };
}

/** The checkpoints that end after one position and no later than another, in order. */
export function readSeals(em: EntityManager, after: number, through: number, limit: number): Promise<Seal[]> {
  return em.execute<Seal[]>(
    `select c.size::float8, jws, fingerprints from ledger_checkpoints c
     where c.size > ? and c.size <= ? order by c.size limit ?`,
    [after, through, limit],
  );
}

/** The first checkpoint that covers a position. */
export async function readCoveringSeal(em: EntityManager, position: number): Promise<Extent["latest"]> {
  const [seal] = await em.execute<Pick<Seal, "size" | "jws">[]>(
    "select c.size::float8, jws from ledger_checkpoints c where c.size >= ? order by c.size limit 1",
    [position],
  );
  return seal;
}

export async function storeSeal(em: EntityManager, { size, jws, fingerprints }: Seal): Promise<void> {
  const hex = Buffer.from(fingerprints).toString("hex");
  await em.execute("insert into ledger_checkpoints values (?, ?, decode(?, 'hex'))", [size, jws, hex]);
}
