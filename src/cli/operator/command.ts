import { Command, InvalidArgumentError, type Option } from "commander";
import { z } from "zod";
import { notEmpty, option, switchValue, wholeNumber } from "../options.ts";
import { caFileOption } from "../remote-options.ts";

const connectionHelp = `
Beside a running server, the address and credentials come from its data directory: the demo's
front desk (or --as), or else admin.json. For any other server, give --url and --credentials.`;

const checkHelp = `
The decision is written to the ledger. It needs the scope access:check.
Exit status: 0 on ALLOW, 2 on any other answer, 1 on failure.

Examples:
  consentd check 'urn:example:demo|D-1' --as demo-pantry-app --fields name,telecom
  consentd check 'urn:example:id|A-1' --client food-aid-app --purpose research --json \\
    --url https://consent.example --credentials desk.json`;

const explainHelp = `
It needs a controller with the scope access:check, and gives no access.
Exit status: 0 whatever the answer is, 1 on failure.

Examples:
  consentd explain 'urn:example:demo|D-1' --client demo-lender-app
  consentd explain 'urn:example:demo|D-1' --client demo-pantry-app --fields telecom`;

const getHelp = `
The read is decided and written to the ledger like any other. It needs the scope registry:read.
Exit status: 0 on ALLOW, 2 on any other answer, 1 on failure.

Examples:
  consentd get 'urn:example:demo|D-2' --as demo-pantry-app --fields name,telecom
  consentd get 'urn:example:id|A-1' --type payment --json`;

const listHelp = `
It needs the scope consent:read. A partner sees only the consents that cover it.

Examples:
  consentd consents list --subject 'urn:example:demo|D-1'
  consentd consents list --organization demo-pantry --state active --expires-before 2030-01-01
  consentd consents list --all-pages --json`;

const revokeHelp = `
Give ids, or --subject and --organization. The second form revokes the one active or scheduled
consent that names that organization alone. Anything wider is listed, and needs --all-matching.
A revocation cannot be undone. It needs the scope consent:revoke, and consent:read for --subject.

Examples:
  consentd consents revoke --subject 'urn:example:demo|D-1' --organization demo-pantry --reason 'Moved away'
  consentd consents revoke --subject 'urn:example:demo|D-1' --dry-run
  consentd consents revoke 0b9f6c1e-5d0a-4c57-9a53-2f6f1d7e8a10`;

const watchHelp = `
It runs until Ctrl-C. After a broken connection it resumes, and misses or repeats no event.
It needs the scope events:watch.

Examples:
  consentd watch --as demo-pantry-app
  consentd watch --after 0 --events consent_revoked,consent_expired --json`;

const extractHelp = `
Each page of people is written to the ledger, and shows in their history. It needs the scope
registry:read. It resumes after a break, and the file of --out appears only when it is whole.

Examples:
  consentd extract --as demo-pantry-app --fields name --out pantry.csv
  consentd extract --client study-app --purpose research --pseudonyms --format jsonl \\
    --url https://consent.example --credentials desk.json | gzip > study.jsonl.gz`;

const text = (flags: string, description: string): Option => option(flags, description).argParser(notEmpty);

export function commaList(list: string): string[] {
  const items = list.split(",").map((item) => item.trim());
  if (!items.includes("")) return items;
  throw new InvalidArgumentError("It must be names with commas between them.");
}

/** A mask's paths are in snake case, but its JSON, which people copy from, is in camel case. */
export function fieldPaths(list: string): string[] {
  return commaList(list).map((path) => path.replace(/(?<=[a-z\d])[A-Z]/g, (letter) => `_${letter.toLowerCase()}`));
}

function instant(time: string): Date {
  if (z.union([z.iso.date(), z.iso.datetime({ offset: true })]).safeParse(time).success) return new Date(time);
  throw new InvalidArgumentError("It must be a date such as 2030-01-31, or a time such as 2030-01-31T09:00:00Z.");
}

/** The options' values, with each switch as a boolean. */
export function readSettings<T>(command: Command): T {
  const settings = command.opts();
  for (const each of command.options.filter((one) => one.isBoolean())) {
    const name = each.attributeName();
    settings[name] = switchValue(each.envVar ?? name, settings[name], command.getOptionValueSource(name));
  }
  return settings as T;
}

/** A command that finds a running server, and the credentials to call it with. */
export function defineServerCommand(name: string, description: string, options: Option[], help: string): Command {
  const command = new Command(name).description(description).addHelpText("after", `${connectionHelp}\n${help}`);
  const common = [
    text("--as <client>", "call as this client of the demo"),
    text("--data-dir <dir>", "the data directory of a server on this machine").default(".consentd"),
    text("--url <url>", "the server's HTTP address"),
    text("--credentials <file>", 'a JSON file with "clientId" and "clientSecret"'),
    caFileOption(),
  ];
  for (const each of [...options, ...common]) command.addOption(each);
  return command;
}

