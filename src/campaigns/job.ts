import { LockMode } from "@mikro-orm/core";
import { CampaignState } from "../../gen/consentd/v1/campaign_pb.ts";
import { type Loop, startLoop } from "../common/loop.ts";
import { toMs } from "../common/time.ts";
import { retractLocked } from "../consents/requests/amend.ts";
import { toStoredRequest } from "../consents/requests/store.ts";
import { systemCall } from "../core/call.ts";
import { type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { preferIndexOrder } from "../store/bulk.ts";
import { decryptBody } from "../store/encryption/columns.ts";
import { ConsentRequestRow } from "../store/entities/consent-requests.ts";
import { askNext } from "./ask.ts";
import { addCampaignEntry, type StoredCampaign, saveCampaign, toCampaign } from "./store.ts";

const pollMs = 500;
const retractionsAtOnce = 100;
const deletionsAtOnce = 5000;

const hasWork = `state in (${CampaignState.RUNNING}, ${CampaignState.CANCELLING})
  or (state = ${CampaignState.DRAFT} and create_time < now() - interval '1 day')`;

/** Retracts the next pending requests, and drops the next people who were never asked. It locks no subject. */
async function cancelNext(change: Change, campaign: StoredCampaign): Promise<boolean> {
  const { em, now } = change;
  const open = { campaignId: campaign.id, status: "open" };
  const hasExpired = now >= (toMs(campaign.expireTime) ?? 0);
  const options = {
    orderBy: { id: "asc" },
    limit: retractionsAtOnce,
    lockMode: LockMode.PESSIMISTIC_PARTIAL_WRITE,
  } as const;
  const rows = hasExpired ? [] : await em.find(ConsentRequestRow, open, options);
  for (const row of rows) await retractLocked(change, toStoredRequest(row));
  if (rows.length > 0) return true;

  const placesSql = "select id from campaign_subjects where campaign_id = ?";
  const dropped = await em.execute(
    `delete from campaign_subjects where campaign_id = ?
     and id = any (array(${placesSql} limit ${deletionsAtOnce} for update skip locked)) returning 1`,
    [campaign.id, campaign.id],
  );
  // Some may have been passed over as locked.
  const isAnyLeft =
    (await em.execute(`${placesSql} limit 1`, [campaign.id])).length > 0 ||
    (!hasExpired && (await em.findOne(ConsentRequestRow, open)));
  if (!isAnyLeft) campaign.state = CampaignState.CANCELLED;
  return dropped.length > 0;
}

/**
 * Takes one campaign a batch further, and says whether more may be waiting. The requests, the list and the counts
 * change in one transaction, so each person is asked once, however many nodes try and wherever one dies.
 */
async function runBatch(core: Core): Promise<boolean> {
  const { result } = await runChange(core, systemCall(core.catalogs, "RunCampaign"), {}, async (change) => {
    const { em } = change;
    // At random, so that campaigns share the time, and one that fails holds up no other.
    const [row] = await em.execute<{ id: string }[]>(
      `select id, body, personal from campaigns where ${hasWork} order by random() limit 1 for no key update skip locked`,
    );
    if (!row) return false;
    await preferIndexOrder(em);
    const campaign = toCampaign(decryptBody(core.keys, "campaigns", row));
    if (campaign.state === CampaignState.DRAFT) campaign.state = CampaignState.CANCELLING;
    const { state } = campaign;
    const more = await (state === CampaignState.RUNNING ? askNext : cancelNext)(change, campaign);
    await saveCampaign(em, campaign);
    if (campaign.state !== state) addCampaignEntry(change, campaign);
    return more;
  });
  return result;
}

export function startCampaignRunner(core: Core): Loop {
  return startLoop("campaign runner", pollMs, core.log, async () => {
    const [row] = await core.database.hot<[boolean]>(
      "campaigns",
      `select exists (select from campaigns where ${hasWork})`,
    );
    return row?.[0] && runBatch(core);
  });
}
