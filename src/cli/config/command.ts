import type { Command } from "commander";
import { defineServerCommand, readSettings } from "../operator/command.ts";
import { notEmpty, option } from "../options.ts";

const exportHelp = `
It prints the catalogue, policies, agreements and webhooks, with no secrets. It needs the scope admin.

Examples:
  consentd export-config > consentd.yaml
  consentd export-config --url https://consent.example --credentials admin.json`;

const applyHelp = `
It makes every change, or none. A field that an item leaves out is cleared. An item that the file
leaves out is reported, and stays. It needs the scope admin.

Examples:
  consentd apply consentd.yaml --dry-run
  consentd apply consentd.yaml --prune --secrets-file ~/new-secrets.json`;

export function configCommands(): Command[] {
  const applyOptions = [
    option("--dry-run", "print the difference, and change nothing"),
    option("--prune", "disable the clients that the file leaves out, except the caller"),
    option("--secrets-file <file>", "a new file for new secrets, if not consentd-secrets-TIME.json").argParser(
      notEmpty,
    ),
    option("--allow-lockout", "let the file disable the caller, or take away its admin scope"),
    option("--json", "print the API's reply as JSON"),
  ];
  return [
    defineServerCommand("export-config", "print the configuration as YAML", [], exportHelp).action(async (_, command) =>
      (await import("./export.ts")).runExport(readSettings(command)),
    ),
    defineServerCommand("apply", "make the configuration match a file", applyOptions, applyHelp)
      .argument("<file>", "YAML or JSON, as export-config prints it")
      .action(async (file, _, command) => (await import("./apply.ts")).runApply(file, readSettings(command))),
  ];
}
