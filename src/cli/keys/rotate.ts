import { randomUUID } from "node:crypto";
import { AdminService } from "../../../gen/consentd/v1/admin_service_pb.ts";
import { withRemote } from "../remote.ts";
import type { RemoteSettings } from "../remote-options.ts";

export function runRotate(settings: RemoteSettings): Promise<void> {
  return withRemote(settings, async (remote) => {
    const { keyId, position } = await remote.client(AdminService).rotateSigningKey({ requestId: randomUUID() });
    console.log(`The signing key is now ${keyId} (ledger position ${position}).`);
    console.log("Earlier receipts and checkpoints still verify. Send your auditors /.well-known/jwks.json again.");
  });
}
