import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { CheckAccessRequestSchema, CheckAccessResponseSchema } from "../gen/consentd/v1/consent_service_pb.ts";
import { openChannel } from "./channel.ts";
import { type Deployment, tokenFor } from "./deployment.ts";
import { type Measured, type Probe, percentile, runLoad } from "./load.ts";
import { decisionFor, populate, subjectOf } from "./population.ts";

export interface Plan {
  subjects: number;
  rounds: number;
  seconds: number;
}

const inFlight = 64;

function probeOf(n: number): Probe {
  const request = create(CheckAccessRequestSchema, {
    subject: subjectOf(n),
    resourceType: "individual",
    purpose: "service_delivery",
    requestedMask: { paths: ["name", "telecom"] },
  });
  return {
    request: toBinary(CheckAccessRequestSchema, request),
    isRight: (reply) => fromBinary(CheckAccessResponseSchema, reply).access?.decision === decisionFor(n),
  };
}

function report(name: string, { perSecond, p50Ms, p99Ms }: Measured): void {
  const rate = Math.round(perSecond).toLocaleString("en").padStart(7);
  console.log(`  ${name.padEnd(12)}${rate} a second   p50 ${p50Ms.toFixed(1)} ms   p99 ${p99Ms.toFixed(1)} ms`);
}

async function decisionsRecorded({ sql }: Deployment): Promise<number> {
  return Number((await sql.query("select count(*) from ledger where kind = 'ENTRY_KIND_DECISION'")).rows[0].count);
}

/** CheckAccess over gRPC, authenticated, with every reply checked and every decision found in the ledger. */
export async function benchCheckAccess(deployment: Deployment, { subjects, rounds, seconds }: Plan): Promise<void> {
  const node = await deployment.startNode();
  const token = await tokenFor(node, await populate(deployment, node, subjects));
  const probes = Array.from({ length: subjects }, (_, n) => probeOf(n));
  const channel = await openChannel({
    address: node.grpcAddress,
    path: "/consentd.v1.ConsentService/CheckAccess",
    headers: { authorization: `Bearer ${token}` },
  });
  let peakMb = 0;
  const sampler = setInterval(() => {
    peakMb = Math.max(peakMb, node.residentMb());
  }, 1000).unref();

  console.log(`CheckAccess over gRPC: ${subjects.toLocaleString("en")} subjects, ${inFlight} calls in flight`);
  const unasked = probes.values();
  const cold = await runLoad(channel, () => unasked.next().value, { inFlight, seconds: 600 });
  report("cold cache", cold);
  const warm: Measured[] = [];
  for (let round = 1; round <= rounds; round++) {
    const measured = await runLoad(channel, () => probes[Math.floor(Math.random() * subjects)], { inFlight, seconds });
    report(`round ${round}`, measured);
    warm.push(measured);
  }
  clearInterval(sampler);
  channel.close();

  const answered = warm.reduce((sum, { calls }) => sum + calls, cold.calls);
  const recorded = await decisionsRecorded(deployment);
  if (recorded !== answered) throw new Error(`${answered} calls were answered, but the ledger has ${recorded}`);
  const rates = warm.map(({ perSecond }) => perSecond);
  console.log(`  median ${Math.round(percentile(rates, 0.5)).toLocaleString("en")} a second`);
  console.log(`  server memory at most ${Math.round(peakMb)} MB; all ${answered} answers right and in the ledger`);
}
