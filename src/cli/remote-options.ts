import { join } from "node:path";
import type { Command } from "commander";
import { notEmpty, option } from "./options.ts";

export interface RemoteSettings {
  url: string;
  credentials: string;
  caFile?: string;
}

/** Adds the options of a command that talks to a running server. The defaults fit one that was started beside it. */
export function addRemoteOptions(command: Command): Command {
  return command
    .addOption(option("--url <url>", "the server's HTTP address").default("http://localhost:8080"))
    .addOption(option("--ca-file <file>", "the authorities to trust for an https --url, in PEM").argParser(notEmpty))
    .addOption(
      option("--credentials <file>", 'a JSON file with "clientId" and "clientSecret"')
        .default(join(process.env.CONSENTD_DATA_DIR || ".consentd", "admin.json"))
        .argParser(notEmpty),
    );
}
