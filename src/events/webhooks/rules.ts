import { randomBytes } from "node:crypto";
import { z } from "zod";
import { EventTypeSchema } from "../../../gen/consentd/v1/event_pb.ts";
import type { Webhook } from "../../../gen/consentd/v1/webhook_pb.ts";
import { invalid, notFound } from "../../common/errors.ts";
import { code, enumOf, listOf, shortText, validate, webAddress } from "../../common/validate.ts";
import type { Catalog } from "../../core/catalog.ts";
import { fixedAddresses, hostOf, isAllowed } from "./addresses.ts";

export const formType = "application/x-www-form-urlencoded";
const jsonType = /^application\/([\w.-]+\+)?json(; ?charset=utf-8)?$/i;
const secretPrefix = "whsec_";

const shape = z.object({
  id: code,
  displayName: shortText,
  url: z.string().min(1).pipe(webAddress),
  contentType: shortText.refine(
    (type) => type === formType || jsonType.test(type),
    `must be application/json or ${formType}`,
  ),
  eventTypes: listOf(enumOf(EventTypeSchema).refine((type) => type !== 0, "must not be unspecified")),
});

/** Catches what is plain from the URL alone. A name is judged at each attempt, since its addresses can change. */
function checkTarget(url: URL, ranges: readonly string[]): void {
  if (fixedAddresses(hostOf(url))?.some((address) => !isAllowed(address, ranges))) {
    throw invalid("webhook.url", "is a private or special address; the operator can allow it with --webhook-ranges");
  }
  try {
    decodeURIComponent(`${url.username}:${url.password}`);
  } catch {
    throw invalid("webhook.url", "must have its user and password percent-encoded");
  }
}

/** Checks a webhook and fills in its defaults. `stored` is undefined on creation. */
export function prepare(
  webhook: Webhook,
  stored: Webhook | undefined,
  catalog: Catalog,
  ranges: readonly string[],
): void {
  webhook.contentType ||= "application/json";
  validate(shape, webhook, "webhook");
  // A webhook whose range is no longer allowed can still be disabled.
  if (webhook.url !== stored?.url) checkTarget(new URL(webhook.url), ranges);
  if (webhook.clientId && !catalog.items.client.has(webhook.clientId)) throw notFound("webhook.client_id", "client");
}

/** The signing key that a caller's secret stands for, or a random one. */
export function parseSecret(secret: string, field = "secret"): Buffer {
  if (secret === "") return randomBytes(32);
  validate(z.string().max(1024), secret, field);
  if (!secret.startsWith(secretPrefix)) return Buffer.from(secret);
  const problem = `must go on in base64 after ${secretPrefix}`;
  return Buffer.from(validate(z.base64(problem).min(1, problem), secret.slice(secretPrefix.length), field), "base64");
}

export function formatSecret(key: Buffer): string {
  return secretPrefix + key.toString("base64");
}
