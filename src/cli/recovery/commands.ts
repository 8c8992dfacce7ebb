import { Command } from "commander";
import { notEmpty, option, postgresBinOption, switchValue } from "../options.ts";

const backupHelp = `
Takes one consistent snapshot, whether or not the server is running. The file holds everyone's
personal data, encrypted. Restoring it also needs the deployment's secret (CONSENTD_SECRET,
or the data directory's \`secret\`): keep a copy of that elsewhere, or give --include-secret.

Examples:
  consentd backup monday.backup
  consentd backup monday.backup --database-url postgres://consentd@db.example/consentd
  consentd backup - --include-secret | gpg --encrypt --recipient ops@example.org > monday.backup.gpg`;

const restoreHelp = `
Stop every node first. It restores all of the backup or none. It needs the secret that the backup
was made under, in CONSENTD_SECRET or the data directory's \`secret\`, unless the backup includes it.

It then makes again the withdrawals, restrictions, erasures and other noes that came after the
backup. It finds them in the data directory's journal and in the database that it replaces.

Examples:
  consentd restore monday.backup --data-dir /var/lib/consentd
  consentd restore monday.backup --replace --journal /mnt/node-b/journal
  consentd restore monday.backup --database-url postgres://consentd@db.example/consentd`;

const recoverHelp = `
Needs the database and its secret, and no credentials. The server may be running. The client \`admin\`
is put back as the first start made it: enabled, with every scope and no legal basis. Its old
secret, tokens and sign-in links end, and admin.json is written to the data directory.

Examples:
  consentd admin recover
  consentd admin recover --database-url postgres://consentd@db.example/consentd --data-dir .`;

export function addDatabaseOptions(command: Command): Command {
  return command
    .addOption(option("--data-dir <dir>", "the server's data directory").default(".consentd").argParser(notEmpty))
    .addOption(postgresBinOption())
    .addOption(option("--database-url <url>", "the server's PostgreSQL, if it is not the embedded one"));
}

// The actions are loaded only when they run, so that help and other commands do not wait for them.

function backupCommand(): Command {
  return addDatabaseOptions(new Command("backup"))
    .description("write the whole database to a file")
    .argument("<file>", "where to write it, or - for standard output", notEmpty)
    .addOption(option("--include-secret", "put the deployment's secret in the file, so that it is all a restore needs"))
    .addHelpText("after", backupHelp)
    .action(async (file, settings, command: Command) => {
      const source = command.getOptionValueSource("includeSecret");
      const includeSecret = switchValue("CONSENTD_INCLUDE_SECRET", settings.includeSecret, source);
      await (await import("./backup.ts")).runBackup(file, { ...settings, includeSecret });
    });
}

const several = (text: string, earlier: string[] = []): string[] => [...earlier, notEmpty(text)];

function restoreCommand(): Command {
  return addDatabaseOptions(new Command("restore"))
    .description("load a backup into a database that no server is using")
    .argument("<file>", "a file that `consentd backup` wrote", notEmpty)
    .addOption(option("--replace", "delete what the database holds now"))
    .addOption(
      option("--journal <path>", "another node's journal or data directory; may be repeated").argParser(several),
    )
    .addOption(
      option("--leave-out <subject-id>", "do not erase or merge this person again; may be repeated").argParser(several),
    )
    .addHelpText("after", restoreHelp)
    .action(async (file, settings, command: Command) => {
      const replace = switchValue("CONSENTD_REPLACE", settings.replace, command.getOptionValueSource("replace"));
      await (await import("./restore.ts")).runRestore(file, { ...settings, replace });
    });
}

function adminCommand(): Command {
  const admin = new Command("admin")
    .description("recover a lost admin credential")
    .addHelpText("after", "\nExamples:\n  consentd admin recover");
  addDatabaseOptions(admin.command("recover"))
    .description("give the admin client a new secret, through the database")
    .addHelpText("after", recoverHelp)
    .action(async (settings) => (await import("./admin.ts")).runRecover(settings));
  return admin;
}

export function recoveryCommands(): Command[] {
  return [backupCommand(), restoreCommand(), adminCommand()];
}
