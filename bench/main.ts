import { Command } from "commander";
import { wholeNumber } from "../src/cli/options.ts";
import { benchCheckAccess, type Plan } from "./check-access.ts";
import { startDeployment } from "./deployment.ts";

const plan = new Command("npm run bench --")
  .description("Measures a real server, on loopback, with a database of its own.")
  .option("--subjects <n>", "the size of the registry", wholeNumber(10, 10_000_000), 100_000)
  .option("--rounds <n>", "how many rounds to measure", wholeNumber(1, 1000), 3)
  .option("--seconds <n>", "the length of a round", wholeNumber(1, 3600), 10)
  .parse()
  .opts<Plan>();

const deployment = await startDeployment();
try {
  await benchCheckAccess(deployment, plan);
} finally {
  await deployment.stop();
}
