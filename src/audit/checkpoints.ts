import { setTimeout as sleep } from "node:timers/promises";
import { create } from "@bufbuild/protobuf";
import { type Checkpoint as CheckpointMessage, CheckpointSchema } from "../../gen/consentd/v1/proof_pb.ts";
import { toTimestamp } from "../common/time.ts";
import type { Core } from "../core/core.ts";
import type { Checkpoint } from "../ledger/checkpoint.ts";
import { type Extent, readExtent } from "../ledger/checkpoint-store.ts";
import { beyondLedger } from "../ledger/positions.ts";

const waitMs = 5000;
const pollMs = 100;

/** The last position that the head or a checkpoint speaks of. They differ only if the tail was cut. */
export function endOf({ head, latest }: Extent): number {
  return Math.max(head, latest?.size ?? 0);
}

/** Gives the sealer a little time to cover a position. The result may still fall short of it. */
export async function awaitCheckpoint(core: Core, position: number, field: string): Promise<Extent> {
  for (const deadline = performance.now() + waitMs; ; await sleep(pollMs)) {
    const extent = await readExtent(core.database.em());
    if (position > endOf(extent)) throw beyondLedger(field, endOf(extent));
    if ((extent.latest?.size ?? 0) >= position || performance.now() > deadline) return extent;
  }
}

export function checkpointMessage({ ledgerId, size, root, time, jws }: Checkpoint): CheckpointMessage {
  return create(CheckpointSchema, { ledgerId, size: BigInt(size), rootHash: root, time: toTimestamp(time), jws });
}
