import { setTimeout as sleep } from "node:timers/promises";
import { fromBinary } from "@bufbuild/protobuf";
import { WatchEventsResponseSchema } from "../gen/consentd/v1/consent_service_pb.ts";
import { createConsentdClient, Decision, type DecisionCache, type Event, EventType } from "../src/client/index.ts";
import { byDeadline } from "../src/common/batcher.ts";
import { openChannel } from "./channel.ts";
import { type BenchNode, type Deployment, rpc, tokenFor } from "./deployment.ts";
import { percentile } from "./load.ts";
import { enrolModels, subjectOf } from "./population.ts";
import { bounds, count, type Finding, ms, targets } from "./targets.ts";

export interface RevocationPlan {
  streams: number;
  revocations: number;
}

/** One open stream, on a connection of its own. */
interface Watcher {
  cache?: DecisionCache;
  close(): unknown;
}

type OnEvent = (event: Event) => void;

const libraryCaches = 20;
const warmUps = 10;
const patienceMs = 30_000;

async function openStream(node: BenchNode, token: string, onEvent: OnEvent): Promise<Watcher> {
  const channel = await openChannel({
    address: node.grpcAddress,
    path: "/consentd.v1.ConsentService/WatchEvents",
    headers: { authorization: `Bearer ${token}` },
  });
  await new Promise<void>((opened) => {
    const onEnd = (): never => {
      throw new Error("a stream ended");
    };
    channel.call(new Uint8Array(), onEnd, (message) => {
      opened();
      for (const event of fromBinary(WatchEventsResponseSchema, message).events) onEvent(event);
    });
  });
  return channel;
}

async function openCache(node: BenchNode, token: string, onEvent: OnEvent): Promise<Watcher> {
  const client = createConsentdClient({ url: node.httpUrl, token: async () => token });
  const cache = client.openCache({ onEvict: ({ event }) => onEvent(event), onEvictAll() {} });
  await cache.ready();
  return { cache, close: client.close };
}

/** Prints the spread of some delays, and returns their p99. */
function report(name: string, delays: number[]): number {
  const [p50 = NaN, p99 = NaN, most = NaN] = [0.5, 0.99, 1].map((fraction) => percentile(delays, fraction));
  console.log(`  ${name.padEnd(18)}p50 ${ms(p50)}   p99 ${ms(p99)}   slowest ${ms(most)}`);
  return p99;
}

/** The time from sending a revocation to one node until each stream, on either node, has it. All of them must. */
export async function benchRevocation(
  deployment: Deployment,
  { streams, revocations }: RevocationPlan,
): Promise<Finding> {
  const redisUrl = await deployment.startRedis();
  const flags = redisUrl ? ["--redis-url", redisUrl] : [];
  const nodes = [await deployment.startNode(flags), await deployment.startNode(flags)];
  const nodeOf = (n: number): BenchNode => nodes[n % nodes.length] as BenchNode;
  const token = await tokenFor(nodeOf(0), (await enrolModels(deployment, nodeOf(0))).partner);
  const admin = await tokenFor(nodeOf(0), deployment.admin());
  const question = { subject: subjectOf(9), resourceType: "individual" }; // Someone with no other consent.
  const permissions = [{ resourceType: "individual", purposes: ["service_delivery"], scope: "basic" }];

  let onEvent: (watcher: number, event: Event) => void = () => {};
  const watchers: Watcher[] = [];
  for (let n = 0; n < streams; n++) {
    watchers.push(await (n < libraryCaches ? openCache : openStream)(nodeOf(n), token, (event) => onEvent(n, event)));
  }
  const caches = watchers.flatMap(({ cache }) => cache ?? []);

  /** Gives a consent, has every cache hold an allow on it, and revokes it. Returns each watcher's delay. */
  async function revokeOne(node: BenchNode): Promise<number[]> {
    const given = whenAllHear(EventType.CONSENT_GIVEN);
    const { consent } = await rpc<{ consent: { id: string } }>(node, admin, "ConsentService/CreateConsent", {
      consent: { subject: question.subject, organizationIds: ["partner"], permissions },
    });
    await given;
    await Promise.all(caches.map((cache) => cache.check(question)));
    if (caches.some((cache) => cache.stats().entries !== 1)) throw new Error("a cache did not keep its allow");
    await sleep(Math.random() * 50); // So as not to fall into step with the nodes' timers.

    const [revoked, sent] = [whenAllHear(EventType.CONSENT_REVOKED, consent.id), performance.now()];
    await rpc(node, admin, "ConsentService/RevokeConsent", { id: consent.id });
    const heard = await revoked;
    const answers = await Promise.all(caches.map((cache) => cache.check(question)));
    if (answers.some(({ decision }) => decision !== Decision.DENY)) throw new Error("a cache outlived a revocation");
    return heard.map((time) => time - sent);
  }

  function whenAllHear(type: EventType, consentId?: string): Promise<number[]> {
    const times = new Array<number>(streams);
    let left = streams;
    const all = new Promise<number[]>((resolve) => {
      onEvent = (watcher, event) => {
        if (event.type !== type || (consentId && event.consentId !== consentId)) return;
        if (times[watcher] !== undefined) throw new Error("a stream heard an event twice");
        times[watcher] = performance.now();
        if (--left === 0) resolve(times);
      };
    });
    return byDeadline(all, performance.now() + patienceMs).catch(() => {
      throw new Error(`${left} of ${streams} streams missed an event`);
    });
  }

  const waking = redisUrl ? "woken through Redis" : "polling, as redis-server is not installed";
  console.log(`Revocation to eviction: ${count(streams)} streams on two nodes, ${waking}`);
  const rounds: number[][] = [];
  try {
    for (let round = 0; round < warmUps + revocations; round++) rounds.push(await revokeOne(nodeOf(round)));
  } finally {
    await Promise.all(watchers.map((watcher) => watcher.close()));
  }

  const measured = rounds.slice(warmUps);
  const p99 = report("every stream", measured.flat());
  report(
    "library caches",
    measured.flatMap((delays) => delays.slice(0, libraryCaches)),
  );
  report(
    "the last to hear",
    measured.map((delays) => Math.max(...delays)),
  );
  console.log(`  each of ${revocations} revocations reached every stream once`);
  const met = streams === bounds.streams ? p99 < bounds.revocationMs : undefined;
  return { ...targets.revocation, figure: `${ms(p99)} over ${count(streams)} streams`, met };
}
