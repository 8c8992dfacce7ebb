import { startLoop } from "../../common/loop.ts";
import type { Core } from "../../core/core.ts";
import { readDeployment } from "../../ledger/identity.ts";
import type { Counters } from "../../limits/counters.ts";
import { type Peers, startPeers } from "../../store/redis.ts";

const shareMs = 100;

/** Joins a node to the others through Redis. That is reached in the background, so it cannot hold up a start. */
export async function joinPeers(
  { database, keys, log, tail }: Pick<Core, "database" | "keys" | "log" | "tail">,
  url: string,
  shared: Counters[],
): Promise<Pick<Peers, "announce" | "stop">> {
  // Redis is shown no id or address.
  const hidden = (name: string): string => keys.digest("redis", name).toString("base64url", 0, 16);
  const identity = await readDeployment(database);
  const peers = startPeers({ url, namespace: hidden(JSON.stringify(identity)), log, onAnnounced: tail.wake });
  const sharing = startLoop("shared limits", shareMs, log, () =>
    Promise.all(shared.map((counters) => counters.share((key, amount) => peers.addUp(hidden(key), amount)))),
  );
  return {
    announce: peers.announce,
    stop() {
      peers.stop();
      void sharing.stop(); // It may be waiting for a Redis that has stalled.
    },
  };
}
