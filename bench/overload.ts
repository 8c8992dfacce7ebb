import { connect } from "node:http2";
import { setTimeout as sleep } from "node:timers/promises";
import { create, toBinary } from "@bufbuild/protobuf";
import { GetConsentRequestSchema, ListConsentsRequestSchema } from "../gen/consentd/v1/consent_service_pb.ts";
import type { ClientCredentials } from "../src/catalog/first-start.ts";
import { limits } from "../src/common/limits.ts";
import { type Channel, openChannel, type Target } from "./channel.ts";
import { openConnectChannel } from "./connect-channel.ts";
import { type BenchNode, type Deployment, rpc, tokenFor } from "./deployment.ts";
import { percentile } from "./load.ts";
import { enrolModels, subjectOf } from "./population.ts";
import { batchCheckAccess, checkAccess } from "./probes.ts";
import { memoryOf } from "./usage.ts";

interface Flood {
  name: string;
  /** Where it goes, and as whom. */
  targetOn(node: BenchNode): Target;
  request: Uint8Array;
  /** How many calls in flight keep the node busy without overloading it. */
  usual: number;
  /** The most in flight on one connection, as HTTP/2 or this generator's memory allows. */
  most: number;
  open(target: Target): Promise<Channel>;
}

const [factor, connections, floodMs, revocations] = [10, 20, 3000, 30];

/** For requests that are too large for the cheap client. */
async function openFullChannel({ address, path, headers }: Target): Promise<Channel> {
  const session = connect(`http://${address}`, { maxSessionMemory: 1000 });
  let framed: Buffer | undefined;
  return {
    call(request, onReply) {
      framed ??= Buffer.concat([Buffer.alloc(5), request]);
      framed.writeUInt32BE(request.length, 1);
      const stream = session.request({
        ":method": "POST",
        ":path": path,
        "content-type": "application/grpc",
        ...headers,
      });
      // The request names no consent, so its ordinary answer is an error too.
      stream.on("response", (reply) => onReply(reply["grpc-status"] === "8" ? undefined : Buffer.alloc(0)));
      stream
        .on("error", () => {})
        .resume()
        .end(framed);
    },
    close: () => session.destroy(),
  };
}

/** One HTTP/1.1 connection for each call in flight. */
const tokenConnections = 30;

function floods(partner: ClientCredentials & { token: string }, admin: ClientCredentials & { token: string }): Flood[] {
  const grpc =
    (method: string, { token }: { token: string }): Flood["targetOn"] =>
    (node) => ({
      address: node.grpcAddress,
      path: `/consentd.v1.ConsentService/${method}`,
      headers: { authorization: `Bearer ${token}` },
    });
  const small = { usual: 64, most: limits.callsPerGrpcConnection, open: openChannel };
  const batch = Array.from({ length: 500 }, (_, i) => i % 10);
  const list = toBinary(ListConsentsRequestSchema, create(ListConsentsRequestSchema, { pageSize: 100 }));
  const id = "x".repeat(limits.messageBytes - 100);
  const large = toBinary(GetConsentRequestSchema, create(GetConsentRequestSchema, { id }));
  return [
    { ...small, name: "checks", targetOn: grpc("CheckAccess", partner), request: checkAccess.probe([0]).request },
    {
      ...small,
      name: "batches of 500",
      targetOn: grpc("BatchCheckAccess", partner),
      request: batchCheckAccess.probe(batch).request,
      usual: 4,
    },
    { ...small, name: "lists", targetOn: grpc("ListConsents", admin), request: list, usual: 16 },
    {
      name: "4 MiB requests",
      targetOn: grpc("GetConsent", admin),
      request: large,
      usual: 2,
      most: 5,
      open: openFullChannel,
    },
    {
      name: "token requests",
      // A controller's, since no rate limit stops those first.
      targetOn: (node) => ({
        address: new URL(node.httpUrl).host,
        path: "/oauth/token",
        headers: {
          authorization: `Basic ${btoa(`${admin.clientId}:${admin.clientSecret}`)}`,
          "content-type": "application/x-www-form-urlencoded",
        },
      }),
      request: Buffer.from("grant_type=client_credentials"),
      usual: 16,
      most: tokenConnections,
      open: (target) => openConnectChannel(target, tokenConnections),
    },
  ];
}

/** Calls a second, with the usual number in flight. */
async function capacityOf(channel: Channel, { request, usual }: Flood): Promise<number> {
  const started = performance.now();
  let served = 0;
  async function work(): Promise<void> {
    for (; performance.now() - started < 2000; served++) {
      if (!(await new Promise((done) => channel.call(request, done)))) throw new Error("a call failed at usual load");
    }
  }
  await Promise.all(Array.from({ length: usual }, work));
  return (served * 1000) / (performance.now() - started);
}

