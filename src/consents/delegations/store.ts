import { toJson } from "@bufbuild/protobuf";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import { type Delegation, DelegationSchema, DelegationState } from "../../../gen/consentd/v1/delegation_pb.ts";
import { addEntry, type Change } from "../../core/change.ts";
import { DelegationRow } from "../../store/entities/delegations.ts";

export function toBody(delegation: Delegation): unknown {
  return toJson(DelegationSchema, { ...delegation, subject: "", delegate: "", state: DelegationState.UNSPECIFIED });
}

/** How a delegation of a locked subject is recorded or ended: its row, and an entry in each person's history. */
export async function saveDelegation(change: Change, delegation: Delegation): Promise<void> {
  const { id, subject: subjectId, delegate: delegateId, relationship, ending, expireTime } = delegation;
  const body = toBody(delegation);
  if (ending) await change.em.nativeUpdate(DelegationRow, { id }, { ended: true, body });
  else {
    const columns = { subjectId, delegateId, relationship, expireTime: expireTime ? timestampDate(expireTime) : null };
    await change.em.insert(DelegationRow, { id, ...columns, ended: false, body });
  }
  const target = { type: "delegation", id };
  const eventType = ending ? "EVENT_TYPE_DELEGATION_ENDED" : "EVENT_TYPE_DELEGATION_CREATED";
  for (const personId of new Set([subjectId, delegateId])) {
    addEntry(change, { target, subjectId: personId, eventType, audience: {} });
  }
}
