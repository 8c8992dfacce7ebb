import type { EntityManager } from "@mikro-orm/postgresql";

/** How far the sealer and a stream are behind the head. Each age is that of the oldest entry that waits, or 0. */
export interface Lag {
  unsealedEntries: number;
  sealerSeconds: number;
  streamSeconds: number;
}

const age = (entry: string): string => `coalesce((epoch_ms(ledger_now()) - epoch_ms((${entry}))) / 1000, 0)`;

const lagSql = `
  select (head.position - sealed.size)::float8 "unsealedEntries",
    ${age("select time from ledger where position = sealed.size + 1")} "sealerSeconds",
    ${age("select time from ledger where event_type is not null and position > ? order by position limit 1")} "streamSeconds"
  from ledger_head head, (select coalesce(max(size), 0) size from ledger_checkpoints) sealed`;

export async function readLag(em: EntityManager, streamPosition: number): Promise<Lag> {
  const [lag] = await em.execute<[Lag]>(lagSql, [streamPosition]);
  return lag;
}
