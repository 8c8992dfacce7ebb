import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import { insertRevisions, toRevisionRow } from "../agreements/revisions.ts";
import { mapInSlices } from "../common/import-rows.ts";
import type { Change } from "../core/change.ts";
import { executeFor } from "../store/bulk.ts";
import { encryptRow } from "../store/encryption/columns.ts";
import { getKeys } from "../store/encryption/entity-manager.ts";
import type { SubjectRow } from "../store/entities/subjects.ts";
import { saveVersion } from "../subjects/store.ts";
import { createEnding } from "./revoke.ts";
import { recordRevision, revise } from "./store.ts";

const latestSql = `
  select c.id,
    (select hash from revisions where object_type = 'consent' and object_id = c.id and number = c.number) hash,
    (select client_id from consent_requests where id = c."requestId") "requesterId"
  from json_to_recordset($1::json) c(id text, number integer, "requestId" uuid)`;

const updateSql = `
  update consents c set status = v.status, end_time = v."endTime", body = v.body, personal = v.personal
  from json_to_recordset($1::json) v(id uuid, status text, "endTime" timestamptz, body jsonb, personal bytea)
  where c.id = v.id`;

/** What `markRevoked` stores for each of a locked subject's given consents, in four statements however many they are. */
export async function revokeAll(change: Change, subject: SubjectRow, consents: Consent[]): Promise<void> {
  if (consents.length === 0) return;
  const { em } = change;
  type Latest = { id: string; hash: string | null; requesterId: string | null };
  const wanted = consents.map(({ id, revision, consentRequestId }) => ({
    id,
    number: revision,
    requestId: consentRequestId || null,
  }));
  const latest = new Map((await executeFor<Latest>(em, wanted, latestSql)).map((row) => [row.id, row]));

  const rows = await mapInSlices(consents, (consent) => {
    const { id, hash, requesterId } = latest.get(consent.id) as Latest;
    if (!hash) throw new Error("a consent's latest revision is missing");
    consent.revocation = createEnding(change, consent, "");
    const { columns, revised } = revise(subject, consent);
    const revision = toRevisionRow(change, revised, hash);
    recordRevision(change, consent, revision.hash, "EVENT_TYPE_CONSENT_REVOKED", requesterId ?? undefined);
    const { status, endTime, body } = columns;
    return { consent: encryptRow(getKeys(em), "consents", id, { id, status, endTime, body }), revision };
  });
  await executeFor(
    em,
    rows.map((row) => row.consent),
    updateSql,
  );
  await insertRevisions(
    em,
    rows.map((row) => row.revision),
  );
  await saveVersion(em, subject);
}
