import { Command } from "commander";
import { notEmpty, option } from "../options.ts";
import { defineCommand, readSettings, subjectOption } from "./command.ts";

const exampleId = "0b9f6c1e-5d0a-4c57-9a53-2f6f1d7e8a10";
const answerScopes = "It needs consent:read, with registry:write for an erasure or consent:revoke for an objection.";

const listHelp = `
It needs a controller with the scope consent:read.

Examples:
  consentd rights-requests list --overdue
  consentd rights-requests list --subject 'urn:example:demo|D-2' --state all --json`;

const showHelp = `
It needs a controller with the scope consent:read.

Examples:
  consentd rights-requests show ${exampleId}`;

const grantHelp = `
An erasure cannot be undone. A hold keeps it from being granted.
${answerScopes}

Examples:
  consentd rights-requests grant ${exampleId}`;

const declineHelp = `
${answerScopes}

Examples:
  consentd rights-requests decline ${exampleId} --reason 'A payment is still open.'`;

const examples = `
Examples:
  consentd rights-requests list
  consentd rights-requests grant ${exampleId}`;

export function rightsRequestsCommand(): Command {
  const load = () => import("./rights-requests.ts");
  const id = ["<id>", "the id of a rights request", notEmpty] as const;
  const listOptions = [
    subjectOption(),
    option("--state <state>", "only those in this state")
      .choices(["pending", "granted", "declined", "retracted", "closed", "all"])
      .default("pending"),
    option("--overdue", "only those that are past their due date"),
  ];
  const reason = option("--reason <text>", "why; the person sees it").argParser(notEmpty).makeOptionMandatory();
  return new Command("rights-requests")
    .description("list people's objections and requests for erasure, or answer them")
    .addHelpText("after", examples)
    .addCommand(
      defineCommand("list", "list requests by due date", listOptions, listHelp).action(async (_, command) =>
        (await load()).runList(readSettings(command)),
      ),
    )
    .addCommand(
      defineCommand("show", "show one request, with the person's own words", [], showHelp)
        .argument(...id)
        .action(async (id, _, command) => (await load()).runOnOne("getRightsRequest", id, readSettings(command))),
    )
    .addCommand(
      defineCommand("grant", "erase the person, or block the organization", [], grantHelp)
        .argument(...id)
        .action(async (id, _, command) => (await load()).runOnOne("grantRightsRequest", id, readSettings(command))),
    )
    .addCommand(
      defineCommand("decline", "decline a request, with a reason", [reason], declineHelp)
        .argument(...id)
        .action(async (id, _, command) => (await load()).runOnOne("declineRightsRequest", id, readSettings(command))),
    );
}
