import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { Decision } from "../gen/consentd/v1/access_pb.ts";
import { launcher, rpc, tokenFor } from "./deployment.ts";
import { percentile } from "./load.ts";
import type { Plan } from "./plan.ts";
import { decisionFor, system } from "./population.ts";
import { openRegistry, type Registry } from "./registry.ts";
import type { RevocationPlan } from "./revocation.ts";
import { scratchDir } from "./scratch.ts";
import { bounds, count, type Finding, ms, targets } from "./targets.ts";
import { memoryOf } from "./usage.ts";

const warmUps = 10;
const patienceMs = 30_000;
const loadPatienceMs = 1_800_000;
const permissions = [{ resourceType: "individual", purposes: ["service_delivery"], scope: "basic" }];

/** The times from sending a revocation until a reader's query no longer finds the person. */
async function timeRevocations({ node, deployment }: Registry, reader: pg.Client, total: number): Promise<number[]> {
  const admin = await tokenFor(node, deployment.admin());
  // Someone new, who is erased afterwards, so that a kept registry gives the same answers as before.
  const value = `M-${Date.now()}`;
  const subject = `${system}|${value}`;
  await rpc(node, admin, "RegistryService/CreateIndividual", { individual: { identifier: [{ system, value }] } });

  async function waitForRows(wanted: number): Promise<void> {
    // The status shows that the person has left a view that is in use, and not that the view has failed closed.
    const sql = `select from consentd_mirror.status
      where current and (select count(*) from consentd_mirror.allowed_identifiers where value = $1) = $2`;
    for (const giveUp = performance.now() + patienceMs; (await reader.query(sql, [value, wanted])).rowCount === 0; ) {
      if (performance.now() > giveUp) throw new Error("the mirror missed an event");
      await sleep(1);
    }
  }

  const delays: number[] = [];
  try {
    while (delays.length < total) {
      const { consent } = await rpc<{ consent: { id: string } }>(node, admin, "ConsentService/CreateConsent", {
        consent: { subject, organizationIds: ["partner"], permissions },
      });
      await waitForRows(1);
      await sleep(Math.random() * 50); // So as not to fall into step with the node's timers.
      const sent = performance.now();
      await Promise.all([
        rpc(node, admin, "ConsentService/RevokeConsent", { id: consent.id }),
        waitForRows(0).then(() => delays.push(performance.now() - sent)),
      ]);
    }
  } finally {
    await rpc(node, admin, "RegistryService/EraseIndividual", { subject });
  }
  return delays;
}

async function measure(registry: Registry, into: string, revocations: number): Promise<Finding> {
  const credentials = join(scratchDir(), "partner.json");
  writeFileSync(credentials, JSON.stringify(registry.callers.partner), { mode: 0o600 });
  const reader = new pg.Client(into);
  await reader.connect();
  const started = performance.now();
  // The mirror stops when its channel closes, so it cannot outlive this process.
  const child = spawn(
    process.execPath,
    [launcher, "mirror", "--url", registry.node.httpUrl, "--credentials", credentials],
    {
      env: { ...process.env, CONSENTD_INTO: into },
      stdio: ["ignore", "ignore", "inherit", "ipc"],
    },
  );
  const exited = once(child, "exit");
  try {
    const currentSql = "select from consentd_mirror.status where current";
    while (!(await reader.query(currentSql).catch(() => undefined))?.rowCount) {
      if (child.exitCode !== null || performance.now() - started > loadPatienceMs) throw new Error("the load failed");
      await sleep(100);
    }
    const seconds = (performance.now() - started) / 1000;
    const loaded = Number(
      (await reader.query("select count(*) from consentd_mirror.allowed_identifiers")).rows[0].count,
    );
    let allowed = 0;
    for (let n = 0; n < registry.subjects; n++) if (decisionFor(n) === Decision.ALLOW) allowed++;
    if (loaded !== allowed) throw new Error(`${allowed} people are allowed, but the mirror has ${loaded}`);
    const { peakMb } = memoryOf(child.pid as number);
    console.log(`  loaded ${count(loaded)} people in ${seconds.toFixed(1)} s, in at most ${count(peakMb)} MB`);

    await registry.catchUp();
    const delays = (await timeRevocations(registry, reader, warmUps + revocations)).slice(warmUps);
    const [p50 = NaN, p99 = NaN, most = NaN] = [0.5, 0.99, 1].map((fraction) => percentile(delays, fraction));
    console.log(`  ${revocations} revocations: p50 ${ms(p50)}   p99 ${ms(p99)}   slowest ${ms(most)}`);
    return { ...targets.mirror, figure: `${ms(p99)} with ${count(loaded)} rows`, met: p99 < bounds.mirrorMs };
  } finally {
    child.kill();
    await Promise.all([exited, reader.end()]);
  }
}

/** Mirrors the partner into a second database of the same PostgreSQL. */
export async function benchMirror(plan: Plan & RevocationPlan): Promise<Finding> {
  const registry = await openRegistry(plan, plan.subjects);
  const { sql, databaseUrl } = registry.deployment;
  const dropSql = "drop database if exists warehouse with (force)";
  console.log(`A mirror of a registry of ${count(plan.subjects)}`);
  try {
    await sql.query(dropSql);
    await sql.query("create database warehouse");
    return await measure(registry, databaseUrl.replace(/\/\w+(?=\?|$)/, "/warehouse"), plan.revocations);
  } finally {
    await sql.query(dropSql).finally(registry.stop);
  }
}
