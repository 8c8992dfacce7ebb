import type { EntityManager } from "@mikro-orm/postgresql";
import { DelegationState } from "../../gen/consentd/v1/delegation_pb.ts";
import { notPermitted } from "../common/errors.ts";
import { uuid, validate } from "../common/validate.ts";
import { readClock, readTimeAfterHead } from "../ledger/clock.ts";
import { findSurvivorId } from "../store/merged-ids.ts";
import { findDelegations } from "../subjects/delegations.ts";
import { lockSubjectById } from "../subjects/store.ts";
import { StaleCallError } from "./call.ts";
import { type Caller, findDelegation, type SubjectCaller } from "./caller.ts";
import type { Core } from "./core.ts";

/** The caller as the subject whom they name, by the database and its clock. A stranger looks like nobody at all. */
export async function actFor(core: Core, caller: SubjectCaller, named: string): Promise<SubjectCaller> {
  const subjectId = await findSurvivorId(core.database.em(), validate(uuid, named, "Consentd-Acting-For"));
  const filter = { subjectId, delegateId: caller.subjectId, state: DelegationState.ACTIVE };
  const [found] = await findDelegations(core.database.em(), core, await readClock(core.database), filter, 1);
  if (!found) throw notPermitted("Consentd-Acting-For: you have no active delegation for this person");
  return { ...caller, subjectId: found.delegation.subject, delegation: found.delegation };
}

/** A delegation ends under its subject's lock, so one that is active under that lock outlasts this change. */
export async function holdDelegation(core: Core, em: EntityManager, caller: Caller): Promise<void> {
  const delegation = findDelegation(caller);
  if (!delegation) return;
  const { id, subject: subjectId, delegate: delegateId } = delegation;
  await lockSubjectById(em, subjectId);
  const filter = { id, subjectId, delegateId, state: DelegationState.ACTIVE };
  const found = await findDelegations(em, core, await readTimeAfterHead(em), filter);
  if (found.length === 0) throw new StaleCallError();
}
