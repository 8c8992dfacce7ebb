import { Command, type Option } from "commander";
import { reportLanguages } from "../../common/report/document.ts";
import { defineServerCommand } from "../operator/command.ts";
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

// The actions are loaded only when they run, so that help and other commands do not wait for them.
export function reportCommand(): Command {
  const reports: Command[] = [];
  const report = new Command("report")
    .description("write a report to print, or for a spreadsheet or a program")
    .addHelpText("after", "\nExamples:\n  consentd report");
  for (const each of reports) report.addCommand(each);
  return report;
}
