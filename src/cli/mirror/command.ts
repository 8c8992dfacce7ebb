import { type Command, InvalidArgumentError } from "commander";
import { defineServerCommand, readSettings } from "../operator/command.ts";
import { notEmpty, option, wholeNumber } from "../options.ts";

const help = `
It runs until Ctrl-C. Join against the views allowed_subjects and allowed_identifiers in --schema.
They drop a person at their expiry, and are empty once the mirror is 15 seconds behind.
Queries in that database are not on consentd's ledger.
It needs the scopes access:check and events:watch, and registry:read for identifiers.

Examples:
  consentd mirror --into postgres://mirror@localhost/warehouse --as demo-pantry-app
  consentd mirror --into postgres://mirror@localhost/warehouse --schema food_aid_research \\
    --client food-aid-app --purpose research --url https://consent.example --credentials desk.json`;

/** Only names that readers can write without quotes. */
function schemaName(text: string): string {
  if (/^[a-z_][a-z\d_]{0,62}$/.test(text)) return text;
  throw new InvalidArgumentError(
    "It must be up to 63 small letters, digits and underscores, and not begin with a digit.",
  );
}

export function mirrorCommand(): Command {
  const options = [
    option("--into <url>", "the PostgreSQL database that gets the mirror").makeOptionMandatory(),
    option("--schema <name>", "the schema there; one for each mirror").default("consentd_mirror").argParser(schemaName),
    option("--client <id>", "the client whose access is mirrored, if not the caller; for controllers").argParser(
      notEmpty,
    ),
    option("--purpose <id>", "the purpose, if not the client's first").argParser(notEmpty),
    option(
      "--refresh-minutes <n>",
      "list everyone again this often, to find access that began with no event",
    ).argParser(wholeNumber(1, 525_600)),
  ];
  return defineServerCommand(
    "mirror",
    "keep who is allowed in your own PostgreSQL, to join against",
    options,
    help,
  ).action(async (_, command) => (await import("./run.ts")).runMirror(readSettings(command)));
}
