import type { Command } from "commander";
import { auditCommand } from "./audit/command.ts";
import { campaignCommand } from "./campaign/command.ts";
import { configCommands } from "./config/command.ts";
import { importCommand } from "./import/command.ts";
import { keysCommand } from "./keys/command.ts";
import { mirrorCommand } from "./mirror/command.ts";
import { operatorCommands } from "./operator/command.ts";
import { rightsRequestsCommand } from "./operator/rights-requests-command.ts";
import { recoveryCommands } from "./recovery/commands.ts";
import { reportCommand } from "./report/command.ts";
import { serveCommand } from "./serve/command.ts";

export function allCommands(): Command[] {
  return [
    serveCommand(),
    ...operatorCommands(),
    rightsRequestsCommand(),
    mirrorCommand(),
    importCommand(),
    campaignCommand(),
    ...configCommands(),
    auditCommand(),
    reportCommand(),
    ...recoveryCommands(),
    keysCommand(),
  ];
}
