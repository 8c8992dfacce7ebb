import type { RotateSigningKeyRequest } from "../../gen/consentd/v1/signing_key_pb.ts";
import type { Call } from "../core/call.ts";
import { addEntry, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { addSigningKey } from "../ledger/signing-keys.ts";
import { lockKeys, lockSpace } from "../store/locks.ts";

/** Waits for every signer, so that the old key signs nothing once this is committed. */
export async function rotateSigningKey(
  core: Core,
  call: Call,
  request: RotateSigningKeyRequest,
): Promise<{ keyId: string; position: bigint }> {
  // Receipts are signed inside changes, so running alone waits for those, and for another rotation.
  const { result, position } = await runChange(core, call, { request, stores: "id", catalog: true }, async (change) => {
    await change.em.execute("select pg_advisory_xact_lock(?, ?)", [lockSpace, lockKeys.sealer]);
    const id = await addSigningKey(change.em, core.keys, change.now);
    addEntry(change, { target: { type: "signing_key", id } });
    return { id };
  });
  return { keyId: result.id, position: BigInt(position) };
}
