import { create } from "@bufbuild/protobuf";
import type { Agreement } from "../../gen/consentd/v1/agreement_pb.ts";
import {
  type ApplyConfigRequest,
  type ApplyConfigResponse,
  ApplyConfigResponseSchema,
  type Config,
} from "../../gen/consentd/v1/config_pb.ts";
import { reviseClient } from "../catalog/client-admin.ts";
import { isAdmin } from "../catalog/clients.ts";
import { organizations, organizationTypes } from "../catalog/organizations.ts";
import { purposes } from "../catalog/purposes.ts";
import { extensions, resourceTypes } from "../catalog/resource-types.ts";
import { invalid, quoted } from "../common/errors.ts";
import { checkEtag, required } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import { isClient } from "../core/caller.ts";
import { type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { diffConfig } from "./diff.ts";
import { withoutOutput } from "./export.ts";
import { atItem, toItemPath } from "./locate.ts";
import { type ConfigItem, type ConfigKind, configKinds, loadConfig, toConfigEtag } from "./stored.ts";
import { type Applying, writeAgreement, writeClient, writeItem, writePolicy, writeWebhook } from "./write.ts";

function checkIds(config: Config): void {
  for (const kind of configKinds) {
    const seen = new Set<string>();
    for (const [i, { id }] of config[kind].entries()) {
      const field = `${toItemPath(kind, i)}.id`;
      if (seen.has(required(id, field))) throw invalid(field, `the id${quoted(id)} is in this list twice`);
      seen.add(id);
    }
  }
}

function checkLockout(config: Config, callerId: string | undefined): void {
  const index = config.clients.findIndex(({ id }) => id === callerId);
  const own = config.clients[index];
  if (!own || isAdmin(own)) return;
  throw invalid(
    `${toItemPath("clients", index)}.${own.disabled ? "disabled" : "scopes"}`,
    "would lock out the client that is applying it; keep it enabled and with the admin scope, or set allow_lockout",
  );
}

async function writeAll<K extends ConfigKind>(
  config: Config,
  kind: K,
  write: (item: ConfigItem<K>) => Promise<void>,
): Promise<void> {
  for (const [i, item] of config[kind].entries()) await atItem(kind, i, () => write(withoutOutput(kind, item)));
}

async function writeClients(applying: Applying, config: Config): Promise<void> {
  // The last administrator cannot step down, so its successor is written first.
  const resigning = new Set(
    config.clients
      .filter((client) => !isAdmin(client) && applying.before.items.clients.get(client.id)?.scopes.includes("admin"))
      .map(({ id }) => id),
  );
  for (const last of [false, true]) {
    await writeAll(config, "clients", async (client) => {
      if (resigning.has(client.id) === last) await writeClient(applying, client);
    });
  }
}

async function pruneClients({ change, before }: Applying, config: Config, callerId: string | undefined): Promise<void> {
  const kept = new Set([callerId, ...config.clients.map(({ id }) => id)]);
  for (const client of before.items.clients.values()) {
    if (!kept.has(client.id) && !client.disabled) await reviseClient(change, { ...client, disabled: true }, undefined);
  }
}

/** Writes each agreement after the new one that it succeeds. */
async function writeAgreements(applying: Applying, config: Config): Promise<void> {
  const waiting = new Map(config.agreements.map((agreement, index) => [agreement.id, { agreement, index }]));
  const unborn = new Set(waiting.keys().filter((id) => !applying.before.items.agreements.has(id)));
  const created = new Set<string>();
  async function write(agreement: Agreement, index: number): Promise<void> {
    const { id } = agreement;
    await atItem("agreements", index, () =>
      writeAgreement(applying, withoutOutput("agreements", agreement), created.has(id)),
    );
    if (unborn.delete(id)) created.add(id);
  }

  while (waiting.size > 0) {
    const all = [...waiting.values()];
    const ready = all.filter(({ agreement }) => !unborn.has(agreement.compatibleAgreementId));
    for (const { agreement, index } of ready) {
      await write(agreement, index);
      waiting.delete(agreement.id);
    }
    // They name each other in a circle, so one is created without its reference, and gets it in a later round.
    const first = ready.length === 0 && all.find(({ agreement }) => unborn.has(agreement.id));
    if (first) await write({ ...first.agreement, compatibleAgreementId: "" }, first.index);
  }
}

/** Applies a configuration inside a change that runs alone. */
export async function writeConfig(
  core: Core,
  change: Change,
  request: ApplyConfigRequest,
): Promise<ApplyConfigResponse> {
  const config = required(request.config, "config");
  const callerId = isClient(change.caller) ? change.caller.client.id : undefined;
  checkIds(config);
  if (!request.allowLockout) checkLockout(config, callerId);
  const before = await loadConfig(core.keys, change.em, change.catalog);
  const etag = toConfigEtag(core.keys, before);
  checkEtag(request.etag, etag, "etag");

  const applying: Applying = { core, change, request, before, secrets: [], warnings: [] };
  await writeAll(config, "organizationTypes", (item) => writeItem(applying, organizationTypes, item));
  await writeAll(config, "purposes", (item) => writeItem(applying, purposes, item));
  await writeAll(config, "extensions", (item) => writeItem(applying, extensions, item));
  await writeAll(config, "resourceTypes", (item) => writeItem(applying, resourceTypes, item));
  await writeAll(config, "organizations", (item) => writeItem(applying, organizations, item));
  await writeClients(applying, config);
  if (request.prune) await pruneClients(applying, config, callerId);
  await writeAll(config, "policies", (item) => writePolicy(applying, item));
  await writeAgreements(applying, config);
  await writeAll(config, "webhooks", (item) => writeWebhook(applying, item));

  const after = await loadConfig(core.keys, change.em, change.catalog);
  const { secrets, warnings } = applying;
  const extra = request.validateOnly ? { etag } : { secrets };
  return create(ApplyConfigResponseSchema, { ...diffConfig(config, before, after), warnings, ...extra });
}

/** Rolls back a dry run, which has done all that the real one would. */
class DryRun extends Error {
  readonly response: ApplyConfigResponse;

  constructor(response: ApplyConfigResponse) {
    super();
    this.response = response;
  }
}

export async function applyConfig(core: Core, call: Call, request: ApplyConfigRequest): Promise<ApplyConfigResponse> {
  try {
    const options = { request, stores: "nothing", catalog: true } as const;
    const { result, position } = await runChange(core, call, options, async (change) => {
      const response = await writeConfig(core, change, request);
      if (request.validateOnly) throw new DryRun(response);
      return { response };
    });
    await core.catalogs.refresh();
    return { ...(result.response ?? create(ApplyConfigResponseSchema)), position: BigInt(position) };
  } catch (error) {
    if (error instanceof DryRun) return error.response;
    throw error;
  }
}
