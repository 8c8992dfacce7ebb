import { Command, type Option } from "commander";
import { reportLanguages } from "../../common/report/document.ts";
import { defineServerCommand, readSettings } from "../operator/command.ts";
import { notEmpty, option } from "../options.ts";

/** A report's command, with the options that `writeReport` reads. */
export function defineReport(name: string, description: string, options: Option[], help: string): Command {
  const shared = [
    option("--format <format>", "html to read or print, csv or json; by default as --out ends, or html").choices([
      "html",
      "csv",
      "json",
    ]),
    option("--out <file>", "where to write it, in place of standard output").argParser(notEmpty),
    option("--language <language>", "the language of html and csv, if not English").choices(reportLanguages),
  ];
  return defineServerCommand(name, description, [...options, ...shared], help);
}

const exposureHelp = `
It needs a controller with the scope audit:read. People are listed by id. --contacts also needs
registry:read, and shows only what the caller may read; each read is written to the ledger.

Examples:
  consentd report exposure --client demo-pantry-app --from 2026-03-01 --to 2026-03-04 --out leak.html
  consentd report exposure --client demo-pantry-app --only people --contacts --out letters.csv`;

const activityHelp = `
It needs a controller with the scope audit:read.

Examples:
  consentd report activity --from 2026-03-01 --to 2026-03-31 --out march.html
  consentd report activity --format json`;

const periodOptions = (defaultStart: string): Option[] => [
  option("--from <time>", `the first day in the server's zone, or a time; by default ${defaultStart}`).argParser(
    notEmpty,
  ),
  option("--to <time>", "the last day, or the time at which the period ends; by default now").argParser(notEmpty),
];

function exposureCommand(): Command {
  const options = [
    option("--client <id>", "the client whose secret leaked").argParser(notEmpty).makeOptionMandatory(),
    ...periodOptions("the first entry"),
    option("--only <part>", "only the totals, or only the people to notify").choices(["totals", "people"]),
    option("--contacts", "add each person's name, phone, email and address"),
    option("--purpose <id>", "the purpose of reading those, if not the caller's first").argParser(notEmpty),
  ];
  return defineReport("exposure", "show whose data a client's leaked secret exposed", options, exposureHelp).action(
    async (_, command) => (await import("./exposure.ts")).runExposure(readSettings(command)),
  );
}

function activityCommand(): Command {
  const description = "count a period's consents, decisions, requests and deletions";
  return defineReport("activity", description, periodOptions("30 days before the end"), activityHelp).action(
    async (_, command) => (await import("./activity.ts")).runActivity(readSettings(command)),
  );
}

const processingHelp = `
It follows Article 30(1) of the GDPR, and marks the points that you must complete yourself.
It needs a controller with the scope audit:read.

Examples:
  consentd report processing --out processing.html`;

function processingCommand(): Command {
  return defineReport("processing", "write the record of processing activities", [], processingHelp).action(
    async (_, command) => (await import("./processing.ts")).runProcessing(readSettings(command)),
  );
}

const subjectHelp = `
It needs a controller with the scopes registry:read and consent:read, and audit:read for the history.
It holds only the values that the caller may read, and says what was withheld. The read is written
to the ledger.

Examples:
  consentd report subject 'urn:example:demo|D-1' --language es --out my-data.html`;

function subjectCommand(): Command {
  const purpose = option("--purpose <id>", "the purpose of the read, if not the caller's first").argParser(notEmpty);
  return defineReport("subject", "write all that is held about a person, for them to read", [purpose], subjectHelp)
    .argument("<subject>", "the person's id, or 'system|value' in quotes", notEmpty)
    .action(async (subject, _, command) => (await import("./subject.ts")).runSubject(subject, readSettings(command)));
}

// The actions are loaded only when they run, so that help and other commands do not wait for them.
export function reportCommand(): Command {
  const reports = [exposureCommand(), activityCommand(), processingCommand(), subjectCommand()];
  const report = new Command("report")
    .description("write a report to print, or for a spreadsheet or a program")
    .addHelpText("after", "\nExamples:\n  consentd report activity --out activity.html");
  for (const each of reports) report.addCommand(each);
  return report;
}
