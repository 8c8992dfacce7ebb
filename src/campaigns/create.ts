import { randomUUID } from "node:crypto";
import { create, fromJson, toJson } from "@bufbuild/protobuf";
import { type Duration, durationMs } from "@bufbuild/protobuf/wkt";
import { ActorSchema } from "../../gen/consentd/v1/access_pb.ts";
import {
  type Campaign,
  CampaignSchema,
  CampaignState,
  type CreateCampaignRequest,
  type ExpiryWindow,
} from "../../gen/consentd/v1/campaign_pb.ts";
import { Failure, invalid } from "../common/errors.ts";
import { toMs, toTimestamp } from "../common/time.ts";
import { required, shortText, validate } from "../common/validate.ts";
import { prepareRequest } from "../consents/requests/open.ts";
import { completeTerms } from "../consents/requests/terms.ts";
import type { Call } from "../core/call.ts";
import { type ClientCaller, toActor } from "../core/caller.ts";
import { type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { CampaignRow } from "../store/entities/campaigns.ts";
import { getCampaign } from "./read.ts";
import { addCampaignEntry } from "./store.ts";

type Terms = Partial<Omit<Campaign, "$typeName">>;

function parseRenewal({ now }: Change, sent: Campaign, window: ExpiryWindow): Terms {
  if (sent.permissions.length > 0 || sent.agreementId || sent.agreementRevisionId) {
    throw invalid("campaign.renewal", "takes its permissions and agreement from each consent; leave them out");
  }
  if (sent.usageStatement.trim() === "") throw invalid("campaign.usage_statement", "is required");
  const [start, end] = [toMs(window.startTime) ?? now, toMs(required(window.endTime, "campaign.renewal.end_time"))];
  if (end <= start) throw invalid("campaign.renewal.end_time", "must be after start_time, which defaults to now");
  const terms = completeTerms(sent, now);
  if (now + durationMs(terms.consentDuration as Duration) < end) {
    throw invalid(
      "campaign.consent_duration",
      "must reach from now past the window, or a yes would not extend every consent",
    );
  }
  return { ...terms, renewal: { ...window, startTime: toTimestamp(start) } };
}

/** A campaign's terms are checked as a request's are, and an error names them as the campaign's. */
async function parseTerms(change: Change, sent: Campaign, clientId: string): Promise<Terms> {
  try {
    if (sent.renewal) return parseRenewal(change, sent, sent.renewal);
    const { permissions, usageStatement, consentDuration, expireTime, agreementId, agreementRevisionId } =
      await prepareRequest(change, { ...sent, clientId });
    return { permissions, usageStatement, consentDuration, expireTime, agreementId, agreementRevisionId };
  } catch (error) {
    if (!(error instanceof Failure && error.metadata.field)) throw error;
    const rename = (text: string): string => text.replace(/^consent_request\b/, "campaign");
    throw new Failure(error.reason, rename(error.message), { ...error.metadata, field: rename(error.metadata.field) });
  }
}

export async function createCampaign(
  core: Core,
  call: Call,
  request: CreateCampaignRequest,
): Promise<{ campaign: Campaign }> {
  const sent = required(request.campaign, "campaign");
  const displayName = validate(shortText.regex(/\S/, "is required"), sent.displayName, "campaign.display_name");
  const { result } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const { em, caller, catalog, now } = change;
    const clientId = sent.clientId || (caller as ClientCaller).client.id;
    if (catalog.clientFacts.get(clientId)?.disabled ?? true) {
      throw invalid("campaign.client_id", "must name a client that is not disabled");
    }
    const [id, state] = [randomUUID(), CampaignState.DRAFT];
    const campaign = create(CampaignSchema, {
      ...(await parseTerms(change, sent, clientId)),
      ...{ id, displayName, clientId, state, counts: {} },
      creator: fromJson(ActorSchema, toActor(caller)),
      createTime: toTimestamp(now),
    });
    await em.insert(CampaignRow, { id, state, createTime: new Date(now), body: toJson(CampaignSchema, campaign) });
    addCampaignEntry(change, campaign);
    return { id };
  });
  return getCampaign(core, call, result);
}
