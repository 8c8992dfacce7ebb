import { randomUUID } from "node:crypto";
import { type Duration, durationFromMs, durationMs } from "@bufbuild/protobuf/wkt";
import type { EntityManager } from "@mikro-orm/postgresql";
import { type Campaign, CampaignState } from "../../gen/consentd/v1/campaign_pb.ts";
import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import { loadAgreement } from "../agreements/pin.ts";
import { Failure } from "../common/errors.ts";
import { dayMs, toMs } from "../common/time.ts";
import { prepareRequest } from "../consents/requests/open.ts";
import { areSame } from "../consents/requests/repeats.ts";
import { insertRequests, type StoredRequest, toStoredRequest } from "../consents/requests/store.ts";
import { withExplicitFields } from "../consents/requests/subset.ts";
import type { Change } from "../core/change.ts";
import type { ClientFacts } from "../decision/facts.ts";
import { toConsentFacts } from "../decision/terms.ts";
import { executeBound, executeFor } from "../store/bulk.ts";
import { decryptBody } from "../store/encryption/columns.ts";
import { getKeys } from "../store/encryption/entity-manager.ts";
import { findSubjects } from "../subjects/bulk-store.ts";
import type { SubjectRef } from "../subjects/ref.ts";
import { alreadyConsents, type History, hasSaidNo, loadHistories } from "./skips.ts";
import type { StoredCampaign } from "./store.ts";

/** A revocation by one of these people waits for their batch, so it is small. */
const batchSize = 200;

const listed = "any (array(select json_array_elements_text($1::json)::uuid))";

/** A row of `campaign_subjects`. */
interface Place {
  id: string;
  subjectId: SubjectRef | null;
  consentId: string | null;
}

type Skip = "saidNo" | "alreadyConsenting" | "unknown" | "duplicate" | "ineligible";

/**
 * Locks the next people, each under the id that they have now, or none if they were erased. Anyone whom another change
 * holds is left for a later batch: waiting for them would hold up all the rest.
 */
async function lockNext(em: EntityManager, campaignId: string): Promise<Place[]> {
  const places = await executeBound<Place>(
    em,
    `select id, subject_id "subjectId", consent_id "consentId" from campaign_subjects
     where campaign_id = $1 order by id limit ${batchSize}`,
    [campaignId],
  );
  const refs = places.flatMap(({ subjectId }) => subjectId ?? []);
  const found = await findSubjects(em, refs);
  const lockSql = `select id from subjects where id = ${listed} and erase_time is null for update skip locked`;
  const locked = await executeFor<{ id: string }>(
    em,
    [...found.values()].map(({ id }) => id),
    lockSql,
  );
  const lockedIds = new Set(locked.map(({ id }) => id));
  return places
    .map((place) => ({
      ...place,
      subjectId: ((place.subjectId && found.get(place.subjectId)?.id) ?? null) as SubjectRef | null,
    }))
    .filter(({ subjectId }) => subjectId === null || lockedIds.has(subjectId));
}

/** The campaign's earlier requests to these people. A merge moves a duplicate's to the survivor. */
async function loadEarlier(em: EntityManager, campaignId: string, subjectIds: string[]): Promise<StoredRequest[]> {
  const sql = `select id, body, personal from (select * from consent_requests where subject_id = ${listed} offset 0) r
    where campaign_id = $2::text::uuid`;
  const rows = await executeFor<{ id: string }>(em, subjectIds, sql, campaignId);
  return rows.map((row) => toStoredRequest(decryptBody(getKeys(em), "consent_requests", row)));
}

/** The request for the campaign's terms or a consent's, with no subject yet. Undefined if the client may not make it. */
async function prepare(change: Change, campaign: Campaign, renewed?: Consent): Promise<StoredRequest | undefined> {
  const { permissions, agreementId, agreementRevisionId } = renewed ?? campaign;
  const longestMs = ((renewed && (await loadAgreement(change.em, renewed))?.validityDays) ?? Infinity) * dayMs;
  const consentDuration = durationFromMs(Math.min(durationMs(campaign.consentDuration as Duration), longestMs));
  const terms = { permissions: permissions.map(withExplicitFields), consentDuration, agreementId, agreementRevisionId };
  try {
    const request = await prepareRequest(change, { ...campaign, ...terms });
    return { ...request, permissions, campaignId: campaign.id, creator: campaign.creator };
  } catch (error) {
    if (error instanceof Failure) return undefined;
    throw error;
  }
}

function createAsker(
  change: Change,
  campaign: Campaign,
  earlier: StoredRequest[],
): (subjectId: string, history: History, consentId: string | null) => Promise<StoredRequest | Skip> {
  const { catalog, now } = change;
  const recipient = catalog.clientFacts.get(campaign.clientId) as ClientFacts;
  const made = Map.groupBy(earlier, ({ subjectId }) => subjectId);
  // Most consents share their terms.
  const prepared = new Map<string, StoredRequest | undefined>();

  return async (subjectId, history, consentId) => {
    const renewed = history.consents.find(({ id }) => id === consentId);
    if (campaign.renewal && !renewed) return "ineligible";
    const asked = renewed ?? campaign;
    const theirs = made.get(subjectId) ?? [];
    if (theirs.some((one) => one.agreementId === asked.agreementId && areSame(one.permissions, asked.permissions))) {
      return "duplicate";
    }
    if (hasSaidNo(history, asked, recipient, now)) return "saidNo";
    const facts = renewed && toConsentFacts(renewed);
    const period = {
      start: Math.max(now, facts?.end ?? 0),
      end: Math.max(now + 1, toMs(campaign.renewal?.endTime) ?? 0),
    };
    if (alreadyConsents(catalog, history, asked, recipient, period)) return "alreadyConsenting";
    if (facts && facts.status !== "given") return "ineligible";

    const key = renewed ? JSON.stringify([renewed.permissions, renewed.agreementRevisionId]) : "";
    if (!prepared.has(key)) prepared.set(key, await prepare(change, campaign, renewed));
    const terms = prepared.get(key);
    if (!terms) return "ineligible";
    const request = { ...terms, id: randomUUID(), subjectId, renewedConsentId: consentId ?? "" };
    made.set(subjectId, [...theirs, request]);
    return request;
  };
}

/** Asks or skips the next people of a locked campaign, and takes them off its list. Says whether it got anywhere. */
export async function askNext(change: Change, campaign: StoredCampaign): Promise<boolean> {
  const { em } = change;
  const { id, counts } = campaign;
  const places = await lockNext(em, id);
  const subjectIds = places.flatMap(({ subjectId }) => subjectId ?? []);
  // Read under the locks, so that no refusal comes between this and the request.
  const histories = await loadHistories(em, subjectIds);
  const ask = createAsker(change, campaign, await loadEarlier(em, id, subjectIds));
  const requests: StoredRequest[] = [];
  for (const { subjectId, consentId } of places) {
    const outcome = subjectId ? await ask(subjectId, histories.get(subjectId) as History, consentId) : "unknown";
    if (typeof outcome === "string") counts[outcome]++;
    else requests.push(outcome);
  }
  await insertRequests(change, requests);
  const doneSql = `delete from campaign_subjects where id = ${listed} and campaign_id = $2::text::uuid`;
  await executeFor(
    em,
    places.map((place) => place.id),
    doneSql,
    id,
  );
  counts.asked += requests.length;
  counts.waiting -= places.length;
  if (counts.waiting === 0) campaign.state = CampaignState.SENT;
  return places.length > 0;
}
