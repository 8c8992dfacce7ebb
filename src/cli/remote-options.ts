import { join } from "node:path";
import type { Command, Option } from "commander";
import { notEmpty, option } from "./options.ts";

export interface RemoteSettings {
  url: string;
  credentials: string;
  /** One of several clients whose secrets are in the file of `credentials`, already read from it. */
  client?: { clientId: string; clientSecret: string } | undefined;
  caFile?: string;
}

export const defaultUrl = "http://localhost:8080";

export function caFileOption(): Option {
  return option("--ca-file <file>", "the authorities to trust for an https --url, in PEM").argParser(notEmpty);
}

/** Adds the options of a command that talks to a running server. The defaults fit one that was started beside it. */
export function addRemoteOptions(command: Command): Command {
  return command
    .addOption(option("--url <url>", "the server's HTTP address").default(defaultUrl))
    .addOption(caFileOption())
    .addOption(
      option("--credentials <file>", 'a JSON file with "clientId" and "clientSecret"')
        .default(join(process.env.CONSENTD_DATA_DIR || ".consentd", "admin.json"))
        .argParser(notEmpty),
    );
}
