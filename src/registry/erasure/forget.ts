import type { EntityManager } from "@mikro-orm/postgresql";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import type { ForgetConsentRecordsRequest } from "../../../gen/consentd/v1/consent_record_pb.ts";
import { notFound } from "../../common/errors.ts";
import { isSubjectsNo } from "../../consents/overlap.ts";
import { loadConsents } from "../../consents/store.ts";
import type { Call } from "../../core/call.ts";
import { runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { lockSubject, raiseVersion } from "../../subjects/store.ts";
import { subjectOrOwn } from "../records/address.ts";
import { endConsents, recordErasedFrom, removeConsents } from "./consents.ts";
import { checkMayErase } from "./erasable.ts";
import { checkNotHeld } from "./holds.ts";
import { byRetention } from "./plan.ts";

/** A record that ever had a verified signature counts, though a later change has voided it. */
async function signedRecordIds(em: EntityManager, subjectId: string): Promise<Set<string>> {
  const rows = await em.execute<{ record_id: string }[]>(
    `select c.record_id from signatures s join revisions r on r.id = s.revision_id join consents c on c.id::text = r.object_id
     where s.subject_id = ? and c.subject_id = s.subject_id and s.body ->> 'state' = 'SIGNATURE_STATE_VERIFIED'`,
    [subjectId],
  );
  return new Set(rows.map((row) => row.record_id));
}

/**
 * GovStack's right to be forgotten. It ends and removes a person's consent records that are forgettable or were never
 * signed, unless their agreement must be retained. The person, their data and their other consents stay. So
 * does an unsigned no to sharing data, since it is what bars late paperwork and a partner's own word.
 */
export async function forgetConsentRecords(
  core: Core,
  call: Call,
  request: ForgetConsentRecordsRequest,
): Promise<{ removedConsentRecordIds: string[]; position: bigint }> {
  const ref = subjectOrOwn(call, request.subject);
  const { result, position } = await runChange(core, call, { request, stores: "removedIds" }, async (change) => {
    const { em } = change;
    checkMayErase(core, change);
    const subject = await lockSubject(em, ref);
    if (!subject || (change.caller.kind === "subject" && change.caller.subjectId !== subject.id)) {
      throw notFound("subject", "subject");
    }
    await checkNotHeld(em, subject.id);
    const inRecords = (await loadConsents(em, subject.id)).filter(({ consentRecordId }) => consentRecordId !== "");
    const { forgettable, ordinary } = await byRetention(em, inRecords);
    const signed = await signedRecordIds(em, subject.id);
    const stays = (one: Consent): boolean =>
      signed.has(one.consentRecordId) || (one.permissions.length > 0 && isSubjectsNo(one));
    const removed = [...forgettable, ...ordinary.filter((one) => !stays(one))];
    if (removed.length === 0) return { removedIds: [] };

    await endConsents(change, subject, removed);
    await removeConsents(change, removed);
    recordErasedFrom(change, removed);
    await raiseVersion(em, subject);
    return { removedIds: [...new Set(removed.map(({ consentRecordId }) => consentRecordId))] };
  });
  return { removedConsentRecordIds: result.removedIds, position: BigInt(position) };
}
