import { Command, InvalidArgumentError, type Option } from "commander";
import { type ContactColumn, contactColumns } from "../../common/link-file.ts";
import { addFileOptions } from "../import/command.ts";
import { commaList, defineCommand, defineServerCommand, fieldPaths, readSettings } from "../operator/command.ts";
import { notEmpty, option, wholeNumber } from "../options.ts";

const createHelp = `
FILE is CSV, XLSX or JSON Lines, with a column id or subject. If a row is bad or the upload
breaks, nobody is asked. It needs a controller with consent:request, and consent:read to wait.

Examples:
  consentd campaign create people.csv --id-system urn:example:demo --name 'School meals' \\
    --client demo-pantry-app --purposes service_delivery --scope contact \\
    --usage 'To deliver meals. Deleted after the school year.' --wait`;

const renewHelp = `
Each request asks for what the consent gives. It needs a controller with consent:request, and
consent:read for the server's time zone.

Examples:
  consentd campaign renew --name 'Renewals' --client demo-pantry-app --to 2030-03-31 \\
    --usage 'To go on delivering parcels.'`;

const linksHelp = `
Anyone who has a link can answer its request, so guard the file. Running this again issues new
links, and the old ones keep working. It needs signin:issue, and registry:read for --with.

Examples:
  consentd campaign links 0b9f6c1e-5d0a-4c57-9a53-2f6f1d7e8a10 --with name,phone --out links.csv`;

const example = (args: string): string => `\nExamples:\n  consentd campaign ${args}`;
const someId = "0b9f6c1e-5d0a-4c57-9a53-2f6f1d7e8a10";
const text = (flags: string, description: string): Option => option(flags, description).argParser(notEmpty);
const wait = (): Option => option("--wait", "return only when the work in the background is done");

function columnList(list: string): ContactColumn[] {
  const columns = [...new Set(commaList(list))] as ContactColumn[];
  if (columns.every((column) => contactColumns.includes(column))) return columns;
  throw new InvalidArgumentError(`It must be some of ${contactColumns.join(", ")}.`);
}

const termOptions = (): Option[] => [
  text("--name <text>", "what staff call the campaign").makeOptionMandatory(),
  text("--client <id>", "the client that asks").makeOptionMandatory(),
  text("--usage <text>", "how the data will be used and kept; the people read this").makeOptionMandatory(),
  option("--consent-days <n>", "how long a consent lasts from the answer, if not 365").argParser(
    wholeNumber(1, 36_500),
  ),
  option("--answer-days <n>", "how long people have to answer, if not 30").argParser(wholeNumber(1, 364)),
  wait(),
];

export function campaignCommand(): Command {
  const createOptions = [
    ...termOptions(),
    option("--purposes <a,b>", "the purposes to ask for").argParser(commaList),
    text("--scope <name>", "the named scope to ask for, such as contact"),
    option("--fields <a,b>", "the fields to ask for, beside the scope's").argParser(fieldPaths),
    text("--type <id>", "the resource type").default("individual"),
    text("--agreement <id>", "the agreement to ask under; its permissions are the default"),
    option("--dry-run", "read the file, and call no server"),
  ];
  const renewOptions = [
    ...termOptions(),
    text("--from <time>", "the first day on which the consents end, if not now"),
    text("--to <time>", "the last day on which they end").makeOptionMandatory(),
  ];
  const linksOptions = [
    text("--out <file>", "the file to write, or - for standard output").makeOptionMandatory(),
    option("--with <a,b>", `add columns, read through the gate: ${contactColumns.join(", ")}`).argParser(columnList),
    text("--purpose <id>", "the purpose of that read, if not the client's first"),
  ];
  const id = ["<id>", "the campaign's id", notEmpty] as const;
  // An action is loaded only when it runs.
  const [start, manage] = [() => import("./start.ts"), () => import("./manage.ts")];
  const commands = [
    addFileOptions(defineCommand("create", "ask the people in a file for consent", createOptions, createHelp))
      .argument("<file>", "the people to ask", notEmpty)
      .action(async (file, _, command) => (await start()).runCreate(file, readSettings(command))),
    defineCommand("renew", "ask for the renewal of consents that end in a window", renewOptions, renewHelp).action(
      async (_, command) => (await start()).runRenew(readSettings(command)),
    ),
    defineCommand("list", "list campaigns, newest first", [], example("list --json")).action(async (_, command) =>
      (await manage()).runList(readSettings(command)),
    ),
    defineCommand("show", "show a campaign's counts", [wait()], example(`show ${someId}`))
      .argument(...id)
      .action(async (id, _, command) => (await manage()).runShow(id, readSettings(command))),
    defineServerCommand("links", "write a file of links for a mail or SMS service", linksOptions, linksHelp)
      .argument(...id)
      .action(async (id, _, command) => (await manage()).runLinks(id, readSettings(command))),
    defineCommand(
      "cancel",
      "stop a campaign, end its links and retract what is unanswered",
      [wait()],
      example(`cancel ${someId}`),
    )
      .argument(...id)
      .action(async (id, _, command) => (await manage()).runCancel(id, readSettings(command))),
  ];
  const parent = new Command("campaign")
    .description("ask many people for consent")
    .addHelpText("after", example("list"));
  for (const command of commands) parent.addCommand(command);
  return parent;
}
