import { setTimeout as sleep } from "node:timers/promises";
import { type Client, Code, ConnectError } from "@connectrpc/connect";
import { AuditService } from "../../../gen/consentd/v1/audit_service_pb.ts";
import type { ExportEntriesResponse } from "../../../gen/consentd/v1/proof_pb.ts";
import { ErrorInfoSchema } from "../../../gen/google/rpc/error_details_pb.ts";
import { SetupError } from "../../common/errors.ts";
import { type Checkpoint, decodeUnverified, type Seal } from "../../ledger/checkpoint.ts";
import { cut, entriesAre, Fault, unsealed } from "../../ledger/fault.ts";
import type { Remote } from "../remote.ts";

/** A leaf, or the seal that follows it. */
export type Item = string | Seal;

/** A ledger as a server or a file presents it. Nothing in it has been checked. */
export interface History {
  checkpoint: Checkpoint;
  items: AsyncIterable<Item[]>;
  /** Set if the server has entries beyond the checkpoint, and is not sealing them. */
  stalled?: Fault;
  /** Set if it has such entries and is catching up: words that say which they are. */
  pending?: string;
}

type Audit = Client<typeof AuditService>;

const retries = 4;
const passing = [Code.Unauthenticated, Code.Unavailable, Code.ResourceExhausted, Code.DeadlineExceeded, Code.Aborted];

function toItems({ leaves, seals }: ExportEntriesResponse, after: number): Item[] {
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
        yield toItems(part, Number(afterPosition));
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

/** What the server says of its checkpoints when it cannot give one: "unsealed" or "damaged". */
function describeError(error: unknown): string | undefined {
  return ConnectError.from(error).findDetails(ErrorInfoSchema)[0]?.metadata.state;
}

/** The first checkpoint that covers a position, or the latest if it is 0 or the sealer does not reach it in time. */
async function fetchCheckpoint(audit: Audit, position: number): Promise<{ checkpoint: Checkpoint; head: number }> {
  try {
    const { checkpoint, headPosition } = await audit.getCheckpoint({ position: BigInt(position) });
    const seal = { size: Number(checkpoint?.size ?? 0), jws: checkpoint?.jws ?? "" };
    return { checkpoint: decodeUnverified(seal), head: Number(headPosition) };
  } catch (error) {
    const state = describeError(error);
    if (state === "damaged") throw new Fault("BAD_CHECKPOINT", 0, 0, "the server's checkpoint is malformed");
    if (state !== "unsealed") throw error;
    if (position > 0) return fetchCheckpoint(audit, 0);
    throw new Fault("UNSEALED", 0, 0, "the server has no checkpoint, and is signing none; its log says why");
  }
}

/** The server's ledger, up to a checkpoint that covers all that was in it when this was called, if there is one. */
export async function serverHistory(remote: Remote): Promise<History> {
  const audit = remote.client(AuditService);
  const { checkpoint: first, head } = await fetchCheckpoint(audit, 0);
  const checkpoint = first.size < head ? (await fetchCheckpoint(audit, head)).checkpoint : first;
  const { size } = checkpoint;
  const history = { checkpoint, items: download(audit, BigInt(size)) };
  if (size < first.size) throw cut(size, first.size);
  if (size >= head) return history;
  if (size === first.size) return { ...history, stalled: unsealed(size, head) };
  return { ...history, pending: `${entriesAre(size + 1, head)} not sealed yet` };
}
