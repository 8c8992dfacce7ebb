import { rmSync } from "node:fs";
import { resolve } from "node:path";
import { type Client, Code, ConnectError } from "@connectrpc/connect";
import { AdminService } from "../../../gen/consentd/v1/admin_service_pb.ts";
import { type ApplyConfigResponse, ApplyConfigResponseSchema } from "../../../gen/consentd/v1/config_pb.ts";
import { SetupError } from "../../common/errors.ts";
import { type CommonSettings, findErrorInfo, formatFailure, withServer } from "../operator/connection.ts";
import { print, printJson, printNote } from "../operator/output.ts";
import type { ConfigFile } from "./parse.ts";
import { readConfigFile } from "./read.ts";
import { formatReport } from "./report.ts";
import { makeSecrets, nameSecretsFile, writeSecrets } from "./secrets.ts";

interface ApplySettings extends CommonSettings {
  dryRun: boolean;
  prune: boolean;
  allowLockout: boolean;
  secretsFile?: string;
}

interface Outcome {
  response: ApplyConfigResponse;
  /** Set if there are new secrets. */
  secretsFile?: string | undefined;
}

const attempts = 3;

/** Whether the server said that it changed nothing. After any other failure, the commit may have happened. */
function isRefusal(error: unknown): boolean {
  return !!findErrorInfo(error) && ![Code.Unavailable, Code.Internal].includes(ConnectError.from(error).code);
}

function outcomeUnknown(error: unknown, secretsFile: string | undefined): SetupError {
  const secrets = secretsFile
    ? ` If it was, the new secrets in ${secretsFile} are in force; if not, delete that file.`
    : "";
  return new SetupError(
    `it is not known whether the file was applied (${formatFailure(error)}); --dry-run shows no changes if it was.${secrets}`,
  );
}

/**
 * A dry run tells which items are new. Their secrets are made here and are on disk before the real call, so no crash
 * or lost reply can lose them. The etag makes sure that the same items are still the new ones.
 */
async function apply(
  admin: Client<typeof AdminService>,
  { config }: ConfigFile,
  settings: ApplySettings,
): Promise<Outcome> {
  const request = { config, prune: settings.prune, allowLockout: settings.allowLockout };
  for (let attempt = 1; ; attempt++) {
    const plan = await admin.applyConfig({ ...request, validateOnly: true });
    if (settings.dryRun || plan.changes.length === 0) return { response: plan };

    const secrets = makeSecrets(plan.changes);
    const secretsFile = secrets.length > 0 ? resolve(settings.secretsFile ?? nameSecretsFile()) : undefined;
    if (secretsFile) writeSecrets(secretsFile, secrets);
    try {
      return { response: await admin.applyConfig({ ...request, etag: plan.etag, secrets }), secretsFile };
    } catch (error) {
      if (!isRefusal(error)) throw outcomeUnknown(error, secretsFile);
      if (secretsFile) rmSync(secretsFile, { force: true });
      if (findErrorInfo(error)?.reason !== "STALE_ETAG") throw error;
      if (attempt === attempts) throw new SetupError("others keep changing the configuration; apply the file again");
    }
  }
}

/** Gives an error about an item the line of that item. */
function locate(file: ConfigFile, error: unknown): unknown {
  const field = findErrorInfo(error)?.metadata.field;
  if (!field?.startsWith("config")) return error;
  const problem = ConnectError.from(error).rawMessage.replace(`${field}: `, "");
  return file.errorAt(field, problem.replace("set allow_lockout", "add --allow-lockout"));
}

export async function runApply(path: string, settings: ApplySettings): Promise<void> {
  const file = await readConfigFile(path);
  await withServer(settings, async (remote) => {
    const { response, secretsFile } = await apply(remote.client(AdminService), file, settings).catch((error) => {
      throw locate(file, error);
    });
    const note = secretsFile ? [`New secrets are in ${secretsFile}. Keep that file out of version control.`] : [];
    if (!settings.json) return print([...formatReport(response, settings.dryRun), ...note]);
    note.forEach(printNote);
    await printJson(ApplyConfigResponseSchema, response);
  });
}
