import { Command } from "commander";
import { addDatabaseOptions } from "../recovery/commands.ts";
import { addRemoteOptions } from "../remote-options.ts";

const rotateHelp = `
The old key's private half is deleted. Its public half stays in /.well-known/jwks.json, so what
it signed still verifies. It needs a controller's credentials with the scope admin.

Examples:
  consentd keys rotate
  consentd keys rotate --url https://consent.example --credentials admin.json`;

const changeSecretHelp = `
Nodes may be running. If the secret is in the data directory, this makes a new one there.
If it is in CONSENTD_SECRET, first give every node CONSENTD_NEW_SECRET too, and run this with both.
It is safe to run again after an interruption. Earlier backups still need the old secret.

Examples:
  consentd keys change-secret
  consentd keys change-secret --database-url postgres://consentd@db.example/consentd`;

const rotateDataKeyHelp = `
Running nodes load the new key, then encrypt with it, and encrypt older rows again in the background.

Examples:
  consentd keys rotate-data-key`;

const retireHelp = `
It refuses a key that rows are still under. Backups have their own copies of the keys that they need.

Examples:
  consentd keys retire-data-keys`;

export function keysCommand(): Command {
  const keys = new Command("keys")
    .description("change the secret, and rotate the signing key and the data key")
    .addHelpText("after", "\nExamples:\n  consentd keys status\n  consentd keys rotate");
  addRemoteOptions(keys.command("rotate"))
    .description("give a running deployment a new signing key")
    .addHelpText("after", rotateHelp)
    .action(async (settings) => (await import("./rotate.ts")).runRotate(settings));
  addDatabaseOptions(keys.command("change-secret"))
    .description("protect the keys in the database with a new secret")
    .addHelpText("after", changeSecretHelp)
    .action(async (settings) => (await import("./change-secret.ts")).runChangeSecret(settings));
  addDatabaseOptions(keys.command("rotate-data-key"))
    .description("add a new key for the data in the database")
    .addHelpText("after", rotateDataKeyHelp)
    .action(async (settings) => (await import("./data-keys.ts")).runRotateDataKey(settings));
  addDatabaseOptions(keys.command("status"))
    .description("list the data keys, and count the rows under old ones")
    .addHelpText("after", "\nExamples:\n  consentd keys status")
    .action(async (settings) => (await import("./data-keys.ts")).runStatus(settings));
  addDatabaseOptions(keys.command("retire-data-keys"))
    .description("delete the old data keys that nothing needs any more")
    .addHelpText("after", retireHelp)
    .action(async (settings) => (await import("./data-keys.ts")).runRetireDataKeys(settings));
  return keys;
}
