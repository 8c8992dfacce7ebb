import { hash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { ClientCredentials } from "../src/catalog/first-start.ts";
import { type Channel, openChannel, type Target } from "./channel.ts";
import { openConnectChannel } from "./connect-channel.ts";
import { type BenchNode, type Deployment, startDeployment, tokenFor } from "./deployment.ts";
import { multiply } from "./multiply.ts";
import { inFlight, type Plan } from "./plan.ts";
import { enrolClinic, enrolModels } from "./population.ts";
import type { Contender } from "./rounds.ts";
import { scratchDir } from "./scratch.ts";
import { count } from "./targets.ts";
import { cpuMicros } from "./usage.ts";

/** The partner has most subjects' consent, and the clinic ten. */
type Callers = Record<"partner" | "clinic", ClientCredentials>;

/** A populated database and one node, both freshly started. As a contender, it is called by the partner over gRPC. */
export interface Registry extends Contender {
  subjects: number;
  deployment: Deployment;
  node: BenchNode;
  callers: Callers;
  overConnect: Contender;
  asClinic: Contender;
  /** The one number that a query gives. */
  readNumber(query: string): Promise<number>;
  stop(): Promise<void>;
}

/** The sealer rests this long between rounds, which is no sign of a backlog. */
const sealerPauseSeconds = 0.5;
const sealerPatienceSeconds = 900;

let scratch: string | undefined;

/** A kept database serves only as long as the code that shaped it is the same. */
function fingerprint(): string {
  const migrations = join(import.meta.dirname, "../src/store/migrations");
  const others = [
    "population.ts",
    "multiply.ts",
    "../src/registry/search/terms.ts",
    "../src/store/encryption/hashes.ts",
  ];
  const files = [
    ...readdirSync(migrations, { recursive: true, encoding: "utf8" })
      .filter((name) => name.endsWith(".ts"))
      .sort()
      .map((name) => join(migrations, name)),
    ...others.map((name) => join(import.meta.dirname, name)),
  ];
  return hash("sha256", files.map((file) => readFileSync(file, "utf8")).join()).slice(0, 8);
}

async function populateIn(dir: string, subjects: number): Promise<Callers> {
  const started = performance.now();
  console.log(`Populating ${count(subjects)} subjects`);
  rmSync(dir, { recursive: true, force: true });
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  const deployment = await startDeployment(dir);
  try {
    const first = await deployment.startNode();
    const { partner, models } = await enrolModels(deployment, first);
    await first.stop();
    await multiply(deployment.sql, readFileSync(join(dir, "secret"), "utf8").trim(), models, subjects);
    const clinic = await enrolClinic(deployment, await deployment.startNode());
    console.log(`  done in ${count((performance.now() - started) / 1000)} s`);
    return { partner, clinic };
  } finally {
    await deployment.stop();
  }
}

/** `prepare` may change the database before the node starts. */
export async function openRegistry(
  { keep, profile }: Plan,
  subjects: number,
  prepare?: (deployment: Deployment) => Promise<void>,
): Promise<Registry> {
  scratch ??= scratchDir();
  const dir = resolve(keep ?? scratch, `registry-${subjects}-${fingerprint()}`);
  // Written last, so it also says that the database is whole.
  const callersFile = join(dir, "callers.json");
  if (!existsSync(callersFile))
    writeFileSync(callersFile, JSON.stringify(await populateIn(dir, subjects)), { mode: 0o600 });
  const callers: Callers = JSON.parse(readFileSync(callersFile, "utf8"));

  const deployment = await startDeployment(dir);
  await prepare?.(deployment);
  const node = await deployment.startNode([], { profiled: profile !== undefined });
  const readNumber = async (query: string, ...values: number[]): Promise<number> =>
    Number((await deployment.sql.query({ text: query, values, rowMode: "array" })).rows[0]?.[0]);
  const head = (): Promise<number> => readNumber("select position from ledger_head");
  let accounted = 0;

  async function targetFor(caller: ClientCredentials, address: string, path: string): Promise<Target> {
    const token = await tokenFor(node, caller);
    accounted = await head();
    return { address, path, headers: { authorization: `Bearer ${token}` } };
  }
  const overGrpc =
    (caller: ClientCredentials) =>
    async (path: string): Promise<Channel> =>
      openChannel(await targetFor(caller, node.grpcAddress, path));

  const contender: Contender = {
    name: "consentd",
    open: overGrpc(callers.partner),
    cpu: async () => ({ server: cpuMicros(node.pid), postgres: cpuMicros(...(await deployment.postgresPids())) }),
    async catchUp() {
      const [started, last] = [performance.now(), await head()];
      const waited = (): number => (performance.now() - started) / 1000;
      while ((await readNumber("select max(size) from ledger_checkpoints")) < last) {
        if (waited() > sealerPatienceSeconds) throw new Error("the sealer did not catch up");
        await sleep(25);
      }
      return Math.max(0, waited() - sealerPauseSeconds);
    },
    async account(_, decisions) {
      const since = "select count(*) from ledger where position > $1 and kind = 'ENTRY_KIND_DECISION'";
      const recorded = await readNumber(since, accounted);
      if (recorded !== decisions) throw new Error(`${decisions} decisions were given, but the ledger has ${recorded}`);
    },
    async profile(name) {
      if (profile === undefined) return async () => {};
      mkdirSync(profile, { recursive: true });
      await node.tellProfiler("start");
      return () => node.tellProfiler({ path: resolve(profile, name.replaceAll(",", "").replace(/\W+/g, "-")) });
    },
  };
  await contender.catchUp();

  const overConnect = async (path: string): Promise<Channel> =>
    openConnectChannel(await targetFor(callers.partner, new URL(node.httpUrl).host, path), inFlight);
  return {
    ...contender,
    subjects,
    deployment,
    node,
    callers,
    overConnect: { ...contender, open: overConnect },
    asClinic: { ...contender, open: overGrpc(callers.clinic) },
    readNumber,
    stop: deployment.stop,
  };
}
