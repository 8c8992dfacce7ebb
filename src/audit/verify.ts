import type { MessageInitShape } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import {
  FaultKind,
  type VerifyLedgerRequest,
  type VerifyLedgerResponseSchema,
} from "../../gen/consentd/v1/proof_pb.ts";
import { invalid } from "../common/errors.ts";
import { requestIdHeader } from "../common/trace.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { checkpointOpener } from "../ledger/checkpoint.ts";
import { readCoveringSeal, readExtent, readSeals } from "../ledger/checkpoint-store.ts";
import { cut, Fault, unsealed } from "../ledger/fault.ts";
import { beyondLedger, parsePosition } from "../ledger/positions.ts";
import { publishedKeys } from "../ledger/signing-keys.ts";
import {
  badNode,
  checkExtends,
  leavesPerRead,
  readFrontier,
  readLeafHashes,
  readSubtrees,
  type StoredNode,
  tileLeaves,
  tileLevel,
} from "../ledger/tree.ts";
import { createVerifier, type Verifier } from "../ledger/verifier.ts";
import { awaitCheckpoint, checkpointMessage, endOf } from "./checkpoints.ts";
import { admitScan } from "./scans.ts";

type Progress = MessageInitShape<typeof VerifyLedgerResponseSchema>;

const reportMs = 250;

/** Feeds the verifier up to a position. Returns a stored hash that differs from its entries, if there is one. */
async function advance(em: EntityManager, verifier: Verifier, through: number): Promise<StoredNode | undefined> {
  const after = verifier.size();
  const seals = new Map((await readSeals(em, after, through, leavesPerRead)).map((seal) => [seal.size, seal]));
  const nodes: StoredNode[] = [];
  for (const leaf of await readLeafHashes(em, [after, through])) {
    verifier.addHash(leaf, (subtree, hash) => {
      if (subtree.level >= tileLevel) nodes.push({ ...subtree, hash });
    });
    const seal = seals.get(verifier.size());
    if (seal) await verifier.addSeal(seal);
  }
  const stored = await readSubtrees(em, nodes);
  return nodes.find(({ hash }, i) => !stored[i]?.equals(hash));
}

/** Yields progress and then success, or throws a Fault. */
async function* check(core: Core, first: number, asked: number): AsyncGenerator<Progress> {
  const em = core.database.em();
  const before = await readExtent(em);
  if (first > endOf(before)) throw beyondLedger("first_position", endOf(before));
  const last = asked || endOf(before);
  const { head, latest } = await awaitCheckpoint(core, last, "last_position");
  const covering = (await readCoveringSeal(em, last)) ?? latest;
  if (!latest || !covering || covering.size < first) throw unsealed(latest?.size ?? 0, head);
  if (head < covering.size) throw cut(head, latest.size);
  const open = checkpointOpener(await publishedKeys(em));
  const target = await open(covering);

  // The hashes before the range are taken as stored: the signed root vouches for them too.
  const start = first - 1 - ((first - 1) % tileLeaves);
  const verifier = createVerifier(open, target, [], await readFrontier(em, start));
  const range = { firstPosition: BigInt(start + 1), lastPosition: BigInt(target.size) };
  let wrongNode: StoredNode | undefined;
  while (verifier.size() < target.size) {
    yield { ...range, position: BigInt(verifier.size()) };
    const found = await advance(em, verifier, Math.min(target.size, verifier.size() + leavesPerRead));
    wrongNode ??= found;
  }
  verifier.finish();
  // Only now is it known that the entries are right, and so that the fault is the node's.
  if (wrongNode) throw badNode(wrongNode, "is wrong, though the entries are intact");
  if (latest.size > target.size) await checkExtends(em, target, await open(latest));
  // A sealer that is behind but moving is no fault; the range then ends where it has got to.
  if (target.size < last && latest.size === before.latest?.size) throw unsealed(latest.size, head);
  yield { ...range, position: range.lastPosition, done: true, checkpoint: checkpointMessage(target) };
}

/** The server's check of itself. It finds damage; only a checkpoint kept elsewhere finds a history signed anew. */
export async function* verifyLedger(
  core: Core,
  call: Call,
  request: VerifyLedgerRequest,
  signal: AbortSignal,
): AsyncGenerator<Progress> {
  const first = parsePosition(request.firstPosition, "first_position") || 1;
  const last = parsePosition(request.lastPosition, "last_position");
  if (last > 0 && last < first) throw invalid("last_position", "must not be less than first_position");
  const leave = admitScan(core, call.caller);
  let progress: Progress = {};
  let reportDue = 0;
  try {
    for await (progress of check(core, first, last)) {
      if (signal.aborted) return;
      if (!progress.done && performance.now() < reportDue) continue;
      await call.renew();
      yield progress;
      reportDue = performance.now() + reportMs;
    }
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    const { kind, message } = error;
    core.log.error({ requestId: call.headers[requestIdHeader], fault: message }, "the ledger does not verify");
    const fault = {
      kind: FaultKind[kind],
      firstPosition: BigInt(error.first),
      lastPosition: BigInt(error.last),
      message,
    };
    const { firstPosition, lastPosition, position } = progress;
    yield { firstPosition, lastPosition, position, done: true, fault };
  } finally {
    leave();
  }
}
