import { readFileSync, statSync } from "node:fs";
import type { Command } from "commander";
import { SetupError } from "../common/errors.ts";

/** The variables of options whose values hold passwords. */
const secretOptions = ["CONSENTD_DATABASE_URL", "CONSENTD_REDIS_URL", "CONSENTD_INTO"];
const largestFile = 64 * 1024;

/** Errors leave out the path, since someone may have put the secret itself there. */
function readSecretFile(variable: string, file: string): string {
  let text: string;
  try {
    const stats = statSync(file);
    // A pipe could not be read again, and a device might never end.
    text = stats.isFile() && stats.size <= largestFile ? readFileSync(file, "utf8").trim() : "\0";
  } catch (error) {
    throw new SetupError(`cannot read the file that ${variable} names (${(error as NodeJS.ErrnoException).code})`);
  }
  if (text === "") throw new SetupError(`the file that ${variable} names is empty`);
  if (/[\0\uFFFD]/.test(text)) throw new SetupError(`${variable} must name a small file of UTF-8 text`);
  return text;
}

/** The value of the variable `name`, or the text of the file that `name_FILE` names. An empty variable is not set. */
export function readSecretSetting(name: string): string | undefined {
  const [value, file] = [process.env[name], process.env[`${name}_FILE`]];
  if (value && file) throw new SetupError(`${name} and ${name}_FILE are both set; unset one`);
  return file ? readSecretFile(`${name}_FILE`, file) : value || undefined;
}

/** Lets a command's secret options come from files. It must run before the command parses its options. */
export function loadSecretOptions(command: Command): void {
  for (const { envVar } of command.options) {
    if (envVar && secretOptions.includes(envVar) && process.env[`${envVar}_FILE`]) {
      process.env[envVar] = readSecretSetting(envVar);
      delete process.env[`${envVar}_FILE`];
    }
  }
}
