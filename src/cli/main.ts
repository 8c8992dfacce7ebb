import { Command, type OutputConfiguration } from "commander";
import { Failure, SetupError } from "../common/errors.ts";
import { allCommands } from "./commands.ts";
import { loadSecretOptions } from "./secret-settings.ts";
import { version } from "./version.ts";

/** Commander repeats what it did not understand, which may be an address with a password in it. */
function usageError(text: string): string {
  const line = text
    .trim()
    .replace(/^error: /, "")
    .replaceAll("\n", " ");
  return `consentd: ${line.replace(/:\/\/.*@/, "://...@").replace(/(unknown option '[^=']*)=.*'/, "$1'")}\n`;
}

const output: OutputConfiguration = { outputError: (text, write) => write(usageError(text)) };

const help = `
Each option can also be set by a variable: --data-dir by CONSENTD_DATA_DIR.

Examples:
  consentd serve --demo
  consentd check 'urn:example:demo|D-1' --as demo-pantry-app
  consentd backup monday.backup
  consentd audit verify --help`;

const program = new Command("consentd")
  .configureOutput(output)
  .description("Decides who may have which fields of whom, for what purpose and until when.")
  .version(version())
  .addHelpText("after", help);

for (const command of allCommands()) {
  for (const each of [command, ...command.commands]) each.configureOutput(output);
  program.addCommand(command);
}

for (const parent of [program, ...program.commands]) {
  parent.hook("preSubcommand", (_, command) => loadSecretOptions(command));
}

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof SetupError || error instanceof Failure)) throw error;
  console.error(`consentd: ${error.message}`);
  process.exit(1);
}
