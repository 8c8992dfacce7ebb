import { z } from "zod";
import type { Webhook } from "../../../gen/consentd/v1/webhook_pb.ts";
import { parseSecret } from "../../events/webhooks/rules.ts";
import type { RestRequest, Route } from "../surface.ts";
import { route } from "./errors.ts";
import { flag, parsePage, sentAs, text, toMask, toNextPage } from "./input.ts";

const masked = "********";

const shape = z
  .object({ payloadUrl: text, contentType: text, disabled: flag, secretKey: text })
  .transform(({ payloadUrl, secretKey, ...same }) => ({
    fields: { ...same, url: payloadUrl },
    // A program that reads, edits and writes a webhook sends the mask back.
    secret: secretKey === masked ? undefined : secretKey,
  }));

function webhookJson(webhook: Webhook | undefined, secretKey: string = masked): object {
  const { id, url, contentType, disabled } = webhook as Webhook;
  return { id, payloadUrl: url, contentType, disabled, secretKey };
}

async function update(request: RestRequest): Promise<object> {
  const { rpc, params } = request;
  const { fields, secret } = sentAs(request, shape, "webhook");
  // This takes two calls, so a secret that the second would refuse must stop the first.
  if (secret) parseSecret(secret);
  const sent = { ...fields, id: params.webhookId };
  const { webhook } = await rpc.updateWebhook({ webhook: sent, updateMask: toMask(sent) });
  if (secret) await rpc.rotateWebhookSecret({ id: params.webhookId, secret });
  return { webhook: webhookJson(webhook) };
}

export const webhookRoutes: Route[] = [
  route("POST", "/config/webhook/", async (request) => {
    const { fields, secret } = sentAs(request, shape, "webhook");
    const created = await request.rpc.createWebhook({ webhook: fields, secret });
    return { webhook: webhookJson(created.webhook, secret || created.secret) };
  }),
  route("GET", "/config/webhook/:webhookId/", async ({ rpc, params }) => ({
    webhook: webhookJson((await rpc.getWebhook({ id: params.webhookId })).webhook),
  })),
  route("PUT", "/config/webhook/:webhookId/", update),
  route("DELETE", "/config/webhook/:webhookId/", async ({ rpc, params }) => {
    await rpc.deleteWebhook({ id: params.webhookId });
    return {};
  }),
  route("GET", "/config/webhooks/", async (request) => {
    const page = await request.rpc.listWebhooks(parsePage(request));
    return { webhooks: page.webhooks.map((one) => webhookJson(one)), ...toNextPage(page) };
  }),
];
