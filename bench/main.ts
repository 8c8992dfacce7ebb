import { Argument, Command } from "commander";
import { notEmpty, wholeNumber } from "../src/cli/options.ts";
import { benchCampaign } from "./campaign.ts";
import { type Deployment, startDeployment } from "./deployment.ts";
import { benchExtract, type ExtractPlan } from "./extract.ts";
import { benchImport, type ImportPlan } from "./import.ts";
import { benchMirror } from "./mirror.ts";
import { benchOverload } from "./overload.ts";
import type { Plan } from "./plan.ts";
import { benchReports, type ReportsPlan } from "./reports.ts";
import { benchRevocation, type RevocationPlan } from "./revocation.ts";
import { benchScale } from "./scale.ts";
import { benchSoak } from "./soak.ts";
import { benchSpeed, speedScenarios } from "./speed.ts";
import { type Finding, printFindings, targets } from "./targets.ts";

const usual = [...speedScenarios, "revocation"];
const long = ["campaign", "extract", "import", "mirror", "overload", "reports", "scale", "soak"];
const subjects = wholeNumber(2000, 10_000_000);

const command = new Command("npm run bench --")
  .description("Measures real servers, on loopback, with a database of their own.")
  .addArgument(
    new Argument("[scenarios...]", `what to measure; by default all but ${long.join(", ")}`).choices([
      ...usual,
      ...long,
    ]),
  )
  .option("--subjects <n>", "the size of the registry", subjects, 100_000)
  .option("--rounds <n>", "how many rounds to take the median of; latency has at most 3", wholeNumber(1, 1000), 7)
  .option("--seconds <n>", "the length of a round; latency's are 6 times as long", wholeNumber(1, 600), 5)
  .option("--no-cerbos", "measure consentd alone")
  .option("--keep <dir>", "keep populated databases here, and use them again", notEmpty)
  .option("--profile <dir>", "write a CPU profile of the server for each round, which slows it", notEmpty)
  .option("--large-subjects <n>", "reports, scale, soak: the size of the large registry", subjects, 1_000_000)
  .option("--soak-seconds <n>", "soak: how long the load lasts", wholeNumber(9, 86_400), 600)
  .option("--streams <n>", "revocation: open streams, over two nodes", wholeNumber(20, 4000), 1000)
  .option("--revocations <n>", "revocation, mirror: how many to measure", wholeNumber(1, 10_000), 200)
  .option("--allowed <n>", "extract: how many people are allowed", subjects, 1_000_000)
  .option("--entries <n>", "reports: the entries of a month", wholeNumber(10_000, 100_000_000), 10_000_000)
  .option("--rows <n>", "import, campaign: the rows in each file", wholeNumber(1, 1_000_000), 100_000)
  .parse();

const plan = command.opts<Plan & RevocationPlan & ImportPlan & ExtractPlan & ReportsPlan>();
const chosen = command.args.length > 0 ? command.args : usual;

async function onEmptyDatabase<T>(run: (deployment: Deployment, options: typeof plan) => Promise<T>): Promise<T> {
  const deployment = await startDeployment();
  return run(deployment, plan).finally(deployment.stop);
}

async function* measure(): AsyncGenerator<Finding> {
  if (speedScenarios.some((name) => chosen.includes(name))) yield* benchSpeed(plan, chosen);
  if (chosen.includes("revocation")) yield await onEmptyDatabase(benchRevocation);
  if (chosen.includes("import")) yield await onEmptyDatabase(benchImport);
  if (chosen.includes("campaign")) yield await onEmptyDatabase(benchCampaign);
  if (chosen.includes("mirror")) yield await benchMirror(plan);
  if (chosen.includes("overload")) await onEmptyDatabase(benchOverload);
  if (chosen.includes("extract")) yield* benchExtract(plan);
  if (chosen.includes("reports")) yield* benchReports(plan);
  if (chosen.includes("scale")) yield* benchScale(plan);
  if (chosen.includes("soak")) yield* benchSoak(plan);
  if (command.args.length > 0) return;
  for (const name of ["scale", "soak"] as const) yield { ...targets[name], figure: `see: npm run bench -- ${name}` };
}

// Exiting runs the hooks that stop the servers and remove their files; dying of a signal does not.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
// Each server and folder has such a hook.
process.setMaxListeners(50);

const findings: Finding[] = [];
try {
  for await (const finding of measure()) findings.push(finding);
} finally {
  if (findings.length > 0) printFindings(findings);
}
