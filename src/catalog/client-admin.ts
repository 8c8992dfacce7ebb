import { durationMs, type FieldMask } from "@bufbuild/protobuf/wkt";
import type {
  CreateClientRequest,
  RotateClientSecretRequest,
  UpdateClientRequest,
} from "../../gen/consentd/v1/admin_service_pb.ts";
import type { Client } from "../../gen/consentd/v1/catalog_pb.ts";
import { invalid } from "../common/errors.ts";
import { dayMs } from "../common/time.ts";
import type { Call } from "../core/call.ts";
import type { Change } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { issueSecret } from "../credentials/client-secrets.ts";
import { endLinks, endTokensAndLinks } from "../credentials/end-links.ts";
import { clients, rotatedClients } from "./clients.ts";
import { addItem, changeCatalog, findItem, putItem, reviseItem } from "./items.ts";

const longestGraceMs = 30 * dayMs;

export async function createClient(
  core: Core,
  call: Call,
  request: CreateClientRequest,
): Promise<{ client: Client; clientSecret: string }> {
  const { item: client, result } = await changeCatalog(core, call, "client", request, async (change) => {
    const { id } = await addItem(change, clients, request.client);
    return { id, secret: await issueSecret(change, id, 0) };
  });
  return { client, clientSecret: result.secret ?? "" };
}

/** Updates a client, and ends the tokens and links that it may no longer have. */
export async function reviseClient(
  change: Change,
  sent: Client | undefined,
  mask: FieldMask | undefined,
): Promise<{ id: string }> {
  const { id } = await reviseItem(change, clients, sent, mask);
  // For good: enabling the client again must not revive a token that may be why it was disabled.
  if (findItem(change.catalog, "client", id).disabled) await endTokensAndLinks(change, id);
  else await endLinks(change, id);
  return { id };
}

export async function updateClient(core: Core, call: Call, request: UpdateClientRequest): Promise<{ client: Client }> {
  const { item: client } = await changeCatalog(core, call, "client", request, (change) =>
    reviseClient(change, request.client, request.updateMask),
  );
  return { client };
}

export async function rotateClientSecret(
  core: Core,
  call: Call,
  request: RotateClientSecretRequest,
): Promise<{ clientSecret: string }> {
  const graceMs = request.gracePeriod ? durationMs(request.gracePeriod) : 0;
  if (graceMs < 0 || graceMs > longestGraceMs) throw invalid("grace_period", "must be from 0 seconds to 30 days");
  const { result } = await changeCatalog(core, call, "client", request, async (change) => {
    const client = findItem(change.catalog, "client", request.id);
    const secret = await issueSecret(change, client.id, graceMs);
    // A new version of the catalogue makes a token request that showed the old secret show it again.
    await putItem(change, rotatedClients, client);
    if (request.revokeTokens) await endTokensAndLinks(change, client.id);
    return { id: client.id, secret };
  });
  return { clientSecret: result.secret ?? "" };
}
