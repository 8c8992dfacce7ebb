import { fromJson, type JsonValue } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import { Relationship } from "../../gen/consentd/v1/consent_pb.ts";
import { type Delegation, DelegationSchema, DelegationState } from "../../gen/consentd/v1/delegation_pb.ts";
import type { Keys } from "../common/keys.ts";
import { decryptBody } from "../store/encryption/columns.ts";
import { getKeys } from "../store/encryption/entity-manager.ts";
import { decryptData } from "./data.ts";
import { computeLastAdultBirthDate, type Majority } from "./majority.ts";

export interface DelegationFilter {
  id?: string;
  subjectId?: string;
  delegateId?: string;
  /** As the subject or the delegate. */
  personId?: string;
  state?: DelegationState;
  /** Those of parents whose child was born on or before this day. */
  childBornBy?: string;
  beforeSequence?: number;
}

const conditions = {
  id: "id = ?",
  subjectId: "subject_id = ?",
  delegateId: "delegate_id = ?",
  personId: "? in (subject_id, delegate_id)",
  beforeSequence: "sequence < ?",
};

const isEndedSql = "(ended or subject_id = delegate_id)";

// Birth dates are encrypted, so SQL tells only which delegations have ended.
const selectSql = `
  select id, sequence, subject_id subject, delegate_id delegate, body, personal, ${isEndedSql} ended,
    epoch_ms(expire_time) expire_ms,
    (select data from subjects where id = subject_id and relationship = ${Relationship.PARENT} and not ended) child_data,
    (select data from subjects where id = delegate_id and not ended) delegate_data
  from delegations`;

interface Row {
  id: string;
  sequence: number;
  subject: string;
  delegate: string;
  ended: boolean;
  expire_ms: number | null;
  /** Only for a parent. */
  child_data: Buffer | null;
  delegate_data: Buffer | null;
}

const rowsAtOnce = 200;

/**
 * The one place that says whether a delegation gives authority. It reads the birth dates each time, so it follows a
 * correction, and no job has to run on a birthday.
 */
function computeState(keys: Keys, row: Row, lastAdult: string, now: number): { state: DelegationState; born?: string } {
  if (row.ended) return { state: DelegationState.ENDED };
  const born = decryptData(keys, row.subject, row.child_data).birth_date as string | undefined;
  if (now >= (row.expire_ms ?? Infinity) || (born && born <= lastAdult))
    return { state: DelegationState.EXPIRED, born };
  const delegateBorn = decryptData(keys, row.delegate, row.delegate_data).birth_date as string | undefined;
  const isSuspended = (row.child_data && !born) || (delegateBorn && delegateBorn > lastAdult);
  return { state: isSuspended ? DelegationState.SUSPENDED : DelegationState.ACTIVE, born };
}

export interface FoundDelegation {
  sequence: number;
  delegation: Delegation;
}

/** Newest first, each in its state at `now`. */
export async function findDelegations(
  em: EntityManager,
  majority: Majority,
  now: number,
  { state: wanted, childBornBy, ...filter }: DelegationFilter,
  limit = Infinity,
): Promise<FoundDelegation[]> {
  const keys = getKeys(em);
  const lastAdult = computeLastAdultBirthDate(majority, now);
  const found: FoundDelegation[] = [];
  const narrowed = [
    wanted === undefined ? "true" : `${isEndedSql} = ${wanted === DelegationState.ENDED}`,
    childBornBy === undefined ? "true" : `relationship = ${Relationship.PARENT}`,
  ];
  for (let { beforeSequence } = filter; ; ) {
    const used = Object.entries({ ...filter, beforeSequence }).filter(([, value]) => value !== undefined);
    const where = [...narrowed, ...used.map(([name]) => conditions[name as keyof typeof conditions])].join(" and ");
    const rows = await em.execute<Row[]>(
      `${selectSql} where ${where} order by sequence desc limit ${rowsAtOnce}`,
      used.map(([, value]) => value),
    );
    for (const row of rows) {
      const { subject, delegate } = row;
      const { state, born } = computeState(keys, row, lastAdult, now);
      beforeSequence = Number(row.sequence);
      if (state !== (wanted ?? state) || (childBornBy !== undefined && !(born && born <= childBornBy))) continue;
      const body = decryptBody(keys, "delegations", row).body as JsonValue;
      const delegation = {
        ...fromJson(DelegationSchema, body, { ignoreUnknownFields: true }),
        subject,
        delegate,
        state,
      };
      if (found.push({ sequence: beforeSequence, delegation }) === limit) return found;
    }
    if (rows.length < rowsAtOnce) return found;
  }
}
