import type { FilterQuery } from "@mikro-orm/core";
import {
  type GetRestrictionRequest,
  type ListRestrictionsRequest,
  type Restriction,
  RestrictionKindSchema,
  RestrictionState,
  RestrictionStateSchema,
} from "../../../gen/consentd/v1/restriction_pb.ts";
import { notFound } from "../../common/errors.ts";
import { openPage } from "../../common/paging.ts";
import { toMs } from "../../common/time.ts";
import { enumOf, validate } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { type Caller, seesAll } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import { readClock } from "../../ledger/clock.ts";
import { RestrictionRow } from "../../store/entities/restrictions.ts";
import { parseSubject } from "../../subjects/ref.ts";
import { findSubjectId } from "../../subjects/store.ts";
import { findRestriction, toRestriction } from "./store.ts";

type Filter = FilterQuery<RestrictionRow>;

export function restrictionStateAt({ lifting, expireTime }: Restriction, now: number): RestrictionState {
  if (lifting) return RestrictionState.LIFTED;
  return now < (toMs(expireTime) ?? Infinity) ? RestrictionState.ACTIVE : RestrictionState.EXPIRED;
}

/** Another's restriction looks like one that does not exist. */
export function checkMaySee(caller: Caller, { subject }: Restriction): void {
  const isOwn = caller.kind === "subject" && caller.subjectId === subject;
  if (!isOwn && !seesAll(caller)) throw notFound("id", "restriction");
}

export function toRestrictionView({ catalog }: Call, restriction: Restriction, now: number): Restriction {
  const names = [...restriction.organizationIds, ...restriction.exceptOrganizationIds]
    .map((id) => [id, catalog.items.organization.get(id)?.displayName])
    .filter(([, name]) => name);
  return { ...restriction, state: restrictionStateAt(restriction, now), organizationNames: Object.fromEntries(names) };
}

export async function readRestriction(core: Core, call: Call, id: string): Promise<Restriction> {
  const restriction = await findRestriction(core.database.em(), id);
  checkMaySee(call.caller, restriction);
  return toRestrictionView(call, restriction, await readClock(core.database));
}

export async function getRestriction(
  core: Core,
  call: Call,
  { id }: GetRestrictionRequest,
): Promise<{ restriction: Restriction }> {
  return { restriction: await readRestriction(core, call, id) };
}

function inState(state: RestrictionState, now: Date): Filter {
  const filters: Record<number, Filter> = {
    [RestrictionState.ACTIVE]: { lifted: false, $or: [{ expireTime: null }, { expireTime: { $gt: now } }] },
    [RestrictionState.EXPIRED]: { lifted: false, expireTime: { $lte: now } },
    [RestrictionState.LIFTED]: { lifted: true },
  };
  return filters[validate(enumOf(RestrictionStateSchema), state, "state")] ?? {};
}

export async function listRestrictions(
  core: Core,
  call: Call,
  request: ListRestrictionsRequest,
): Promise<{ restrictions: Restriction[]; nextPageToken: string }> {
  const { caller } = call;
  const page = openPage<number>(core.keys, request);
  const em = core.database.em();
  const now = await readClock(core.database);
  const filters = [inState(request.state, new Date(now))];
  if (validate(enumOf(RestrictionKindSchema), request.kind, "kind")) filters.push({ kind: request.kind });
  if (caller.kind === "subject") filters.push({ subjectId: caller.subjectId });
  if (request.subject !== "") {
    const subjectId = await findSubjectId(em, parseSubject(request.subject, "subject"));
    if (subjectId === undefined) return { restrictions: [], nextPageToken: "" };
    filters.push({ subjectId });
  }
  if (page.after !== undefined) filters.push({ sequence: { $lt: page.after } });

  const options = { orderBy: { sequence: "desc" }, limit: page.size + 1 } as const;
  const found = await em.find(RestrictionRow, { $and: filters }, options);
  const { rows, nextPageToken } = page.finish(
    found,
    (row) => row.sequence,
    (row) => row.body,
  );
  return { restrictions: rows.map((row) => toRestrictionView(call, toRestriction(row), now)), nextPageToken };
}
