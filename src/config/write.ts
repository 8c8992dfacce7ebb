import { clone, create, equals } from "@bufbuild/protobuf";
import { FieldMaskSchema } from "@bufbuild/protobuf/wkt";
import type { Permission } from "../../gen/consentd/v1/access_pb.ts";
import { type Agreement, AgreementSchema, type Policy } from "../../gen/consentd/v1/agreement_pb.ts";
import type { Client } from "../../gen/consentd/v1/catalog_pb.ts";
import { type ApplyConfigRequest, type ConfigSecret, ConfigSecretSchema } from "../../gen/consentd/v1/config_pb.ts";
import { type Webhook, WebhookSchema } from "../../gen/consentd/v1/webhook_pb.ts";
import { agreements } from "../agreements/agreement-rules.ts";
import { addDocument, reviseDocument } from "../agreements/documents.ts";
import { policies } from "../agreements/policy-rules.ts";
import { reviseClient } from "../catalog/client-admin.ts";
import { clients } from "../catalog/clients.ts";
import { addItem, type KindRules, reviseItem } from "../catalog/items.ts";
import { invalid } from "../common/errors.ts";
import type { Item, Kind } from "../core/catalog.ts";
import type { Change } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { checkChosenSecret, issueSecret } from "../credentials/client-secrets.ts";
import { addWebhook, reviseWebhook } from "../events/webhooks/admin.ts";
import { formatSecret, parseSecret, prepare } from "../events/webhooks/rules.ts";
import { withoutOutput } from "./export.ts";
import { isMisleading, keepLocks } from "./locks.ts";
import { isRedacted, redactUrl } from "./redact.ts";
import type { StoredConfig } from "./stored.ts";

// Each function here turns one item of a configuration into the creation or the update that its own RPC would make.
// They check nothing that those do, and write nothing for an item that is already as it should be.

/** One configuration being applied. */
export interface Applying {
  core: Core;
  change: Change;
  request: ApplyConfigRequest;
  before: StoredConfig;
  /** Gathers the secrets that the server makes. */
  secrets: ConfigSecret[];
  warnings: string[];
}

const everyField = create(FieldMaskSchema, { paths: ["*"] });

export async function writeItem<K extends Kind>(
  { change }: Applying,
  rules: KindRules<K>,
  item: Item<K>,
): Promise<void> {
  if (change.catalog.items[rules.kind].has(item.id)) await reviseItem(change, rules, item, everyField);
  else await addItem(change, rules, item);
}

function findChosenSecret(
  { request }: Applying,
  kind: string,
  id: string,
): { secret: string; field: string } | undefined {
  const index = request.secrets.findIndex((one) => one.kind === kind && one.id === id);
  const secret = request.secrets[index]?.secret;
  return secret ? { secret, field: `secrets[${index}].secret` } : undefined;
}

function choosePermissions<T extends Client | Agreement>(
  { change, warnings }: Applying,
  sent: T,
  stored: T | undefined,
): Permission[] {
  const chosen = keepLocks(sent.permissions, stored?.permissions);
  if (chosen === stored?.permissions && sent.permissions.some((one) => isMisleading(change.catalog, one, chosen))) {
    warnings.push(
      `The permissions of ${sent.id} keep the fields that they were locked to, though their scope has changed. An export lists those fields.`,
    );
  }
  return chosen;
}

export async function writeClient(applying: Applying, sent: Client): Promise<void> {
  const { change, before, secrets } = applying;
  const { id } = sent;
  const stored = before.items.clients.get(id);
  const client = { ...sent, permissions: choosePermissions(applying, sent, stored) };
  if (stored) {
    await reviseClient(change, client, everyField);
    return;
  }
  await addItem(change, clients, client);
  const chosen = findChosenSecret(applying, "clients", id);
  if (chosen) await checkChosenSecret(change, chosen.secret, chosen.field);
  const secret = await issueSecret(change, id, 0, chosen?.secret);
  if (!chosen) secrets.push(create(ConfigSecretSchema, { kind: "clients", id, secret }));
}

export async function writePolicy({ change, before }: Applying, policy: Policy): Promise<void> {
  if (before.items.policies.has(policy.id)) await reviseDocument(change, policies, policy, everyField);
  else await addDocument(change, policies, policy);
}

/** `exists` is true for an agreement that this same change has created. */
export async function writeAgreement(applying: Applying, sent: Agreement, exists: boolean): Promise<void> {
  const { change, before } = applying;
  const stored = before.items.agreements.get(sent.id);
  const permissions = choosePermissions(applying, sent, stored);
  const agreement = { ...sent, permissions, active: sent.active ?? true };
  if (stored) {
    // An export leaves out references to what was deleted.
    if (!before.items.agreements.has(stored.compatibleAgreementId)) {
      agreement.compatibleAgreementId ||= stored.compatibleAgreementId;
    }
    if (!before.items.policies.has(stored.policyId) && !agreement.active && agreement.policyId === "") {
      Object.assign(agreement, { policyId: stored.policyId, policyRevisionId: stored.policyRevisionId });
    }
    // It moves to its policy's latest revision only along with some other change.
    const pinned = clone(AgreementSchema, agreement);
    if (pinned.policyId === stored.policyId) pinned.policyRevisionId ||= stored.policyRevisionId;
    await agreements.prepare(change, pinned, stored);
    if (equals(AgreementSchema, pinned, withoutOutput("agreements", stored))) return;
  }
  if (stored || exists) await reviseDocument(change, agreements, agreement, everyField);
  else await addDocument(change, agreements, agreement);
}

export async function writeWebhook(applying: Applying, sent: Webhook): Promise<void> {
  const { core, change, before, secrets, warnings } = applying;
  const { id } = sent;
  const stored = before.items.webhooks.get(id);
  const webhook = { ...sent };
  if (stored && webhook.url === redactUrl(stored.url)) webhook.url = stored.url;
  else if (stored && isRedacted(webhook.url)) {
    throw invalid("webhook.url", "differs from the stored address, and has a REDACTED part; write it in full");
  }
  if (isRedacted(webhook.url) && stored?.disabled !== false) {
    webhook.disabled = true;
    warnings.push(`The webhook ${id} stays disabled until its url has no REDACTED part.`);
  }
  if (stored) {
    prepare(webhook, stored, change.catalog, core.webhookRanges);
    const unchanged = equals(WebhookSchema, webhook, withoutOutput("webhooks", stored));
    if (!unchanged) await reviseWebhook(core, change, webhook, everyField);
    return;
  }
  const chosen = findChosenSecret(applying, "webhooks", id);
  const key = parseSecret(chosen?.secret ?? "", chosen?.field);
  await addWebhook(core, change, webhook, key, await core.tail.catchUp());
  if (!chosen) secrets.push(create(ConfigSecretSchema, { kind: "webhooks", id, secret: formatSecret(key) }));
}
