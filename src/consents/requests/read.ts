import { toJson } from "@bufbuild/protobuf";
import type { FilterQuery } from "@mikro-orm/core";
import { z } from "zod";
import {
  type ConsentRequest,
  ConsentRequestSchema,
  ConsentRequestState,
  ConsentRequestStateSchema,
  type GetConsentRequestRequest,
  type ListConsentRequestsRequest,
} from "../../../gen/consentd/v1/consent_request_pb.ts";
import { openPage } from "../../common/paging.ts";
import { code, enumOf, orEmpty, validate } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import type { Caller } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import { readClock } from "../../ledger/clock.ts";
import { ConsentRequestRow } from "../../store/entities/consent-requests.ts";
import { parseSubject, type SubjectRef, toKeys } from "../../subjects/ref.ts";
import { findSubjectId } from "../../subjects/store.ts";
import { deriveSubjectKey, formatState, type StoredRequest, toStoredRequest } from "./store.ts";
import { findVisibleRequest, isRegisteredRedirect, toRequestView } from "./view.ts";

type Filter = FilterQuery<ConsentRequestRow>;

function shownTo(core: Core, call: Call, request: StoredRequest, now: number): ConsentRequest {
  const view = toRequestView(call, request, now);
  if (call.caller.kind === "subject" && !call.caller.delegation && request.creator?.subject) {
    view.finishUri = `${core.publicUrl()}/oauth/authorize/${request.id}/finish`;
  }
  return view;
}

export async function readRequest(core: Core, call: Call, id: string): Promise<ConsentRequest> {
  const request = await findVisibleRequest(core.database.em(), call.caller, id);
  return shownTo(core, call, request, await readClock(core.database));
}

export async function getConsentRequest(
  core: Core,
  call: Call,
  { id, redirectUri }: GetConsentRequestRequest,
): Promise<{ consentRequest: ConsentRequest; redirectUriRegistered: boolean }> {
  const consentRequest = await readRequest(core, call, id);
  return { consentRequest, redirectUriRegistered: isRegisteredRedirect(call.catalog, consentRequest, redirectUri) };
}

export function inState(state: ConsentRequestState, now: number): Filter {
  if (state === ConsentRequestState.PENDING) return { status: "open", expireTime: { $gt: new Date(now) } };
  if (state === ConsentRequestState.EXPIRED) return { status: "open", expireTime: { $lte: new Date(now) } };
  return state === ConsentRequestState.UNSPECIFIED ? {} : { status: formatState(state) };
}

function visibleTo(caller: Caller): Filter {
  if (caller.kind === "partner") {
    return { organizationId: caller.clientFacts.organizationId, $or: [{ campaignId: null }, { status: "accepted" }] };
  }
  return caller.kind === "subject" ? { subjectId: caller.subjectId } : {};
}

/** A partner must not find a request by what its view leaves out: who is behind the name that it gave. */
async function addressedTo(core: Core, caller: Caller, ref: SubjectRef): Promise<Filter> {
  const byName = { subjectKey: toKeys(ref).map((key) => deriveSubjectKey(core.keys, key)) };
  const subjectId = await findSubjectId(core.database.em(), ref);
  if (subjectId === undefined) return byName;
  return { $or: [byName, caller.kind === "partner" ? { subjectId, status: "accepted" } : { subjectId }] };
}

const filterShape = z.object({
  organizationId: orEmpty(code),
  clientId: orEmpty(code),
  state: enumOf(ConsentRequestStateSchema),
});

export async function listConsentRequests(
  core: Core,
  call: Call,
  request: ListConsentRequestsRequest,
): Promise<{ consentRequests: ConsentRequest[]; nextPageToken: string }> {
  const { caller } = call;
  const page = openPage<number>(core.keys, request);
  const { organizationId, clientId } = validate(filterShape, request);
  const now = await readClock(core.database);
  const filters = [visibleTo(caller), inState(request.state, now)];
  if (organizationId !== "") filters.push({ organizationId });
  if (clientId !== "") filters.push({ clientId });
  if (request.subject !== "") filters.push(await addressedTo(core, caller, parseSubject(request.subject, "subject")));
  if (page.after !== undefined) filters.push({ sequence: { $lt: page.after } });

  const options = { orderBy: { sequence: "desc" }, limit: page.size + 1 } as const;
  const found = await core.database.em().find(ConsentRequestRow, { $and: filters }, options);
  const { rows, nextPageToken } = page.finish(
    found.map((row) => ({ sequence: row.sequence, view: shownTo(core, call, toStoredRequest(row), now) })),
    ({ sequence }) => sequence,
    // Sized as the caller sees it, so that where a page ends says nothing of what is hidden.
    ({ view }) => toJson(ConsentRequestSchema, view),
  );
  return { consentRequests: rows.map(({ view }) => view), nextPageToken };
}
