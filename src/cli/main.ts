import { Command } from "commander";
import { Failure, SetupError } from "../common/errors.ts";
import { serveCommand } from "./serve.ts";
import { version } from "./version.ts";

const program = new Command("consentd")
  .description("Decides who may have which fields of whom, for what purpose and until when.")
  .version(version());

for (const command of [serveCommand()]) {
  program.addCommand(
    command.configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, "consentd:")) }),
  );
}

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof SetupError || error instanceof Failure)) throw error;
  console.error(`consentd: ${error.message}`);
  process.exit(1);
}
