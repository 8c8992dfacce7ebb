import type { MessageInitShape } from "@bufbuild/protobuf";
import type {
  Checkpoint,
  GetCheckpointRequest,
  GetCheckpointResponseSchema,
  GetConsistencyProofRequest,
  GetConsistencyProofResponseSchema,
  GetInclusionProofRequest,
  GetInclusionProofResponseSchema,
} from "../../gen/consentd/v1/proof_pb.ts";
import { Failure, invalid, notFound } from "../common/errors.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { decodeUnverified } from "../ledger/checkpoint.ts";
import { type Extent, readCoveringSeal } from "../ledger/checkpoint-store.ts";
import { parseEntry } from "../ledger/entries.ts";
import { Fault } from "../ledger/fault.ts";
import { consistencySpans, inclusionSpans, leafHash, type Span } from "../ledger/merkle.ts";
import { parsePosition } from "../ledger/positions.ts";
import { queryLeaves } from "../ledger/query.ts";
import { readSpans } from "../ledger/tree.ts";
import { awaitCheckpoint, checkpointMessage } from "./checkpoints.ts";
import { findVisible } from "./view.ts";

type Stored = NonNullable<Extent["latest"]>;

/** Tells the caller that the ledger is damaged, which a generic internal error would hide. */
async function unlessDamaged<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    throw new Failure("ILLEGAL_STATE", `the ledger is damaged: ${error.message}`, { state: "damaged" });
  }
}

async function sealedThrough(core: Core, position: number, field: string): Promise<Extent & { latest: Stored }> {
  const { head, latest } = await awaitCheckpoint(core, position, field);
  if (latest && latest.size >= position) return { head, latest };
  const message = `${field}: the ledger is sealed only up to ${latest?.size ?? 0}; retry, or see the server's log`;
  throw new Failure("ILLEGAL_STATE", message, { state: "unsealed", field });
}

function prove(core: Core, size: number, spans: Span[]): Promise<{ hashes: Buffer[]; checkpoint?: Checkpoint }> {
  return unlessDamaged(async () => {
    const em = core.database.em();
    const seal = await readCoveringSeal(em, size);
    const checkpoint = seal?.size === size ? checkpointMessage(decodeUnverified(seal)) : undefined;
    return { hashes: await readSpans(em, spans), checkpoint };
  });
}

export async function getCheckpoint(
  core: Core,
  _call: Call,
  request: GetCheckpointRequest,
): Promise<MessageInitShape<typeof GetCheckpointResponseSchema>> {
  const position = parsePosition(request.position, "position");
  const { head, latest } = await sealedThrough(core, position || 1, "position");
  const seal = (position > 0 && (await readCoveringSeal(core.database.em(), position))) || latest;
  return unlessDamaged(async () => ({
    checkpoint: checkpointMessage(decodeUnverified(seal)),
    headPosition: BigInt(head),
  }));
}

export async function getInclusionProof(
  core: Core,
  call: Call,
  request: GetInclusionProofRequest,
): Promise<MessageInitShape<typeof GetInclusionProofResponseSchema>> {
  const position = parsePosition(request.position, "position", 1);
  const asked = parsePosition(request.treeSize, "tree_size");
  if (asked > 0 && asked < position) throw invalid("tree_size", "must not be less than position");
  const em = core.database.em();
  const [row] = await queryLeaves(em, {}, { after: position - 1, oldestFirst: true, limit: 1 }, { exact: true });
  if (row?.position !== position || !(await findVisible(em, call, parseEntry(row.leaf))))
    throw notFound("position", "entry");

  const { latest } = await sealedThrough(core, asked || position, asked ? "tree_size" : "position");
  const size = asked || latest.size;
  return {
    ...(await prove(core, size, inclusionSpans(position - 1, [0, size]))),
    treeSize: BigInt(size),
    leaf: call.caller.kind === "controller" ? row.leaf : "",
    leafHash: leafHash(row.leaf),
  };
}

export async function getConsistencyProof(
  core: Core,
  _call: Call,
  request: GetConsistencyProofRequest,
): Promise<MessageInitShape<typeof GetConsistencyProofResponseSchema>> {
  const first = parsePosition(request.firstSize, "first_size", 1);
  const asked = parsePosition(request.secondSize, "second_size");
  if (asked > 0 && asked < first) throw invalid("second_size", "must not be less than first_size");
  const { latest } = await sealedThrough(core, asked || first, asked ? "second_size" : "first_size");
  const size = asked || latest.size;
  return { ...(await prove(core, size, consistencySpans(first, [0, size]))), secondSize: BigInt(size) };
}
