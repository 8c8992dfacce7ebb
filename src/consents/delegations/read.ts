import type { EntityManager } from "@mikro-orm/postgresql";
import type { Delegation, GetDelegationRequest } from "../../../gen/consentd/v1/delegation_pb.ts";
import { notFound } from "../../common/errors.ts";
import { uuid, validate } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import type { Caller } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import { readClock } from "../../ledger/clock.ts";
import { type DelegationFilter, findDelegations } from "../../subjects/delegations.ts";
import type { Majority } from "../../subjects/majority.ts";

export function isDelegate(caller: Caller, { delegate }: Delegation): boolean {
  return caller.kind === "subject" && caller.subjectId === delegate;
}

export function visibleTo(caller: Caller): DelegationFilter {
  return caller.kind === "subject" ? { personId: caller.subjectId } : {};
}

/** Another's delegation looks like one that does not exist. */
export async function findVisibleDelegation(
  em: EntityManager,
  majority: Majority,
  now: number,
  caller: Caller,
  id: string,
): Promise<Delegation> {
  const [found] = await findDelegations(em, majority, now, { ...visibleTo(caller), id: validate(uuid, id, "id") });
  if (!found) throw notFound("id", "delegation");
  return found.delegation;
}

/** The reason for an end may be a complaint about the delegate, so they are not shown it. */
export function toDelegationView(caller: Caller, delegation: Delegation): Delegation {
  const { ending } = delegation;
  if (!ending || ending.givenUp || !isDelegate(caller, delegation)) return delegation;
  return { ...delegation, ending: { ...ending, reason: "" } };
}

export async function readDelegation(core: Core, { caller }: Call, id: string): Promise<Delegation> {
  const now = await readClock(core.database);
  return toDelegationView(caller, await findVisibleDelegation(core.database.em(), core, now, caller, id));
}

export async function getDelegation(
  core: Core,
  call: Call,
  { id }: GetDelegationRequest,
): Promise<{ delegation: Delegation }> {
  return { delegation: await readDelegation(core, call, id) };
}
