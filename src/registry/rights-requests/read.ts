import { create, fromJson, type JsonValue } from "@bufbuild/protobuf";
import { timestampFromDate } from "@bufbuild/protobuf/wkt";
import type { FilterQuery } from "@mikro-orm/core";
import type { EntityManager } from "@mikro-orm/postgresql";
import { type Actor, ActorSchema } from "../../../gen/consentd/v1/access_pb.ts";
import {
  type GetRightsRequestRequest,
  type ListRightsRequestsRequest,
  type RightsRequest,
  RightsRequestKind,
  RightsRequestKindSchema,
  RightsRequestSchema,
  RightsRequestState,
  RightsRequestStateSchema,
} from "../../../gen/consentd/v1/rights_request_pb.ts";
import { notFound } from "../../common/errors.ts";
import { openPage } from "../../common/paging.ts";
import { enumOf, uuid, validate } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import type { Caller } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import { readClock } from "../../ledger/clock.ts";
import { RightsRequestRow } from "../../store/entities/rights-requests.ts";
import { parseSubject } from "../../subjects/ref.ts";
import { findSubjectId } from "../../subjects/store.ts";

type Filter = FilterQuery<RightsRequestRow>;

/** A subject sees their own requests, and their delegate only the objections. */
function visibleTo(caller: Caller): Filter {
  if (caller.kind !== "subject") return {};
  return { subjectId: caller.subjectId, ...(caller.delegation && { kind: RightsRequestKind.OBJECTION }) };
}

export async function findRightsRequest(em: EntityManager, caller: Caller, id: string): Promise<RightsRequestRow> {
  const where = { $and: [{ id: validate(uuid, id, "id") }, visibleTo(caller)] };
  const row = await em.findOne(RightsRequestRow, where, { disableIdentityMap: true });
  if (!row) throw notFound("id", "rights request");
  return row;
}

const parseActor = (json: unknown): Actor => fromJson(ActorSchema, json as JsonValue, { ignoreUnknownFields: true });

function toRightsRequest({ catalog }: Call, row: RightsRequestRow, now: number): RightsRequest {
  const organizationId = row.organizationId ?? "";
  return create(RightsRequestSchema, {
    id: row.id,
    subject: row.subjectId,
    kind: row.kind,
    organizationId,
    organizationName: catalog.items.organization.get(organizationId)?.displayName ?? "",
    statement: row.statement ?? "",
    state: row.state,
    receiveTime: timestampFromDate(row.receiveTime),
    dueTime: timestampFromDate(row.dueTime),
    overdue: row.state === RightsRequestState.PENDING && row.dueTime.getTime() <= now,
    reference: row.reference ?? "",
    creator: parseActor(row.creator),
    ...(row.closeTime && { closeTime: timestampFromDate(row.closeTime), closer: parseActor(row.closer) }),
    reason: row.reason ?? "",
    restrictionId: row.restrictionId ?? "",
  });
}

export async function getRightsRequest(
  core: Core,
  call: Call,
  { id }: Pick<GetRightsRequestRequest, "id">,
): Promise<{ rightsRequest: RightsRequest }> {
  const row = await findRightsRequest(core.database.em(), call.caller, id);
  return { rightsRequest: toRightsRequest(call, row, await readClock(core.database)) };
}

export async function listRightsRequests(
  core: Core,
  call: Call,
  request: ListRightsRequestsRequest,
): Promise<{ rightsRequests: RightsRequest[]; nextPageToken: string }> {
  const page = openPage<[dueMs: number, id: string]>(core.keys, request);
  const em = core.database.em();
  const now = await readClock(core.database);
  const filters = [visibleTo(call.caller)];
  if (validate(enumOf(RightsRequestStateSchema), request.state, "state")) filters.push({ state: request.state });
  if (validate(enumOf(RightsRequestKindSchema), request.kind, "kind")) filters.push({ kind: request.kind });
  if (request.overdue) filters.push({ state: RightsRequestState.PENDING, dueTime: { $lte: new Date(now) } });
  if (request.subject !== "") {
    const subjectId = await findSubjectId(em, parseSubject(request.subject, "subject"));
    if (subjectId === undefined) return { rightsRequests: [], nextPageToken: "" };
    filters.push({ subjectId });
  }
  const [order, beyond] = request.newestFirst ? (["desc", "$lt"] as const) : (["asc", "$gt"] as const);
  if (page.after) {
    const [dueTime, id] = [new Date(page.after[0]), page.after[1]];
    filters.push({ $or: [{ dueTime: { [beyond]: dueTime } }, { dueTime, id: { [beyond]: id } }] });
  }

  const options = { orderBy: { dueTime: order, id: order }, limit: page.size + 1 };
  const { rows, nextPageToken } = page.finish(
    await em.find(RightsRequestRow, { $and: filters }, options),
    (row) => [row.dueTime.getTime(), row.id],
    (row) => [row.statement, row.reason],
  );
  return { rightsRequests: rows.map((row) => toRightsRequest(call, row, now)), nextPageToken };
}
