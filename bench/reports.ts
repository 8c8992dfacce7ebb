import { type Client, createClient } from "@connectrpc/connect";
import { createGrpcTransport } from "@connectrpc/connect-node";
import { AuditService } from "../gen/consentd/v1/audit_service_pb.ts";
import { awaitReport, readReport } from "../src/common/report/stream.ts";
import { tokenFor } from "./deployment.ts";
import { fillMonth, type Month } from "./month.ts";
import { inFlight, type Plan } from "./plan.ts";
import { anyOf, checkAccess } from "./probes.ts";
import { openRegistry, type Registry } from "./registry.ts";
import { type Load, loadOf, runRound } from "./rounds.ts";
import { scratchDir } from "./scratch.ts";
import { warmCache } from "./speed.ts";
import { bounds, count, type Finding, ms, targets } from "./targets.ts";

export interface ReportsPlan {
  entries: number;
}

type Make = (audit: Client<typeof AuditService>, month: Month, headers: Record<string, string>) => Promise<void>;

const longestSeconds = 900;

function checkCount(what: string, found: number, expected: number): void {
  if (found !== expected) throw new Error(`the report has ${found} ${what}, of ${expected}`);
}

const reports: Record<string, Make> = {
  async Exposure(audit, { start, end, exposed }, headers) {
    const request = { clientId: "partner-app", start, end, includePeople: true };
    const { rest } = await awaitReport(audit.getExposureReport(request, { headers }));
    let listed = 0;
    for await (const { people } of rest) for (const { subjectIds } of people) listed += subjectIds.length;
    checkCount("people", listed, exposed);
  },
  async Activity(audit, { start, end, decisions }, headers) {
    const report = await readReport(audit.getActivityReport({ start, end }, { headers }));
    checkCount("decisions", Number(report.decisions.reduce((sum, total) => sum + total.count, 0n)), decisions);
  },
};

async function* measure(plan: Plan & ReportsPlan, registry: Registry, month: Month): AsyncGenerator<Finding> {
  const { node, deployment } = registry;
  const audit = createClient(
    AuditService,
    createGrpcTransport({ baseUrl: `http://${node.grpcAddress}`, idleConnectionTimeoutMs: 1000 }),
  );
  const headers = { authorization: `Bearer ${await tokenFor(node, deployment.admin())}` };
  async function time(make: Make): Promise<number> {
    const started = performance.now();
    await make(audit, month, headers);
    return (performance.now() - started) / 1000;
  }
  const isInTime = (seconds: number): boolean => seconds / plan.entries < bounds.reportSeconds / bounds.reportEntries;

  for (const [name, make] of Object.entries(reports)) {
    const residentMb = [node.residentMb()];
    const sampling = setInterval(() => residentMb.push(node.residentMb()), 100);
    const seconds = await time(make).finally(() => clearInterval(sampling));
    const [before = 0, most] = [residentMb[0], Math.max(...residentMb)];
    yield {
      measure: `${name} over ${count(plan.entries)} entries`,
      figure: `${seconds.toFixed(1)} s; ${count(before)} MB before, ${count(most)} MB at most`,
      target: targets.report.target,
      met: isInTime(seconds) && most - before < bounds.reportGrowthMb,
    };
  }

  const among = Math.min(plan.subjects, registry.subjects);
  const checks = (seconds: number): Load => loadOf(registry, checkAccess, anyOf(among), { inFlight, seconds });
  await warmCache(registry, among);
  await runRound(checks(3));
  for (const [name, make] of Object.entries(reports)) {
    const before = await runRound(checks(plan.seconds), "checks before");
    let isDone = false;
    const beside = time(make).finally(() => {
      isDone = true;
    });
    const load = checks(longestSeconds);
    const [during, seconds] = await Promise.all([
      runRound({ ...load, probes: () => (isDone ? undefined : load.probes()) }, "checks during"),
      beside,
    ]);
    const after = await runRound(checks(plan.seconds), "checks after");
    const share = (2 * during.rate) / (before.rate + after.rate);
    yield {
      measure: `${name} beside checks at full load`,
      figure: `${seconds.toFixed(1)} s, and checks kept ${count(100 * share)}% of their rate, with p99 ${ms(during.p99Ms)}`,
      target: targets.reportBeside.target,
      met: isInTime(seconds) && share >= bounds.reportCheckShare,
    };
  }
}

export async function* benchReports(plan: Plan & ReportsPlan): AsyncGenerator<Finding> {
  const filled = Promise.withResolvers<Month>();
  // Never a kept database, since no other scenario should run on this ledger.
  const registry = await openRegistry({ ...plan, keep: scratchDir() }, plan.largeSubjects, async ({ sql }) => {
    console.log(`Reports: filling a month with ${count(plan.entries)} entries, which the node then seals`);
    filled.resolve(await fillMonth(sql, plan.entries));
  });
  try {
    yield* measure(plan, registry, await filled.promise);
  } finally {
    await registry.stop();
  }
}
