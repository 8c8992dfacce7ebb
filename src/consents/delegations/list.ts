import { toJson } from "@bufbuild/protobuf";
import {
  type Delegation,
  DelegationSchema,
  DelegationState,
  DelegationStateSchema,
  type ListDelegationsRequest,
} from "../../../gen/consentd/v1/delegation_pb.ts";
import { invalid } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { openPage } from "../../common/paging.ts";
import { toMs } from "../../common/time.ts";
import { enumOf, validate } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import type { Core } from "../../core/core.ts";
import type { CheckInput } from "../../decision/facts.ts";
import { readClock } from "../../ledger/clock.ts";
import { type DelegationFilter, type FoundDelegation, findDelegations } from "../../subjects/delegations.ts";
import { computeLastAdultBirthDate, isMinor } from "../../subjects/majority.ts";
import { isIdentifier, parseSubject } from "../../subjects/ref.ts";
import { findSubjectId } from "../../subjects/store.ts";
import { addMajorityTimes, buildBirthDateInput, mayReadBirthDate } from "./majority-times.ts";
import { toDelegationView, visibleTo } from "./read.ts";

/** Undefined if the request names somebody who is not there. */
async function parseFilter(
  core: Core,
  { caller }: Call,
  request: ListDelegationsRequest,
): Promise<DelegationFilter | undefined> {
  validate(enumOf(DelegationStateSchema), request.state, "state");
  const state = request.state || undefined;
  const filter: DelegationFilter = { ...visibleTo(caller), state };
  for (const field of ["subject", "delegate"] as const) {
    if (request[field] === "") continue;
    const ref = parseSubject(request[field], field);
    const id = await findSubjectId(core.database.em(), ref);
    // Or a delegate could try identifiers until one found the person in their care.
    if (!id || (caller.kind === "subject" && isIdentifier(ref) && id !== caller.subjectId)) return undefined;
    filter[`${field}Id`] = id;
  }
  if (!request.majorityBefore) return filter;
  if (state && state !== DelegationState.ACTIVE) throw invalid("state", "can only be active with majority_before");
  const childBornBy = computeLastAdultBirthDate(core, toMs(request.majorityBefore) - 1);
  return { ...filter, state: DelegationState.ACTIVE, childBornBy };
}

/** Passes over hidden children, so that neither a page's length nor its token tells of them. */
async function findComingOfAge(
  core: Core,
  input: CheckInput,
  now: number,
  filter: DelegationFilter,
  count: number,
): Promise<FoundDelegation[]> {
  const found: FoundDelegation[] = [];
  for (let { beforeSequence } = filter; found.length < count; ) {
    const batch = await findDelegations(core.database.em(), core, now, { ...filter, beforeSequence }, limits.page);
    const kept = await Promise.all(batch.map(({ delegation }) => endsByMajority(core, input, delegation)));
    found.push(...batch.filter((_, i) => kept[i]));
    if (batch.length < limits.page) break;
    beforeSequence = batch.at(-1)?.sequence;
  }
  return found.slice(0, count);
}

async function endsByMajority(core: Core, input: CheckInput, delegation: Delegation): Promise<boolean> {
  if (!(await mayReadBirthDate(core, input, delegation))) return false;
  const end = toMs(delegation.expireTime);
  return end === undefined || (await isMinor(core.database.em(), core, delegation.subject, end)) === false;
}

export async function listDelegations(
  core: Core,
  call: Call,
  request: ListDelegationsRequest,
): Promise<{ delegations: Delegation[]; nextPageToken: string }> {
  const { majorityBefore, includeMajorityTime, purpose } = request;
  const page = openPage<number>(core.keys, request);
  const input = majorityBefore || includeMajorityTime ? buildBirthDateInput(call, purpose) : undefined;
  const asked = await parseFilter(core, call, request);
  if (!asked) return { delegations: [], nextPageToken: "" };
  const filter = { ...asked, beforeSequence: page.after };
  const now = await readClock(core.database);
  const found = await (input && majorityBefore
    ? findComingOfAge(core, input, now, filter, page.size + 1)
    : findDelegations(core.database.em(), core, now, filter, page.size + 1));
  const { rows, nextPageToken } = page.finish(
    found.map(({ sequence, delegation }) => ({ sequence, view: toDelegationView(call.caller, delegation) })),
    ({ sequence }) => sequence,
    ({ view }) => toJson(DelegationSchema, view),
  );
  const delegations = rows.map(({ view }) => view);
  if (input) await addMajorityTimes(core, call, input, delegations);
  return { delegations: delegations.filter(({ majorityTime }) => majorityTime || !majorityBefore), nextPageToken };
}
