import { Command } from "commander";
import { notEmpty, option } from "../options.ts";
import { addRemoteOptions } from "../remote-options.ts";

const exportHelp = `
The export is JSON Lines: a header with the signed checkpoint, then every entry exactly
as it is hashed. It needs a controller's credentials with the scope audit:read.
With --format csv it is a table for a spreadsheet, which cannot be verified.

Examples:
  consentd audit export --format csv --output ledger.csv
  consentd audit export --output ledger.jsonl --save kept
  consentd audit export --url https://consent.example --credentials auditor.json | gzip > ledger.jsonl.gz`;

const verifyHelp = `
Every hash is recomputed here, so the server is not trusted. Only a checkpoint that you kept
can show a history that was cut or rewritten and then signed again: use --save, and give
its files to the next run.

Exit status: 0 the ledger verifies, 2 it does not, 1 the check could not be made.

Examples:
  consentd audit verify --save kept
  consentd audit verify --keys kept/keys-120.json --checkpoint kept/checkpoint-120.jws
  consentd audit verify ledger.jsonl --keys kept/keys-120.json --checkpoint kept/checkpoint-120.jws
  gunzip < ledger.jsonl.gz | consentd audit verify - --keys kept/keys-120.json`;

const save = (): ReturnType<typeof option> =>
  option("--save <dir>", "keep the checkpoint and the public keys there, for a later verify").argParser(notEmpty);

// The actions are loaded only when they run, so that help and other commands do not wait for them.
export function auditCommand(): Command {
  const audit = new Command("audit")
    .description("export the ledger, or verify it")
    .addHelpText(
      "after",
      "\nExamples:\n  consentd audit verify --save kept\n  consentd audit export --output ledger.jsonl",
    );
  addRemoteOptions(audit.command("export"))
    .description("write the ledger of a running server, with its signed checkpoints")
    .addOption(option("-o, --output <file>", "where to write it, in place of standard output").argParser(notEmpty))
    .addOption(
      option("--format <format>", "jsonl to verify, or csv to read").choices(["jsonl", "csv"]).default("jsonl"),
    )
    .addOption(save())
    .addHelpText("after", exportHelp)
    .action(async (settings) => (await import("./export.ts")).runExport(settings));
  addRemoteOptions(audit.command("verify"))
    .description("check a running server's ledger, or an export, against signed checkpoints")
    .argument("[export]", "an export to check offline, or - for standard input", notEmpty)
    .addOption(
      option("--keys <file>", "the public keys to trust (a JWK or JWK Set); needed offline").argParser(notEmpty),
    )
    .addOption(
      option("--checkpoint <file>", "an older checkpoint that the ledger must extend; may be repeated")
        .default([], "none")
        .argParser((file, earlier: string[]) => [...earlier, notEmpty(file)]),
    )
    .addOption(save())
    .addHelpText("after", verifyHelp)
    .action(async (file, settings) => (await import("./verify.ts")).runVerify(file, settings));
  return audit;
}
