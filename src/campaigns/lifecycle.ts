import {
  type AddCampaignSubjectsRequest,
  type Campaign,
  CampaignState,
  type CancelCampaignRequest,
  type ExpiryWindow,
  type StartCampaignRequest,
} from "../../gen/consentd/v1/campaign_pb.ts";
import { invalid } from "../common/errors.ts";
import { toMs } from "../common/time.ts";
import { checkBatchSize } from "../common/validate.ts";
import { recipientKeys } from "../consents/store.ts";
import type { Call } from "../core/call.ts";
import { type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import type { Retryable } from "../core/request-ids.ts";
import type { ClientFacts } from "../decision/facts.ts";
import { executeBound, executeFor, preferIndexes } from "../store/bulk.ts";
import { findSubjects } from "../subjects/bulk-store.ts";
import { parseSubject } from "../subjects/ref.ts";
import { getCampaign } from "./read.ts";
import { addCampaignEntry, checkState, isCancelled, lockCampaign, type StoredCampaign, saveCampaign } from "./store.ts";

type Reply = Promise<{ campaign: Campaign }>;

/** Runs `edit` on the locked campaign, and stores what it leaves unless it returns false. */
async function changeCampaign(
  core: Core,
  call: Call,
  request: Retryable & { id: string },
  edit: (change: Change, campaign: StoredCampaign) => Promise<boolean>,
): Reply {
  await runChange(core, call, { request, stores: "nothing" }, async (change) => {
    const campaign = await lockCampaign(change.em, request.id);
    if (await edit(change, campaign)) {
      await saveCampaign(change.em, campaign);
      addCampaignEntry(change, campaign);
    }
    return {};
  });
  return getCampaign(core, call, request);
}

// Fenced, or a planner that has not seen this campaign yet would read its whole list for each person.
const addSql = `
  insert into campaign_subjects (campaign_id, subject_id)
  select $2::text::uuid, sent.id::uuid from json_array_elements_text($1::json) sent(id)
  where not exists (
    select from (select campaign_id from campaign_subjects where subject_id = sent.id::uuid offset 0) theirs
    where campaign_id = $2::text::uuid offset 0)
  returning 1`;

export function addCampaignSubjects(core: Core, call: Call, request: AddCampaignSubjectsRequest): Reply {
  checkBatchSize(request.subjects, "subjects");
  const refs = request.subjects.map((subject, i) => parseSubject(subject, `subjects[${i}]`));
  return changeCampaign(core, call, request, async ({ em }, campaign) => {
    checkState(campaign, CampaignState.DRAFT, "people can be added only to a draft");
    if (campaign.renewal) throw invalid("subjects", "a renewal finds its own people");
    await preferIndexes(em);
    const found = await findSubjects(em, refs);
    const known = refs.flatMap((ref) => found.get(ref)?.id ?? []);
    const added = (await executeFor(em, [...new Set(known)], addSql, campaign.id)).length;
    const { counts } = campaign;
    counts.listed += refs.length;
    counts.unknown += refs.length - known.length;
    counts.duplicate += known.length - added;
    counts.waiting += added;
    return true;
  });
}

// One statement, so that the list is that of one moment.
const addExpiringSql = `
  with added as (
    insert into campaign_subjects (campaign_id, subject_id, consent_id)
    select $1, subject_id, id from consents
    where status = 'given' and recipients && $2::text[] and start_time <= $3 and expire_time >= $4 and expire_time < $5
    returning 1)
  select count(*)::int from added`;

async function addExpiring({ em, catalog, now }: Change, campaign: Campaign, window: ExpiryWindow): Promise<number> {
  const { organizationId, organizationType } = catalog.clientFacts.get(campaign.clientId) as ClientFacts;
  const recipients = recipientKeys({ organizationIds: [organizationId], organizationTypes: [organizationType] });
  const times = [now, toMs(window.startTime), toMs(window.endTime)].map((ms) => new Date(ms as number));
  const [row] = await executeBound<{ count: number }>(em, addExpiringSql, [campaign.id, recipients, ...times]);
  return row?.count ?? 0;
}

export function startCampaign(core: Core, call: Call, request: StartCampaignRequest): Reply {
  return changeCampaign(core, call, request, async (change, campaign) => {
    const { counts, renewal } = campaign;
    checkState(campaign, CampaignState.DRAFT, "only a draft can be started");
    if (request.subjectCount !== counts.listed) {
      throw invalid("subject_count", `is not the ${counts.listed} that were added, so nobody was asked`);
    }
    if (renewal) {
      counts.listed = await addExpiring(change, campaign, renewal);
      counts.waiting = counts.listed;
    } else if (counts.listed === 0) {
      throw invalid("subject_count", "nobody has been added; call AddCampaignSubjects first");
    }
    campaign.state = CampaignState.RUNNING;
    return true;
  });
}

/** The links end with this commit, since each use of one reads the campaign. The job does the rest. */
export function cancelCampaign(core: Core, call: Call, request: CancelCampaignRequest): Reply {
  return changeCampaign(core, call, request, async (_change, campaign) => {
    if (isCancelled(campaign)) return false;
    campaign.state = CampaignState.CANCELLING;
    return true;
  });
}
