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

/** The one way a request is written: its row and its event, together. A new one comes with its `subjectKey`. */
export async function saveRequest(
  change: Change,
  request: StoredRequest,
  eventType: EventTypeJson,
  subjectKey?: string,
): Promise<void> {
  const { id, state, consentId } = request;
  const { clientId, organizationId } = request.requester;
  const subjectId = request.subjectId || undefined;
  request.revision++;
  request.etag = formatEtag(request.revision);

  const columns = {
    status: state === ConsentRequestState.PENDING ? "open" : formatState(state),
    expireTime: new Date(toMs(request.expireTime) ?? 0),
    body: toJson(ConsentRequestSchema, request),
  };
  if (subjectKey === undefined) await change.em.nativeUpdate(ConsentRequestRow, { id }, columns);
  else await change.em.insert(ConsentRequestRow, { id, subjectId, subjectKey, clientId, organizationId, ...columns });

  addEntry(change, {
    target: { type: "consent_request", id, clientId },
    subjectId,
    consentIds: consentId === "" ? undefined : [consentId],
    eventType,
    audience: { organizationIds: [organizationId] },
  });
}
