import { Failure, invalid } from "../common/errors.ts";
import { hashSecret, randomClientSecret } from "../common/keys.ts";
import type { Call } from "../core/call.ts";
import { type ClientCaller, clientCaller } from "../core/caller.ts";
import type { Change } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { holdsSql, queryIfHeld } from "../ledger/marks.ts";
import { nowSql } from "../ledger/subqueries.ts";
import { ClientSecretRow } from "../store/entities/credentials.ts";

/** A secret that the caller made must look like one of ours, since a fast hash protects nothing shorter. */
export async function checkChosenSecret({ em }: Change, secret: string, field: string): Promise<void> {
  if (!/^cds_[\w-]{43}$/.test(secret) || (await em.count(ClientSecretRow, { hash: hashSecret(secret) }))) {
    throw invalid(field, "must be cds_ and 32 new random bytes in base64url");
  }
}

/** Gives a client a new secret, and its earlier ones at most `graceMs` to live. Only the hash is kept. */
export async function issueSecret(
  { em, now }: Change,
  clientId: string,
  graceMs: number,
  secret: string = randomClientSecret(),
): Promise<string> {
  const end = new Date(now + graceMs);
  await em.nativeUpdate(
    ClientSecretRow,
    { clientId, $or: [{ expireTime: null }, { expireTime: { $gt: end } }] },
    { expireTime: end },
  );
  await em.nativeDelete(ClientSecretRow, { clientId, expireTime: { $lte: new Date(now) } });
  await em.insert(ClientSecretRow, { hash: hashSecret(secret), clientId });
  return secret;
}

/** Leaves a client with no secret, until it is given a new one. */
export async function endSecrets({ em }: Change, clientId: string): Promise<void> {
  await em.nativeDelete(ClientSecretRow, { clientId });
}

const checkSql = `
  select exists (select from client_secrets where hash = $1 and client_id = $2 and coalesce(expire_time > ${nowSql}, true))
  where ${holdsSql(3)}`;

/** A call by a client that shows its secret (RFC 6749, 2.3.1). One answer covers an unknown client and a wrong secret. */
export async function authenticateClient(
  core: Core,
  name: string,
  clientId: string,
  secret: string,
): Promise<Call & { caller: ClientCaller }> {
  const generation = core.journal.generation();
  // The catalogue first: a rotation after this read raises its version, and a change then renews the call.
  const catalog = await core.catalogs.refresh();
  const caller = clientCaller(catalog, clientId);
  const [row] = await queryIfHeld(core.journal, (mark) =>
    core.database.unbatched<[matches: boolean]>("client secret", checkSql, [
      hashSecret(secret),
      caller?.client.id ?? "",
      ...mark,
    ]),
  );
  if (core.journal.generation() !== generation) return authenticateClient(core, name, clientId, secret);
  if (!caller || !row?.[0])
    throw new Failure("INVALID_TOKEN", "the client is unknown or disabled, or its secret is wrong");
  return {
    name,
    caller,
    catalog,
    fresh: true,
    headers: {},
    renew: () => authenticateClient(core, name, clientId, secret),
  };
}
