import { create, type DescMethod, toBinary } from "@bufbuild/protobuf";
import * as grpc from "@grpc/grpc-js";
import { ConsentService } from "../gen/consentd/v1/consent_service_pb.ts";
import { RegistryService } from "../gen/consentd/v1/registry_service_pb.ts";
import { tokenFor } from "./deployment.ts";
import { inFlight, type Plan } from "./plan.ts";
import { allowedShare, countAllowed } from "./population.ts";
import { anyOf, checkAccess } from "./probes.ts";
import { openRegistry, type Registry } from "./registry.ts";
import { type Load, loadOf, runRound } from "./rounds.ts";
import { warmCache } from "./speed.ts";
import { bounds, count, type Finding, targets } from "./targets.ts";
import { messagesIn, spanOf } from "./wire.ts";

export interface ExtractPlan {
  allowed: number;
}

const methods = [ConsentService.method.listAllowedSubjects, RegistryService.method.extractIndividuals];
/** Both replies list their people in this field. */
const peopleField = 1;
const longestSeconds = 900;

interface Extracted {
  people: number;
  seconds: number;
  /** The server's, after each page. */
  residentMb: number[];
}

/** Reads a whole extract over gRPC, and counts the people in it without decoding them. */
async function readExtract({ node }: Registry, method: DescMethod, token: string): Promise<Extracted> {
  const client = new grpc.Client(node.grpcAddress, grpc.credentials.createInsecure());
  const metadata = grpc.Metadata.fromHttp2Headers({ authorization: `Bearer ${token}` });
  const request = Buffer.from(toBinary(method.input, create(method.input, { resourceType: "individual" })));
  const same = (bytes: Buffer): Buffer => bytes;
  const path = `/${method.parent.typeName}/${method.name}`;
  const options = { deadline: Date.now() + longestSeconds * 1000 };
  const started = performance.now();
  const residentMb: number[] = [];
  let people = 0;
  try {
    for await (const reply of client.makeServerStreamRequest(path, same, same, request, metadata, options)) {
      people += messagesIn(spanOf(reply), peopleField).length;
      residentMb.push(node.residentMb());
    }
  } finally {
    client.close();
  }
  return { people, seconds: (performance.now() - started) / 1000, residentMb };
}

async function* measure(plan: Plan, registry: Registry, method: DescMethod): AsyncGenerator<Finding> {
  const token = await tokenFor(registry.node, registry.callers.partner);
  const expected = countAllowed(registry.subjects);
  async function extract(): Promise<Extracted> {
    const extracted = await readExtract(registry, method, token);
    if (extracted.people !== expected) throw new Error(`${extracted.people} people came, of ${expected}`);
    return extracted;
  }
  const isInTime = ({ seconds }: Extracted): boolean =>
    seconds / expected < bounds.extractSeconds / bounds.extractPeople;

  const ledgerBytes = (): Promise<number> => registry.readNumber("select pg_total_relation_size('ledger')");
  const [bytesBefore, cpuBefore] = [await ledgerBytes(), await registry.cpu()];
  const endProfile = await registry.profile?.(method.name);
  const alone = await extract();
  await endProfile?.();
  const [bytes, cpu] = [((await ledgerBytes()) - bytesBefore) / expected, await registry.cpu()];
  const each = (who: keyof typeof cpu): string => count((cpu[who] - cpuBefore[who]) / expected);
  console.log(`  ${method.name}: CPU µs a person: server ${each("server")}, PostgreSQL ${each("postgres")}`);
  const half = Math.ceil(alone.residentMb.length / 2);
  const [early, late] = [alone.residentMb.slice(0, half), alone.residentMb.slice(half)].map((part) =>
    Math.max(...part),
  );
  yield {
    measure: `${method.name} of ${count(expected)}`,
    figure: `${alone.seconds.toFixed(1)} s, ${bytes.toFixed(1)} bytes each; ${count(early ?? 0)} MB, then ${count(late ?? 0)} MB`,
    target: targets.extract.target,
    met: isInTime(alone) && bytes <= bounds.extractBytes && (late ?? 0) < 1.1 * (early ?? 0),
  };

  const checks = (seconds: number): Load => loadOf(registry, checkAccess, anyOf(plan.subjects), { inFlight, seconds });
  await warmCache(registry, plan.subjects);
  await runRound(checks(3));
  const before = await runRound(checks(2 * plan.seconds), "checks before");
  let isDone = false;
  const beside = extract().finally(() => {
    isDone = true;
  });
  const load = checks(longestSeconds);
  const [during, extracted] = await Promise.all([
    runRound({ ...load, probes: () => (isDone ? undefined : load.probes()) }, "checks during"),
    beside,
  ]);
  const after = await runRound(checks(2 * plan.seconds), "checks after");
  const share = (2 * during.rate) / (before.rate + after.rate);
  yield {
    measure: "  the same beside checks at full load",
    figure: `${extracted.seconds.toFixed(1)} s, and checks kept ${count(100 * share)}% of their rate`,
    target: targets.extractBeside.target,
    met: isInTime(extracted) && share >= bounds.extractCheckShare,
  };
}

export async function* benchExtract(plan: Plan & ExtractPlan): AsyncGenerator<Finding> {
  const subjects = Math.max(plan.subjects, Math.ceil(plan.allowed / allowedShare));
  const registry = await openRegistry(plan, subjects);
  try {
    console.log(`Extracts: ${count(countAllowed(subjects))} allowed of ${count(subjects)} subjects`);
    for (const method of methods) yield* measure(plan, registry, method);
  } finally {
    await registry.stop();
  }
}
