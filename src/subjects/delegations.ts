import { fromJson, type JsonValue } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import { Relationship } from "../../gen/consentd/v1/consent_pb.ts";
import { type Delegation, DelegationSchema, DelegationState } from "../../gen/consentd/v1/delegation_pb.ts";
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

const conditions: Record<keyof DelegationFilter, string> = {
  id: "id = ?",
  subjectId: "subject_id = ?",
  delegateId: "delegate_id = ?",
  personId: "? in (subject_id, delegate_id)",
  state: "state = ?",
  childBornBy: "child_born <= ?",
  beforeSequence: "sequence < ?",
};

// The one place that says whether a delegation gives authority. It reads the birth dates each time, so it follows a
// correction, and no job has to run on a birthday.
const withStateSql = `
  select d.*, child.born child_born, case
    when d.ended or d.subject_id = d.delegate_id then ${DelegationState.ENDED}
    when d.expire_time <= ?::timestamptz or child.born <= ? then ${DelegationState.EXPIRED}
    when (d.relationship = ${Relationship.PARENT} and child.born is null)
      or (select (data ->> 'birth_date') collate "C" from subjects where id = d.delegate_id) > ?
      then ${DelegationState.SUSPENDED}
    else ${DelegationState.ACTIVE} end state
  from delegations d left join lateral (
    select (data ->> 'birth_date') collate "C" born from subjects
    where id = d.subject_id and d.relationship = ${Relationship.PARENT}) child on true`;

export interface FoundDelegation {
  sequence: number;
  delegation: Delegation;
}

/** Newest first, each in its state at `now`. */
export async function findDelegations(
  em: EntityManager,
  majority: Majority,
  now: number,
  filter: DelegationFilter,
  limit?: number,
): Promise<FoundDelegation[]> {
  const used = Object.entries(filter).filter(([, value]) => value !== undefined);
  const where = ["true", ...used.map(([name]) => conditions[name as keyof DelegationFilter])].join(" and ");
  const lastAdult = computeLastAdultBirthDate(majority, now);
  type Row = { sequence: number; subject: string; delegate: string; state: DelegationState; body: JsonValue };
  const rows = await em.execute<Row[]>(
    `select sequence, subject_id subject, delegate_id delegate, state, body from (${withStateSql}) found
     where ${where} order by sequence desc limit ?`,
    [new Date(now).toISOString(), lastAdult, lastAdult, ...used.map(([, value]) => value), limit ?? null],
  );
  return rows.map(({ sequence, body, ...columns }) => ({
    sequence: Number(sequence),
    delegation: { ...fromJson(DelegationSchema, body, { ignoreUnknownFields: true }), ...columns },
  }));
}