/** Offers calls at a fixed rate. Those for which no connection has room are counted, and never sent. */
async function offer(
  channels: Channel[],
  { request, most }: Flood,
  perSecond: number,
): Promise<{ served: number[]; failed: number[]; unsent: number; seconds: number }> {
  const result = { served: [] as number[], failed: [] as number[], unsent: 0 };
  const lines = channels.map((channel) => ({ channel, open: 0 }));
  const started = performance.now();
  for (let due = 0, now = started; now - started < floodMs; now = await sleep(1).then(() => performance.now())) {
    for (const sent = now; due < ((now - started) * perSecond) / 1000; due++) {
      const line = lines[due % lines.length];
      if (!line || line.open >= most) {
        result.unsent++;
        continue;
      }
      line.open++;
      line.channel.call(request, (reply) => {
        line.open--;
        result[reply ? "served" : "failed"].push(performance.now() - sent);
      });
    }
  }
  while (lines.some(({ open }) => open > 0)) {
    if (performance.now() - started > 60_000) throw new Error("calls were left unanswered");
    await sleep(10);
  }
  return { ...result, seconds: (performance.now() - started) / 1000 };
}

/** The cheap client reads no status, so the node is asked. */
async function refusalsOf({ httpUrl }: BenchNode): Promise<number> {
  const text = await (await fetch(`${httpUrl}/metrics`)).text();
  return [...text.matchAll(/"OVERLOADED".*} (\d+)/g)].reduce((sum, [, count]) => sum + Number(count), 0);
}

const spread = (ms: number[]): string =>
  ms.length === 0 ? "" : `p50 ${percentile(ms, 0.5).toFixed(0)} ms, p99 ${percentile(ms, 0.99).toFixed(0)} ms`;

/** Floods a new node with each kind of call, and revokes consents meanwhile. Every revocation must succeed. */
export async function benchOverload(deployment: Deployment): Promise<void> {
  const first = await deployment.startNode();
  const { partner } = await enrolModels(deployment, first);
  const partnerToken = await tokenFor(first, partner);
  const admin = await tokenFor(first, deployment.admin());
  await first.stop();
  const permissions = [{ resourceType: "individual", purposes: ["service_delivery"], scope: "basic" }];
  const consent = { subject: subjectOf(9), organizationIds: ["partner"], permissions };

  console.log(`Overload: ${factor} times what a node serves, for ${floodMs / 1000} s, on ${connections} connections`);
  for (const flood of floods({ ...partner, token: partnerToken }, { ...deployment.admin(), token: admin })) {
    const node = await deployment.startNode();
    const ids: string[] = [];
    while (ids.length < revocations) {
      ids.push(
        (await rpc<{ consent: { id: string } }>(node, admin, "ConsentService/CreateConsent", { consent })).consent.id,
      );
    }
    async function revokeOne(): Promise<number> {
      const sent = performance.now();
      await rpc(node, admin, "ConsentService/RevokeConsent", { id: ids.pop() });
      return performance.now() - sent;
    }
    await revokeOne();
    const calm = await revokeOne();

    const target = flood.targetOn(node);
    const channels = await Promise.all(Array.from({ length: connections }, () => flood.open(target)));
    const capacity = await capacityOf(channels[0] as Channel, flood);
    const before = memoryOf(node.pid).nowMb;

    const revoking: number[] = [];
    async function revokeMeanwhile(): Promise<void> {
      const end = performance.now() + floodMs;
      while (await sleep(100).then(() => ids.length > 0 && performance.now() < end)) revoking.push(await revokeOne());
    }
    const [result] = await Promise.all([offer(channels, flood, factor * capacity), revokeMeanwhile()]);
    for (const channel of channels) channel.close();

    const { served, failed, unsent, seconds } = result;
    console.log(`  ${flood.name}: ${capacity.toFixed(0)} a second at usual load
    served       ${served.length} (${(served.length / seconds).toFixed(0)} a second)  ${spread(served)}
    refused      ${failed.length} (${await refusalsOf(node)} as OVERLOADED)  ${spread(failed)}
    held back    ${unsent}, for want of room on a connection
    revocations  ${revoking.length}  ${spread(revoking)} (${calm.toFixed(0)} ms before)
    peak memory  ${memoryOf(node.pid).peakMb.toFixed(0)} MB (${before.toFixed(0)} MB before)`);
    await node.stop();
  }
}
