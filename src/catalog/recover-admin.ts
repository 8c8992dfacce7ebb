import { systemCall } from "../core/call.ts";
import { runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { issueSecret } from "../credentials/client-secrets.ts";
import { endTokensAndLinks } from "../credentials/end-links.ts";
import { clients, rotatedClients } from "./clients.ts";
import { adminClient, type ClientCredentials } from "./first-start.ts";
import { putItem } from "./items.ts";

/**
 * Puts the admin client back as the first start made it, with a new secret and no tokens. A legal basis that it was
 * given goes too: with every scope back, that would open people's data. Returns the position in the ledger.
 */
export async function recoverAdmin(core: Core, keepAdmin: (admin: ClientCredentials) => void): Promise<number> {
  const call = systemCall(core.catalogs, "RecoverAdmin", await core.catalogs.refresh());
  const { position } = await runChange(core, call, { catalog: true }, async (change) => {
    const client = adminClient();
    clients.prepare(client, change.catalog.items.client.get(client.id), change.catalog);
    await putItem(change, rotatedClients, client);
    await endTokensAndLinks(change, client.id);
    // Before the commit, so that a file which cannot be written ends nothing.
    keepAdmin({ clientId: client.id, clientSecret: await issueSecret(change, client.id, 0) });
  });
  return position;
}
