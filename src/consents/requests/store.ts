import { fromJson, type JsonValue, toJson } from "@bufbuild/protobuf";
import { type FindOneOptions, LockMode } from "@mikro-orm/core";
import type { EntityManager } from "@mikro-orm/postgresql";
import {
  type ConsentRequest,
  ConsentRequestSchema,
  ConsentRequestState,
  ConsentRequestStateSchema,
  type Requester,
} from "../../../gen/consentd/v1/consent_request_pb.ts";
import type { EventTypeJson } from "../../../gen/consentd/v1/event_pb.ts";
import { illegalState, notFound } from "../../common/errors.ts";
import type { Keys } from "../../common/keys.ts";
import { toMs } from "../../common/time.ts";
import { formatEtag, uuid, validate } from "../../common/validate.ts";
import type { Catalog } from "../../core/catalog.ts";
import { addEntry, type Change } from "../../core/change.ts";
import { individualType } from "../../decision/type-rules.ts";
import { executeFor } from "../../store/bulk.ts";
import { encryptRow } from "../../store/encryption/columns.ts";
import { getKeys } from "../../store/encryption/entity-manager.ts";
import { ConsentRequestRow } from "../../store/entities/consent-requests.ts";
import type { SubjectRow } from "../../store/entities/subjects.ts";
import { lockSubjectById } from "../../subjects/store.ts";

/** Its `state` is never EXPIRED, and its requester has ids only; `toRequestView` fills in the rest. */
export type StoredRequest = ConsentRequest & { requester: Requester };

export function toStoredRequest(row: Pick<ConsentRequestRow, "body">): StoredRequest {
  return fromJson(ConsentRequestSchema, row.body as JsonValue, { ignoreUnknownFields: true }) as StoredRequest;
}

/** What is stored in place of the id or `system|value` by which a requester named someone. */
export function deriveSubjectKey(keys: Keys, ref: string): string {
  return keys.digest("requested subject", ref).toString("base64url");
}

/** Whether a partner is kept from learning who is enrolled, so that a request to nobody must look like any other. */
export function hidesEnrolment({ types }: Catalog): boolean {
  return !types.get(individualType)?.minimal;
}

export function stateAt({ state, expireTime }: ConsentRequest, now: number): ConsentRequestState {
  return state === ConsentRequestState.PENDING && now >= (toMs(expireTime) ?? 0) ? ConsentRequestState.EXPIRED : state;
}

export function formatState(state: ConsentRequestState): string {
  return ConsentRequestStateSchema.value[state]?.localName.toLowerCase() ?? "unknown";
}

export function checkPending(request: ConsentRequest, now: number, done: string): void {
  const state = stateAt(request, now);
  if (state !== ConsentRequestState.PENDING) {
    throw illegalState("consent request", formatState(state), `only a pending one can be ${done}`);
  }
}

export async function findRequest(
  em: EntityManager,
  id: string,
  field = "id",
  { lockMode }: Pick<FindOneOptions<ConsentRequestRow>, "lockMode"> = {},
): Promise<StoredRequest> {
  const where = { id: validate(uuid, id, field) };
  const row = await em.findOne(ConsentRequestRow, where, { lockMode });
  if (!row) throw notFound(field, "consent request");
  return toStoredRequest(row);
}

/**
 * Locks a request's subject, as every change to a subject does first, and then the request, which may have no subject.
 * It is read again under the lock, so of several changes that race, all but the first find it closed.
 */
export async function lockRequest(
  em: EntityManager,
  { id, subjectId }: ConsentRequest,
  field = "id",
): Promise<{ request: StoredRequest; subject: SubjectRow | undefined }> {
  const subject = subjectId === "" ? undefined : await lockSubjectById(em, subjectId);
  return { subject, request: await findRequest(em, id, field, { lockMode: LockMode.PESSIMISTIC_WRITE }) };
}

/** A partner would otherwise learn, from who is asked and who is skipped, who is enrolled and who has said no. */
export function isHiddenFromPartners({ campaignId, state }: ConsentRequest): boolean {
  return campaignId !== "" && state !== ConsentRequestState.ACCEPTED;
}

/** Takes a request to its next revision, and adds its event. Returns the columns that are to be stored with it. */
function revise(
  change: Change,
  request: StoredRequest,
  eventType: EventTypeJson,
): Pick<ConsentRequestRow, "status" | "expireTime" | "partlyAccepted" | "body"> {
  const { id, state, consentId, partlyAccepted } = request;
  const { clientId, organizationId } = request.requester;
  request.revision++;
  request.etag = formatEtag(request.revision);
  addEntry(change, {
    target: { type: "consent_request", id, clientId },
    subjectId: request.subjectId || undefined,
    consentIds: consentId === "" ? undefined : [consentId],
    eventType,
    audience: isHiddenFromPartners(request) ? {} : { organizationIds: [organizationId] },
  });
  return {
    status: state === ConsentRequestState.PENDING ? "open" : formatState(state),
    expireTime: new Date(toMs(request.expireTime) ?? 0),
    partlyAccepted,
    body: toJson(ConsentRequestSchema, request),
  };
}

// One statement, since a campaign makes hundreds at a time.
const insertSql = `
  insert into consent_requests
    (id, subject_id, client_id, organization_id, campaign_id, status, expire_time, body, personal, subject_key)
  select *, $2 from json_to_recordset($1::json) r(id uuid, "subjectId" uuid, "clientId" text, "organizationId" text,
    "campaignId" uuid, status text, "expireTime" timestamptz, body jsonb, personal bytea)`;

/** Writes new requests and their events. With no `subjectKey`, no name finds them, and they count against no quota. */
export async function insertRequests(change: Change, requests: StoredRequest[], subjectKey = ""): Promise<void> {
  const rows = requests.map((request) => ({
    id: request.id,
    subjectId: request.subjectId || null,
    clientId: request.requester.clientId,
    organizationId: request.requester.organizationId,
    campaignId: request.campaignId || null,
    ...revise(change, request, "EVENT_TYPE_CONSENT_REQUEST_CREATED"),
  }));
  const stored = rows.map((row) => encryptRow(getKeys(change.em), "consent_requests", row.id, row));
  await executeFor(change.em, stored, insertSql, subjectKey);
}

/** Writes a change to a request: its row and its event, together. */
export async function saveRequest(change: Change, request: StoredRequest, eventType: EventTypeJson): Promise<void> {
  await change.em.nativeUpdate(ConsentRequestRow, { id: request.id }, revise(change, request, eventType));
}
