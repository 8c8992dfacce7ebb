import type { EntityManager } from "@mikro-orm/postgresql";
import canonicalize from "canonicalize";
import type { Consent, ConsentJson } from "../../../gen/consentd/v1/consent_pb.ts";
import { mapInSlices } from "../../common/import-rows.ts";
import { revokeAll } from "../../consents/revoke-all.ts";
import { addEntry, type Change } from "../../core/change.ts";
import { toConsentFacts } from "../../decision/terms.ts";
import { executeFor } from "../../store/bulk.ts";
import { decryptValue, encryptRow } from "../../store/encryption/columns.ts";
import { getKeys } from "../../store/encryption/entity-manager.ts";
import type { SubjectRow } from "../../store/entities/subjects.ts";
import { loadAllIds } from "../../store/merged-ids.ts";
import { asHistory, type Strip, withoutDelegate } from "./strip.ts";

// A person may have thousands of consents, so each step is one statement for all of them.

export const idsOf = (items: { id: string }[]): string[] => items.map(({ id }) => id);

const listed = "any (array(select json_array_elements_text($1::json)::uuid))";

/** Revokes those that were given, expired ones too, so that none can be renewed. */
export function endConsents(change: Change, subject: SubjectRow, consents: Consent[]): Promise<void> {
  return revokeAll(
    change,
    subject,
    consents.filter((consent) => toConsentFacts(consent).status === "given"),
  );
}

/**
 * Puts in each revision of these consents what `strip` leaves of its data. One with nothing to take out is left alone,
 * and still matches its hash. Returns the ids of all the revisions, and of those that changed.
 */
async function stripRevisions(
  em: EntityManager,
  consents: Consent[],
  strip: (data: ConsentJson) => ConsentJson | undefined,
): Promise<{ all: string[]; changed: string[] }> {
  const revisions = await executeFor<{ id: string }>(
    em,
    idsOf(consents),
    `select id, snapshot, personal from revisions
     where object_type = 'consent' and object_id = any (array(select json_array_elements_text($1::json)))`,
  );
  const stripped = await mapInSlices(revisions, (row) => {
    const { id } = row;
    const whole = JSON.parse(decryptValue(getKeys(em), "revisions", "snapshot", id, row));
    const data = strip(whole.data);
    // Stripping only takes away, so the same length means the same data.
    if (JSON.stringify(data)?.length === JSON.stringify(whole.data)?.length) return [];
    // The hash stays, for the ledger and the next revision hold it. The salt goes, so that no guess can be tried against it.
    return [{ id, snapshot: canonicalize({ ...whole, data, salt: undefined, erased: true }) }];
  });
  const changed = stripped.flat();
  await executeFor(
    em,
    await mapInSlices(changed, (row) => encryptRow(getKeys(em), "revisions", row.id, row)),
    `update revisions r set snapshot = v.snapshot, personal = v.personal
     from json_to_recordset($1::json) v(id uuid, snapshot text, personal bytea) where r.id = v.id`,
  );
  return { all: idsOf(revisions), changed: idsOf(changed) };
}

async function stripRows(em: EntityManager, consents: Consent[], strip: Strip): Promise<void> {
  const keys = getKeys(em);
  const rows = await executeFor<{ id: string }>(
    em,
    idsOf(consents),
    `select id, body, personal from consents where id = ${listed}`,
  );
  await executeFor(
    em,
    await mapInSlices(rows, (row) => {
      const { id } = row;
      return encryptRow(keys, "consents", id, { id, body: strip(decryptValue(keys, "consents", "body", id, row)) });
    }),
    `update consents c set body = v.body, personal = v.personal,
       delegate_id = case when v.body #> '{delegate,subject}' is not null then c.delegate_id end
     from json_to_recordset($1::json) v(id uuid, body jsonb, personal bytea) where c.id = v.id`,
  );
}

async function dropAttachments(em: EntityManager, revisionIds: string[]): Promise<void> {
  await executeFor(em, revisionIds, `delete from signatures where revision_id = ${listed}`);
  await executeFor(em, revisionIds, `delete from receipts where revision_id = ${listed}`);
}

/** Deletes consents that have ended, and the requests that they answered. Of each revision there is left only its place in the chain. */
export async function removeConsents({ em }: Change, consents: Consent[]): Promise<void> {
  await dropAttachments(em, (await stripRevisions(em, consents, () => undefined)).all);
  const requestIds = consents.map(({ consentRequestId }) => consentRequestId).filter(Boolean);
  await executeFor(em, requestIds, `delete from consent_requests where id = ${listed}`);
  await executeFor(em, idsOf(consents), `delete from consents where id = ${listed}`);
}

export async function stripConsents({ em }: Change, consents: Consent[]): Promise<void> {
  await stripRows(em, consents, asHistory);
  await dropAttachments(em, (await stripRevisions(em, consents, asHistory)).all);
}

/** Says in the ledger that a consent's revisions were erased though its subject was not, so that replay can tell it from damage. */
export function recordErasedFrom(change: Change, consents: Consent[]): void {
  for (const { id, subjectId } of consents) {
    addEntry(change, { target: { type: "consent_erasure", id }, subjectId, consentIds: [id] });
  }
}

/** Takes a delegate out of other people's consents, which stay in force. Their receipts never name a delegate. */
export async function removeDelegate(change: Change, consents: Consent[], subjectId: string): Promise<void> {
  const { em } = change;
  const strip = withoutDelegate(await loadAllIds(em, subjectId));
  await stripRows(em, consents, strip);
  // A signature does not say which person made it, so on these revisions only the subject's own is known not to be theirs.
  await executeFor(
    em,
    (await stripRevisions(em, consents, strip)).changed,
    `delete from signatures where revision_id = ${listed} and body ->> 'signerRole' is distinct from 'individual'`,
  );
  recordErasedFrom(change, consents);
}
