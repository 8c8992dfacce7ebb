import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "@connectrpc/connect";
import {
  type Campaign,
  type CampaignCounts,
  CampaignSchema,
  CampaignState,
  CampaignStateSchema,
} from "../../../gen/consentd/v1/campaign_pb.ts";
import { ConsentService } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { RegistryService } from "../../../gen/consentd/v1/registry_service_pb.ts";
import { type ContactColumn, formatLinkFile } from "../../common/link-file.ts";
import { fileProblem } from "../files.ts";
import { retry } from "../import/batches.ts";
import { type CommonSettings, withServer } from "../operator/connection.ts";
import { formatEnum, formatTable, formatTime } from "../operator/format.ts";
import { print, printJson, printNote } from "../operator/output.ts";
import { writeWhole } from "../whole-file.ts";

export type Api = Client<typeof ConsentService>;

export interface WaitSettings extends CommonSettings {
  wait: boolean;
}

const pollMs = 500;
const busyStates: CampaignState[] = [CampaignState.RUNNING, CampaignState.CANCELLING];

const countLabels: [Exclude<keyof CampaignCounts, `$${string}`>, string][] = [
  ["listed", "Listed"],
  ["waiting", "Not yet asked"],
  ["asked", "Asked"],
  ["accepted", "  accepted"],
  ["partlyAccepted", "  partly accepted"],
  ["declined", "  declined"],
  ["unanswered", "  unanswered"],
  ["erased", "  erased since"],
  ["saidNo", "Skipped: said no"],
  ["alreadyConsenting", "Skipped: already consent"],
  ["unknown", "Skipped: unknown or erased"],
  ["duplicate", "Skipped: duplicate"],
  ["ineligible", "Skipped: cannot be asked"],
];

export async function printCampaign(api: Api, latest: Campaign, { wait, json }: WaitSettings): Promise<void> {
  const { id } = latest;
  let campaign = latest;
  while (wait && busyStates.includes(campaign.state)) {
    await sleep(pollMs);
    campaign = (await retry(() => api.getCampaign({ id }))).campaign as Campaign;
  }
  if (json) return printJson(CampaignSchema, campaign);
  await print(
    formatTable([
      ["Campaign", id],
      ["Name", campaign.displayName],
      ["Client", campaign.clientId],
      ["State", formatEnum(CampaignStateSchema, campaign.state)],
      ["Answer before", formatTime(campaign.expireTime)],
      ...countLabels.map(([key, label]) => [label, String(campaign.counts?.[key] ?? 0)]),
    ]),
  );
}

export function runShow(id: string, settings: WaitSettings): Promise<void> {
  return withServer(settings, async (remote) => {
    const api = remote.client(ConsentService);
    await printCampaign(api, (await api.getCampaign({ id })).campaign as Campaign, settings);
  });
}

export function runCancel(id: string, settings: WaitSettings): Promise<void> {
  return withServer(settings, async (remote) => {
    const api = remote.client(ConsentService);
    await printCampaign(api, (await retry(() => api.cancelCampaign({ id }))).campaign as Campaign, settings);
  });
}

export function runList(settings: CommonSettings): Promise<void> {
  return withServer(settings, async (remote) => {
    const rows = [["ID", "STATE", "CLIENT", "ASKED", "ACCEPTED", "PARTLY", "DECLINED", "UNANSWERED", "NAME"]];
    let pageToken = "";
    do {
      const page = await remote.client(ConsentService).listCampaigns({ pageToken });
      for (const campaign of page.campaigns) {
        const { id, state, clientId, displayName } = campaign;
        const { asked, accepted, partlyAccepted, declined, unanswered } = campaign.counts as CampaignCounts;
        const counts = [asked, accepted, partlyAccepted, declined, unanswered].map(String);
        if (settings.json) await printJson(CampaignSchema, campaign);
        else rows.push([id, formatEnum(CampaignStateSchema, state), clientId, ...counts, displayName]);
      }
      pageToken = page.nextPageToken;
    } while (pageToken);
    if (!settings.json) await print(formatTable(rows));
  });
}

export function runLinks(
  campaignId: string,
  settings: CommonSettings & { out: string; with?: ContactColumn[]; purpose?: string },
): Promise<void> {
  const { out, with: columns = [], purpose } = settings;
  return withServer(settings, async (remote) => {
    const api = { consents: remote.client(ConsentService), registry: remote.client(RegistryService) };
    const totals = { links: 0, withheld: 0 };
    const text = formatLinkFile(api, { campaignId, columns, purpose }, totals);
    try {
      await (out === "-" ? pipeline(text, process.stdout) : writeWhole(out, text));
    } catch (error) {
      throw fileProblem(`write ${out} (--out)`, error);
    }
    printNote(`Issued ${totals.links} ${totals.links === 1 ? "link" : "links"}. Delete the file once it is sent.`);
    if (totals.withheld > 0)
      printNote(`This client may not read some contact details of ${totals.withheld} of these people.`);
  });
}
