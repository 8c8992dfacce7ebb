import { raw } from "@mikro-orm/core";
import type { EntityManager } from "@mikro-orm/postgresql";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { deriveRecordId } from "../../consents/consent-records/id.ts";
import { listHolding, saveRestriction, toRestriction } from "../../consents/restrictions/store.ts";
import type { Change } from "../../core/change.ts";
import { executeFor } from "../../store/bulk.ts";
import { ReceiptRow, SignatureRow } from "../../store/entities/agreements.ts";
import { ConsentRequestRow } from "../../store/entities/consent-requests.ts";
import { RevisionRow } from "../../store/entities/consents.ts";
import { ErasureHoldRow } from "../../store/entities/erasure-holds.ts";
import { RecordRow } from "../../store/entities/records.ts";
import { RestrictionRow } from "../../store/entities/restrictions.ts";
import { RightsRequestRow } from "../../store/entities/rights-requests.ts";
import { IdentifierRow } from "../../store/entities/subjects.ts";
import { addMergedIds } from "../../store/merged-ids.ts";
import type { Pair } from "./pair.ts";

/** A row's body with an id in one field. */
function withId(field: string, id: string): string {
  return raw("jsonb_set(body, ?::text[], to_jsonb(?::text))", [`{${field}}`, id]);
}

/** Those that hold are placed again, with their ids and times, so that the survivor's events have them. */
export async function moveRestrictions(change: Change, { survivor, duplicate }: Pair): Promise<void> {
  const { em, now } = change;
  const holding = { id: listHolding(duplicate, now).map(({ id }) => id) };
  const rows = await em.find(RestrictionRow, holding, { orderBy: { sequence: "asc" } });
  await em.nativeDelete(RestrictionRow, holding);
  const moved = { subjectId: survivor.id, body: withId("subject", survivor.id) };
  await em.nativeUpdate(RestrictionRow, { subjectId: duplicate.id }, moved);
  for (const row of rows) await saveRestriction(change, survivor, { ...toRestriction(row), subject: survivor.id });
}

/** No revision is added or rewritten: one would void the signatures, and the other break the hashes. */
export async function moveConsents(em: EntityManager, { survivor, duplicate }: Pair, both: Consent[]): Promise<void> {
  const moving = both.filter(({ subjectId }) => subjectId === duplicate.id);
  const recordIds = new Map<string, string>();
  const rows = moving.map(({ id, consentRecordId, agreementRevisionId }) => {
    const recordId = consentRecordId ? deriveRecordId(survivor.id, agreementRevisionId) : undefined;
    if (recordId) recordIds.set(consentRecordId, recordId);
    return { id, patch: { subjectId: survivor.id, consentRecordId: recordId } };
  });
  // One statement, since there may be thousands.
  await executeFor(
    em,
    rows,
    `update consents c set body = c.body || v.patch,
       subject_id = (v.patch ->> 'subjectId')::uuid, record_id = (v.patch ->> 'consentRecordId')::uuid
     from json_to_recordset($1::json) v(id uuid, patch jsonb) where c.id = v.id`,
  );
  const merged = [...recordIds].map(([id, survivorId]) => ({ id, survivorId }));
  await addMergedIds(em, "merged_consent_records", merged);

  const [from, to] = [{ subjectId: duplicate.id }, { subjectId: survivor.id }];
  await em.nativeUpdate(RevisionRow, from, to);
  await em.nativeUpdate(SignatureRow, from, to);
  await em.nativeUpdate(ReceiptRow, from, to);
  await em.nativeUpdate(ConsentRequestRow, from, { ...to, body: withId("subjectId", survivor.id) });
}

export async function moveData(em: EntityManager, { survivor, duplicate }: Pair): Promise<void> {
  const [from, to] = [{ subjectId: duplicate.id }, { subjectId: survivor.id }];
  await em.nativeUpdate(IdentifierRow, from, to);
  await em.nativeUpdate(RecordRow, from, to);
  await em.nativeUpdate(ErasureHoldRow, from, to);
  await em.nativeUpdate(RightsRequestRow, from, to);
}
