import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { insertRevisions, toRevisionRow } from "../../agreements/revisions.ts";
import { mapInSlices } from "../../common/import-rows.ts";
import type { Change } from "../../core/change.ts";
import { executeFor } from "../../store/bulk.ts";
import { encryptRow } from "../../store/encryption/columns.ts";
import { getKeys } from "../../store/encryption/entity-manager.ts";
import type { FoundSubject } from "../../subjects/bulk-store.ts";
import { toFirstEventType } from "../create.ts";
import { recordRevision, revise, toConsent } from "../store.ts";

/** What the rules for a new consent need to know of a subject's others. Their personal fields are not read. */
export interface History {
  ended: Consent[];
  live: number;
}

const historySql = `
  select subject_id, status, case when status <> 'given' then body end as body
  from consents
  where subject_id = any (array(select json_array_elements_text($1::json)::uuid)) and (status <> 'given' or end_time > $2)`;

export async function loadHistories({ em, now }: Change, subjectIds: string[]): Promise<Map<string, History>> {
  const histories = new Map<string, History>(subjectIds.map((id) => [id, { ended: [], live: 0 }]));
  type Row = { subject_id: string; status: string; body: unknown };
  const rows = await executeFor<Row>(em, [...histories.keys()], historySql, new Date(now).toISOString());
  await mapInSlices(rows, (row) => {
    const history = histories.get(row.subject_id) as History;
    if (row.body) history.ended.push(toConsent(row));
    else history.live++;
  });
  return histories;
}

const consentsSql = `
  insert into consents (
    id, subject_id, delegate_id, agreement_id, record_id, recipients, status, start_time, end_time, expire_time, terms, body,
    personal)
  select * from json_to_recordset($1::json) c(
    id uuid, "subjectId" uuid, "delegateId" uuid, "agreementId" text, "recordId" uuid, recipients text[], status text,
    "startTime" timestamptz, "endTime" timestamptz, "expireTime" timestamptz, terms text, body jsonb, personal bytea)`;

const versionsSql = `
  update subjects s set version = v.version from json_to_recordset($1::json) v(id uuid, version integer) where s.id = v.id`;

export interface Addition {
  subject: FoundSubject;
  consent: Consent;
}

/** What `saveConsent` stores for each new consent, in three statements. The subjects must be locked. */
export async function saveNewConsents(change: Change, additions: Addition[]): Promise<void> {
  const rows = await mapInSlices(additions, ({ subject, consent }) => {
    const { columns, revised } = revise(subject, consent);
    const revision = toRevisionRow(change, revised, undefined);
    recordRevision(change, consent, revision.hash, toFirstEventType(consent));
    const { id } = consent;
    return { consent: encryptRow(getKeys(change.em), "consents", id, { id, ...columns }), revision };
  });
  const [consents, revisions] = [rows.map((row) => row.consent), rows.map((row) => row.revision)];
  await executeFor(change.em, consents, consentsSql);
  await insertRevisions(change.em, revisions);
  await executeFor(change.em, [...new Set(additions.map(({ subject }) => subject))], versionsSql);
}