export function defineCommand(name: string, description: string, options: Option[], help: string): Command {
  const json = option("--json", "print JSON, one object on each line");
  return defineServerCommand(name, description, [...options, json], help);
}

const subjectArgument = ["<subject>", "the person's id, or 'system|value' in quotes", notEmpty] as const;
export const subjectOption = (): Option => text("--subject <subject>", "only this person's: an id, or 'system|value'");
const organizationOption = (): Option =>
  text("--organization <id>", "only those that cover this organization, by name or by type");

const readOptions = (): Option[] => [
  text("--purpose <id>", "the purpose, if not the client's first"),
  option("--fields <a,b>", "the fields that are wanted, if not all that are granted").argParser(fieldPaths),
  text("--type <id>", "the resource type").default("individual"),
];

const checkOptions = (): Option[] => [
  text("--client <id>", "the client whose access is checked, if not the caller; for controllers"),
  ...readOptions(),
  option("--operation <operation>", "consume to read, or provide to write")
    .choices(["consume", "provide"])
    .default("consume"),
];

function consentsCommand(): Command {
  const listOptions = [
    subjectOption(),
    organizationOption(),
    option("--state <state>", "only those in this state").choices([
      "scheduled",
      "active",
      "expired",
      "revoked",
      "refused",
      "invalidated",
    ]),
    option("--expires-before <time>", "only those that end before this date or time").argParser(instant),
    text("--agreement <id>", "only those under this agreement"),
    option("--page-size <n>", "how many on a page: 20, or 1000 with --all-pages").argParser(wholeNumber(1, 1000)),
    text("--page-token <token>", "continue a list that had the same filters"),
    option("--all-pages", "print every page"),
  ];
  const revokeOptions = [
    subjectOption(),
    organizationOption(),
    text("--reason <text>", "why; it is kept with the consent"),
    option("--all-matching", "revoke every consent that matches, also one that covers other organizations"),
    option("--dry-run", "list the consents that match, and revoke nothing"),
  ];
  const list = defineCommand("list", "list consents, newest first", listOptions, listHelp).action(async (_, command) =>
    (await import("./list.ts")).runList(readSettings(command)),
  );
  const revoke = defineCommand("revoke", "revoke consents, and show those that remain", revokeOptions, revokeHelp)
    .argument("[ids...]", "the ids of consents")
    .action(async (ids, _, command) => (await import("./revoke.ts")).runRevoke(ids, readSettings(command)));
  const examples = `
Examples:
  consentd consents list --subject 'urn:example:demo|D-1'
  consentd consents revoke --subject 'urn:example:demo|D-1' --organization demo-pantry`;
  return new Command("consents")
    .description("list consents, or revoke them")
    .addHelpText("after", examples)
    .addCommand(list)
    .addCommand(revoke);
}

// The actions are loaded only when they run, so that help and other commands do not wait for them.
export function operatorCommands(): Command[] {
  const getOptions = [...readOptions(), text("--record <id>", "one record of --type, in place of all")];
  const watchOptions = [
    option("--after <position>", "start after this position, not from now; 0 is the beginning").argParser(
      wholeNumber(0, Number.MAX_SAFE_INTEGER),
    ),
    subjectOption(),
    option("--events <a,b>", "only events of these types, such as consent_revoked").argParser(commaList),
    option("--limit <n>", "stop after this many events").argParser(wholeNumber(1, Number.MAX_SAFE_INTEGER)),
  ];
  const extractOptions = [
    text("--client <id>", "the client that the extract is for, if not the caller; for controllers"),
    ...readOptions().filter((one) => one.name() !== "type"),
    option("--format <format>", "csv, unless --json is given or --out ends in .jsonl").choices(["csv", "jsonl"]),
    text("--out <file>", "where to write it, in place of standard output"),
    option("--pseudonyms", "replace ids and identifiers with a pseudonym that only this recipient has"),
  ];
  return [
    defineCommand("check", "check which of a person's fields a client may have", checkOptions(), checkHelp)
      .argument(...subjectArgument)
      .action(async (subject, _, command) => (await import("./check.ts")).runCheck(subject, readSettings(command))),
    defineCommand("explain", "show why a check gets its answer, consent by consent", checkOptions(), explainHelp)
      .argument(...subjectArgument)
      .action(async (subject, _, command) => (await import("./check.ts")).runExplain(subject, readSettings(command))),
    defineCommand("get", "read the fields of a person, or of their records, that are allowed", getOptions, getHelp)
      .argument(...subjectArgument)
      .action(async (subject, _, command) => (await import("./get.ts")).runGet(subject, readSettings(command))),
    defineCommand("extract", "write everyone whom a client may read to a file", extractOptions, extractHelp).action(
      async (_, command) => (await import("../extract/run.ts")).runExtract(readSettings(command)),
    ),
    consentsCommand(),
    defineCommand("watch", "print events, such as revocations, as they happen", watchOptions, watchHelp).action(
      async (_, command) => (await import("./watch.ts")).runWatch(readSettings(command)),
    ),
  ];
}
