import { findPackageJSON } from "node:module";
import { dirname, join } from "node:path";
import type { DemoLinks } from "../demo/activity.ts";
import { demoPartner, demoSubject } from "../demo/data.ts";
import type { Demo } from "../demo/seed.ts";
import type { Node } from "./node.ts";

function quoteForShell(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`;
}

/** Commands for a POSIX shell, in any folder. They have no comments, which zsh would take for arguments. */
function demoCommands(dataDir: string, { hasConsent, position }: Demo): string[] {
  const root = dirname(findPackageJSON(import.meta.url) as string);
  const launcher = quoteForShell(join(root, "bin/consentd.js"));
  const read = `consentd get "$ADA" --as ${demoPartner.id}`;
  const revoke = `consentd consents revoke --subject "$ADA" --organization ${demoPartner.organizationId}`;
  return [
    hasConsent
      ? "Ada Example has given a food pantry her name, but not her phone number. Check, read, revoke, and see why."
      : "Ada Example's consent to the pantry has ended. To start afresh, stop the server and delete its data directory.",
    "Paste these into another terminal:",
    "",
    `consentd() { CONSENTD_DATA_DIR=${quoteForShell(dataDir)} node ${launcher} "$@"; }`,
    `ADA=${quoteForShell(demoSubject)}`,
    `consentd check "$ADA" --as ${demoPartner.id} --fields name,telecom`,
    ...(hasConsent ? [read, revoke] : []),
    read,
    `consentd explain "$ADA" --client ${demoPartner.id}`,
    `consentd consents list --subject "$ADA"`,
    `consentd watch --after ${position}`,
    "",
  ];
}

function signInLinks(links: DemoLinks | undefined): string[] {
  const lines = [];
  if (links?.portal) lines.push(`  Portal, as Ada Example  ${links.portal}`);
  if (links?.console) lines.push(`  Console, as a clerk     ${links.console}`);
  const heading = "Open these in a browser. Each works once, within 12 hours; every start prints new ones:";
  return lines.length > 0 ? [heading, "", ...lines, ""] : [];
}

/** What `serve` prints once it is ready. */
export function banner({ grpcAddress, httpUrl, adminFile, demo, demoLinks }: Node): string {
  const lines = ["consentd is ready", `  gRPC   ${grpcAddress}`, `  HTTP   ${httpUrl}`];
  if (adminFile) lines.push(`  Admin  ${adminFile}`);
  if (demo?.secretsFile) {
    lines.push(`  Demo   ${demo.secretsFile}`, "", ...signInLinks(demoLinks));
    lines.push(...demoCommands(dirname(demo.secretsFile), demo));
  }
  return lines.join("\n");
}
