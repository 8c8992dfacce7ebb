import { Command, InvalidArgumentError } from "commander";
import { notEmpty, option, switchValue, wholeNumber } from "../options.ts";
import { addRemoteOptions } from "../remote-options.ts";

const commonHelp = `
FILE is CSV, XLSX or JSON Lines. Bad rows are reported and good ones imported. It is safe to
run again: what was imported before is left as it is.

Exit status: 0 no row was rejected, 2 some were, 1 the import could not start or finish.`;

const individualsHelp = `
Columns: id, id_system, given, family, name, birth_date, gender, phone, email, address, city,
district, state, postal_code, country, active. Only id is required.
${commonHelp}

Examples:
  consentd import individuals examples/import/individuals.csv --id-system urn:example:id
  consentd import individuals register.xlsx --sheet 2026 --id-system urn:example:id --dry-run
  consentd import individuals register.csv --id-system urn:example:id --date-order dmy \\
    --map "Card No=id" --map "Notes=ignore" --rejects rejected.csv`;

const consentsHelp = `
Columns: id and id_system, or subject; date; organization or organization_type; purposes, scope,
fields, resource_type, operation; start_date, end_date; state (given, refused or withdrawn) or
consented (yes or no); method, evidence, evidence_description; delegate, delegate_subject,
delegate_relationship, delegate_evidence; agreement, agreement_revision; usage_statement.

A refusal or withdrawal also stops the access that earlier consents give to the same thing.
That needs the scope consent:revoke.
${commonHelp}

Examples:
  consentd import consents examples/import/consents.csv --id-system urn:example:id
  consentd import consents forms.xlsx --id-system urn:example:id --map "Clerk=ignore" --dry-run
  consentd import consents forms.jsonl --url https://consent.example --credentials importer.json`;

function epoch(text: string): number {
  if (text === "1900" || text === "1904") return Number(text);
  throw new InvalidArgumentError("It must be 1900 or 1904.");
}

function idSystem(text: string): string {
  if (/^[^|\p{C}]{1,256}$/u.test(text.trim())) return text.trim();
  throw new InvalidArgumentError("It must be a name such as urn:example:id, with no bar in it.");
}

/** The options that say how to read a file of people. */
export function addFileOptions(command: Command): Command {
  return command
    .addOption(
      option("--id-system <uri>", "who issued the identifiers, where no id_system cell says").argParser(idSystem),
    )
    .addOption(
      option("--map <heading=column>", "say which column a heading is, or `ignore`; may be repeated")
        .default([], "none")
        .argParser((pair, earlier: string[]) => [...earlier, pair]),
    )
    .addOption(option("--encoding <name>", "the encoding, if it is not Unicode or Windows-1252").argParser(notEmpty))
    .addOption(option("--sheet <name>", "the sheet of a workbook, if several could be meant").argParser(notEmpty));
}

function addKind(parent: Command, kind: "individuals" | "consents"): Command {
  const command = addFileOptions(parent.command(kind))
    .argument("<file>", "the file to import", notEmpty)
    .addOption(option("--dry-run", "check every row against the server, and write nothing"))
    .addOption(
      option("--rejects <file>", "write the rejected rows there, as CSV to mend and import").argParser(notEmpty),
    )
    .addOption(option("--date-order <order>", "how to read 01/02/2024, if no row tells").choices(["dmy", "mdy", "ymd"]))
    .addOption(
      option("--years-from <year>", "the earliest year that two digits can mean, such as 1930").argParser(
        wholeNumber(1800, 2100),
      ),
    )
    .addOption(
      option("--date-epoch <year>", "read numbers as a spreadsheet's dates, from 1900 or 1904").argParser(epoch),
    );
  // The action is loaded only when it runs, and its parsers with it.
  return addRemoteOptions(command).action(async (file, settings) => {
    const isOn = (name: string, variable: string): boolean =>
      switchValue(variable, settings[name], command.getOptionValueSource(name));
    const [dryRun, update] = [isOn("dryRun", "CONSENTD_DRY_RUN"), isOn("update", "CONSENTD_UPDATE")];
    const allowErased = isOn("allowErased", "CONSENTD_ALLOW_ERASED");
    const keepAccess = isOn("keepAccess", "CONSENTD_KEEP_ACCESS");
    await (await import("./run.ts")).runImport(kind, file, { ...settings, dryRun, update, allowErased, keepAccess });
  });
}

export function importCommand(): Command {
  const command = new Command("import").description("bring people or consents in from a file").addHelpText(
    "after",
    `
Examples:
  consentd import individuals examples/import/individuals.csv --id-system urn:example:id
  consentd import consents examples/import/consents.csv --id-system urn:example:id --dry-run`,
  );
  addKind(command, "individuals")
    .description("enrol the people in a file, through a running server")
    .addOption(option("--update", "write a row's filled cells over a person who is enrolled already"))
    .addOption(option("--allow-erased", "import the rows of erased people too, since they have really come back"))
    .addHelpText("after", individualsHelp);
  addKind(command, "consents")
    .description("record the consents and refusals in a file, through a running server")
    .addOption(option("--keep-access", "record refusals, but leave the consents given before them in force"))
    .addHelpText("after", consentsHelp);
  return command;
}
