import { Argument, Command } from "commander";
import { wholeNumber } from "../src/cli/options.ts";
import { benchCheckAccess, type Plan } from "./check-access.ts";
import { startDeployment } from "./deployment.ts";
import { benchImport, type ImportPlan } from "./import.ts";
import { benchRevocation, type RevocationPlan } from "./revocation.ts";

const scenarios = { "check-access": benchCheckAccess, revocation: benchRevocation, import: benchImport };

const command = new Command("npm run bench --")
  .description("Measures real servers, on loopback, with a database of their own.")
  .addArgument(new Argument("[scenarios...]", "what to measure; all by default").choices(Object.keys(scenarios)))
  .option("--subjects <n>", "check-access: the size of the registry", wholeNumber(10, 10_000_000), 100_000)
  .option("--rounds <n>", "check-access: how many rounds to measure", wholeNumber(1, 1000), 3)
  .option("--seconds <n>", "check-access: the length of a round", wholeNumber(1, 3600), 10)
  .option("--streams <n>", "revocation: open streams, over two nodes", wholeNumber(20, 4000), 1000)
  .option("--revocations <n>", "revocation: how many to measure", wholeNumber(1, 10_000), 200)
  .option("--rows <n>", "import: the rows in each file", wholeNumber(1, 1_000_000), 100_000)
  .parse();

for (const [name, run] of Object.entries(scenarios)) {
  if (command.args.length > 0 && !command.args.includes(name)) continue;
  const deployment = await startDeployment();
  try {
    await run(deployment, command.opts<Plan & RevocationPlan & ImportPlan>());
  } finally {
    await deployment.stop();
  }
}
