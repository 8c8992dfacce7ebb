import type { EntityManager } from "@mikro-orm/postgresql";
import type { Campaign, GetCampaignRequest, ListCampaignsRequest } from "../../gen/consentd/v1/campaign_pb.ts";
import { notFound } from "../common/errors.ts";
import { openPage } from "../common/paging.ts";
import { uuid, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { executeFor } from "../store/bulk.ts";
import { decryptBody } from "../store/encryption/columns.ts";
import { getKeys } from "../store/encryption/entity-manager.ts";
import { CampaignRow } from "../store/entities/campaigns.ts";
import { toCampaign } from "./store.ts";

type Answers = Record<"accepted" | "partlyAccepted" | "declined" | "unanswered", number>;

// One statement, so that the job's counts and the requests are those of one moment.
const withAnswersSql = `
  select c.id, c.body, c.personal, a.* from campaigns c, lateral (
    select count(*) filter (where status = 'accepted' and not partly_accepted)::int accepted,
      count(*) filter (where partly_accepted)::int "partlyAccepted",
      count(*) filter (where status = 'rejected')::int declined,
      count(*) filter (where status in ('open', 'retracted'))::int unanswered
    from consent_requests where campaign_id = c.id) a
  where c.id = any (array(select json_array_elements_text($1::json)::uuid)) order by c.sequence desc`;

async function loadWithAnswers(em: EntityManager, ids: string[]): Promise<Campaign[]> {
  const rows = await executeFor<Answers & { id: string; body: unknown; personal: unknown }>(em, ids, withAnswersSql);
  return rows.map(({ id, body, personal, ...answers }) => {
    const campaign = toCampaign(decryptBody(getKeys(em), "campaigns", { id, body, personal }));
    const erased = Object.values(answers).reduce((left, count) => left - count, campaign.counts.asked);
    Object.assign(campaign.counts, answers, { erased });
    return campaign;
  });
}

export async function getCampaign(
  core: Core,
  _call: Call,
  { id }: Pick<GetCampaignRequest, "id">,
): Promise<{ campaign: Campaign }> {
  const [campaign] = await loadWithAnswers(core.database.em(), [validate(uuid, id, "id")]);
  if (!campaign) throw notFound("id", "campaign");
  return { campaign };
}

export async function listCampaigns(
  core: Core,
  _call: Call,
  request: ListCampaignsRequest,
): Promise<{ campaigns: Campaign[]; nextPageToken: string }> {
  const em = core.database.em();
  const page = openPage<number>(core.keys, request);
  const where = page.after === undefined ? {} : { sequence: { $lt: page.after } };
  const found = await em.find(CampaignRow, where, { orderBy: { sequence: "desc" }, limit: page.size + 1 });
  const { rows, nextPageToken } = page.finish(
    found,
    ({ sequence }) => sequence,
    ({ body }) => body,
  );
  return {
    campaigns: await loadWithAnswers(
      em,
      rows.map(({ id }) => id),
    ),
    nextPageToken,
  };
}
