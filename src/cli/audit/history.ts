import { setTimeout as sleep } from "node:timers/promises";
import { type Client, Code, ConnectError } from "@connectrpc/connect";
import { AuditService } from "../../../gen/consentd/v1/audit_service_pb.ts";
import type { ExportEntriesResponse } from "../../../gen/consentd/v1/proof_pb.ts";
import { SetupError } from "../../common/errors.ts";
import { type Checkpoint, claimOf, type Seal } from "../../ledger/checkpoint.ts";
import { type Fault, unsealed } from "../../ledger/fault.ts";
import type { Remote } from "../remote.ts";

/** A leaf, or the seal that follows it. */
export type Item = string | Seal;

/** A ledger as a server or a file presents it. Nothing in it has been checked. */
export interface History {
  checkpoint: Checkpoint;
  items: AsyncIterable<Item[]>;
  /** Set if the server has entries beyond the checkpoint, and is not sealing them. */
  stalled?: Fault;
}

type Audit = Client<typeof AuditService>;

const retries = 4;
const passing = [Code.Unauthenticated, Code.Unavailable, Code.ResourceExhausted, Code.DeadlineExceeded, Code.Aborted];

function itemsOf({ leaves, seals }: ExportEntriesResponse, after: number): Item[] {
  const items: Item[] = [];
  let taken = 0;
  for (const { size, jws, fingerprints } of seals) {
    const upTo = Math.max(taken, Number(size) - after);
    items.push(...leaves.slice(taken, upTo), { size: Number(size), jws, fingerprints });
    taken = upTo;
  }
  return items.concat(leaves.slice(taken));
}

/** Resumes when the token ends or the connection drops, for as long as that gets it further. */
async function* download(audit: Audit, throughPosition: bigint): AsyncGenerator<Item[]> {
  let afterPosition = 0n;
  for (let failures = 0; ; failures++) {
    try {
      for await (const part of audit.exportEntries({ afterPosition, throughPosition })) {
        // A partner's view of its own entries would look like a ledger full of holes.
        if (part.redacted)
          throw new SetupError("--credentials must be a controller's: a partner cannot read the whole ledger");
        yield itemsOf(part, Number(afterPosition));
        afterPosition = part.position;
        failures = 0;
      }
      return;
    } catch (error) {
      if (failures >= retries || !passing.includes(ConnectError.from(error).code)) throw error;
      await sleep(250 * 2 ** failures);
    }
  }
}

/** The server's ledger, up to a checkpoint that covers all that was in it when this was called. */
export async function serverHistory(remote: Remote): Promise<History> {
  const audit = remote.client(AuditService);
  const first = await audit.getCheckpoint({});
  const head = first.headPosition;
  let latest = first.checkpoint;
  let stalled: Fault | undefined;
  if ((latest?.size ?? 0n) < head) {
    ({ checkpoint: latest } = await audit.getCheckpoint({ position: head }).catch((error) => {
      if (ConnectError.from(error).code !== Code.FailedPrecondition) throw error;
      return audit.getCheckpoint({});
    }));
    if (latest?.size === first.checkpoint?.size) stalled = unsealed(Number(latest?.size), Number(head));
  }
  const checkpoint = claimOf({ size: Number(latest?.size), jws: latest?.jws ?? "" });
  return { checkpoint, stalled, items: download(audit, BigInt(checkpoint.size)) };
}
