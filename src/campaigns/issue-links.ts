import { randomBytes } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import {
  CampaignState,
  type CreateCampaignLinksRequest,
  type RequestLink,
  RequestLinkSchema,
} from "../../gen/consentd/v1/campaign_pb.ts";
import { illegalState } from "../common/errors.ts";
import { hashSecret } from "../common/keys.ts";
import { openPage } from "../common/paging.ts";
import { toMs } from "../common/time.ts";
import { toStoredRequest } from "../consents/requests/store.ts";
import type { Call } from "../core/call.ts";
import type { ClientCaller } from "../core/caller.ts";
import { runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import type { ClientFacts } from "../decision/facts.ts";
import { preferIndexOrder } from "../store/bulk.ts";
import { RequestLinkRow } from "../store/entities/campaigns.ts";
import { ConsentRequestRow } from "../store/entities/consent-requests.ts";
import { type History, hasSaidNo, loadHistories } from "./skips.ts";
import { addCampaignEntry, checkState, holdCampaign } from "./store.ts";

/** The secret follows the `#`, which a browser sends to no server, so no proxy logs it and no scanner's GET holds it. */
const linkPath = "/answer#";
/** Half as many as other secrets have, to fit in a text message. In base64url they end in a letter, which no app cuts off. */
const secretBytes = 16;

export async function createCampaignLinks(
  core: Core,
  call: Call,
  request: CreateCampaignLinksRequest,
): Promise<{ links: RequestLink[]; nextPageToken: string }> {
  const page = openPage<string>(core.keys, request);
  const { result } = await runChange(core, call, {}, async (change) => {
    const { em, catalog, now } = change;
    const campaign = await holdCampaign(em, request.id);
    checkState(campaign, CampaignState.SENT, "links are issued once it is sent, and until it is cancelled");
    const { id: campaignId, clientId, expireTime } = campaign;
    const end = toMs(expireTime) ?? 0;
    if (end <= now) throw illegalState("campaign", "expired", "its requests can no longer be answered");

    await preferIndexOrder(em);
    const where = { campaignId, status: "open", ...(page.after && { id: { $gt: page.after } }) };
    const found = await em.find(ConsentRequestRow, where, { orderBy: { id: "asc" }, limit: page.size + 1 });
    const { rows, nextPageToken } = page.finish(found, ({ id }) => id);
    const pending = rows.map(toStoredRequest);
    const histories = await loadHistories(
      em,
      pending.map(({ subjectId }) => subjectId),
    );
    const recipient = catalog.clientFacts.get(clientId) as ClientFacts;
    const issued = pending
      .filter((one) => !hasSaidNo(histories.get(one.subjectId) as History, one, recipient, now))
      .map(({ id, subjectId }) => ({
        consentRequestId: id,
        subjectId,
        secret: randomBytes(secretBytes).toString("base64url"),
      }));
    if (issued.length === 0) return { links: [], nextPageToken };

    const { client, credential } = change.caller as ClientCaller;
    const issuer = { issuerId: client.id, staffId: credential?.staffId ?? null, expireTime: new Date(end) };
    await em.insertMany(
      RequestLinkRow,
      issued.map(({ consentRequestId, secret }) => ({ hash: hashSecret(secret), consentRequestId, ...issuer })),
    );
    addCampaignEntry(change, campaign);
    const links = issued.map(({ secret, ...ids }) =>
      create(RequestLinkSchema, { ...ids, url: core.publicUrl() + linkPath + secret, expireTime }),
    );
    return { links, nextPageToken };
  });
  return result;
}
