import { randomBytes } from "node:crypto";
import { closeSync, fsyncSync, openSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { create } from "@bufbuild/protobuf";
import {
  ConfigAction,
  type ConfigChange,
  type ConfigSecret,
  ConfigSecretSchema,
} from "../../../gen/consentd/v1/config_pb.ts";
import { randomClientSecret } from "../../common/keys.ts";
import { formatSecret } from "../../events/webhooks/rules.ts";
import { syncFolder } from "../../store/data-dir.ts";
import { fileProblem } from "../files.ts";

/** A secret for each client and webhook that these changes create. */
export function makeSecrets(changes: ConfigChange[]): ConfigSecret[] {
  return changes
    .filter(({ action, kind }) => action === ConfigAction.CREATE && ["clients", "webhooks"].includes(kind))
    .map(({ kind, id }) => {
      const secret = kind === "clients" ? randomClientSecret() : formatSecret(randomBytes(32));
      return create(ConfigSecretSchema, { kind, id, secret });
    });
}

export function nameSecretsFile(): string {
  return `consentd-secrets-${new Date().toISOString().replace(/[-:.]/g, "")}.json`;
}

/** Puts them on disk, in a new file for its owner's eyes only. It replaces nothing, and follows no link. */
export function writeSecrets(file: string, secrets: ConfigSecret[]): void {
  const only = (wanted: string): ConfigSecret[] => secrets.filter(({ kind }) => kind === wanted);
  const json = {
    clients: only("clients").map(({ id, secret }) => ({ clientId: id, clientSecret: secret })),
    webhooks: only("webhooks").map(({ id, secret }) => ({ webhookId: id, secret })),
  };
  let fd: number | undefined;
  try {
    fd = openSync(file, "wx", 0o600);
    writeFileSync(fd, `${JSON.stringify(json, null, 2)}\n`);
    fsyncSync(fd);
  } catch (error) {
    if (fd !== undefined) rmSync(file, { force: true });
    throw fileProblem(`write new secrets to ${file} (--secrets-file), so nothing was changed`, error);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  syncFolder(dirname(file));
}
