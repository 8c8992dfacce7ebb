import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { type BenchNode, type Deployment, launcher, rpc, tokenFor } from "./deployment.ts";
import { personOf, subjectOf, system } from "./population.ts";
import { bounds, count, type Finding, targets } from "./targets.ts";

export interface ImportPlan {
  rows: number;
}

function individualLine(n: number): string {
  const { identifier, name, birth_date: born } = personOf(n);
  const contact = `+1-555-${String(n).padStart(7, "0")},person${n}@example.org,${n} Sample Road,Sampleton,XX`;
  return `${identifier[0]?.value},${name.given},${name.family},${born},${n % 2 ? "female" : "male"},${contact}`;
}

const today = new Date().toISOString().slice(0, 10);

const files = [
  {
    kind: "individuals",
    table: "subjects",
    header: "id,given,family,birth_date,gender,phone,email,address,city,country",
    lineOf: individualLine,
  },
  {
    kind: "consents",
    table: "consents",
    header: "subject,organization_type,purposes,scope,date,method,evidence",
    lineOf: (n: number): string => `${subjectOf(n)},ngo,service_delivery,demographic,${today},written,Form ${n}`,
  },
];

/** Runs the command to its end, and meanwhile asks for a decision ten times a second. Any that fails ends the run. */
async function timeCommand(
  node: BenchNode,
  token: string,
  args: string[],
): Promise<{ seconds: number; slowestMs: number }> {
  const started = performance.now();
  const child = spawn(process.execPath, [launcher, ...args], { stdio: ["ignore", "ignore", "inherit"] });
  let seconds: number | undefined;
  const exited = once(child, "exit").then(() => {
    seconds = (performance.now() - started) / 1000;
  });
  let slowestMs = 0;
  try {
    for (; seconds === undefined; await sleep(100)) {
      const asked = performance.now();
      const question = { subject: subjectOf(0), resourceType: "individual", purpose: "service_delivery" };
      await rpc(node, token, "ConsentService/CheckAccess", question);
      slowestMs = Math.max(slowestMs, performance.now() - asked);
    }
  } finally {
    child.kill();
    await exited;
  }
  if (child.exitCode !== 0) throw new Error(`the import exited with ${child.exitCode}`);
  return { seconds, slowestMs };
}

/** `consentd import` on generated CSV files, each of them twice, with the stored rows counted after every run. */
export async function benchImport(deployment: Deployment, { rows }: ImportPlan): Promise<Finding> {
  const node = await deployment.startNode();
  const token = await tokenFor(node, deployment.admin());
  const dir = mkdtempSync(join(tmpdir(), "consentd-bench-import-"));
  try {
    const [file, credentials] = [join(dir, "rows.csv"), join(dir, "admin.json")];
    writeFileSync(credentials, JSON.stringify(deployment.admin()), { mode: 0o600 });
    console.log(`consentd import: ${count(rows)} rows of CSV`);
    let judged = NaN;
    for (const { kind, table, header, lineOf } of files) {
      writeFileSync(file, [header, ...Array.from({ length: rows }, (_, n) => lineOf(n))].join("\n"));
      const args = ["import", kind, file, "--id-system", system, "--url", node.httpUrl, "--credentials", credentials];
      for (const run of [kind, "  again"]) {
        const { seconds, slowestMs } = await timeCommand(node, token, args);
        const took = seconds.toFixed(1).padStart(6);
        console.log(`  ${run.padEnd(12)}${took} s   slowest decision meanwhile ${count(slowestMs)} ms`);
        if (run === "individuals") judged = seconds;
        const stored = Number((await deployment.sql.query(`select count(*) from ${table}`)).rows[0].count);
        if (stored !== rows) throw new Error(`${rows} rows were imported, but there are ${stored} ${table}`);
      }
    }
    console.log(`  server memory ${Math.round(node.residentMb())} MB at the end`);
    const met = rows === bounds.importRows ? judged < bounds.importSeconds : undefined;
    return { ...targets.import, figure: `${count(rows)} in ${judged.toFixed(1)} s`, met };
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}
