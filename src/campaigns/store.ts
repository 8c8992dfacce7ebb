import { fromJson, type JsonValue, toJson } from "@bufbuild/protobuf";
import { LockMode } from "@mikro-orm/core";
import type { EntityManager } from "@mikro-orm/postgresql";
import {
  type Campaign,
  type CampaignCounts,
  CampaignSchema,
  CampaignState,
  CampaignStateSchema,
} from "../../gen/consentd/v1/campaign_pb.ts";
import { illegalState, notFound } from "../common/errors.ts";
import { uuid, validate } from "../common/validate.ts";
import { addEntry, type Change } from "../core/change.ts";
import { executeFor } from "../store/bulk.ts";
import { CampaignRow } from "../store/entities/campaigns.ts";

/** Its counts leave out the answers, which are read off its requests. */
export type StoredCampaign = Campaign & { counts: CampaignCounts };

export function toCampaign({ body }: Pick<CampaignRow, "body">): StoredCampaign {
  return fromJson(CampaignSchema, body as JsonValue, { ignoreUnknownFields: true }) as StoredCampaign;
}

export async function findCampaign(
  em: EntityManager,
  id: string,
  lockMode?: LockMode.PESSIMISTIC_WRITE,
): Promise<StoredCampaign> {
  const row = await em.findOne(CampaignRow, { id: validate(uuid, id, "id") }, { lockMode });
  if (!row) throw notFound("id", "campaign");
  return toCampaign(row);
}

export function lockCampaign(em: EntityManager, id: string): Promise<StoredCampaign> {
  return findCampaign(em, id, LockMode.PESSIMISTIC_WRITE);
}

/** Reads a campaign, and keeps it from being cancelled until the commit. This waits for neither the job nor its like. */
export async function holdCampaign(em: EntityManager, id: string): Promise<StoredCampaign> {
  await em.execute("select from campaigns where id = ? for key share", [validate(uuid, id, "id")]);
  return findCampaign(em, id);
}

export function isCancelled({ state }: Campaign): boolean {
  return state === CampaignState.CANCELLING || state === CampaignState.CANCELLED;
}

export function checkState({ state }: Campaign, wanted: CampaignState, remedy: string): void {
  if (state === wanted) return;
  throw illegalState("campaign", CampaignStateSchema.value[state]?.localName.toLowerCase() ?? "unknown", remedy);
}

export async function saveCampaign(em: EntityManager, campaign: Campaign): Promise<void> {
  const { id, state } = campaign;
  await em.nativeUpdate(CampaignRow, { id }, { state, body: toJson(CampaignSchema, campaign) });
}

export function addCampaignEntry(change: Change, { id }: Campaign): void {
  addEntry(change, { target: { type: "campaign", id } });
}

/** Takes an erased person off every list. Their places stay, to be counted as unknown. */
export async function eraseFromCampaigns(em: EntityManager, subjectIds: string[]): Promise<void> {
  await executeFor(
    em,
    subjectIds,
    `update campaign_subjects set subject_id = null, consent_id = null
     where subject_id = any (array(select json_array_elements_text($1::json)::uuid))`,
  );
}
