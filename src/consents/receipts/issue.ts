import canonicalize from "canonicalize";
import { ConsentSchema } from "../../../gen/consentd/v1/consent_pb.ts";
import type { GetConsentReceiptRequest } from "../../../gen/consentd/v1/revision_pb.ts";
import { loadAgreement, loadPolicy } from "../../agreements/pin.ts";
import { findRevision, parseRevisionData } from "../../agreements/revisions.ts";
import { illegalState } from "../../common/errors.ts";
import type { Call } from "../../core/call.ts";
import { addEntry, type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { sign } from "../../ledger/signing-keys.ts";
import { ReceiptRow } from "../../store/entities/agreements.ts";
import { RevisionRow } from "../../store/entities/consents.ts";
import { findConsent, lockConsent } from "../store.ts";
import { checkMaySee } from "../view.ts";
import { buildReceipt } from "./document.ts";

/** Under the subject's lock, so that two first readers get one receipt and an erasure misses none. */
async function issue(core: Core, change: Change, revision: RevisionRow): Promise<string> {
  const { em, catalog, now } = change;
  const { subject } = await lockConsent(em, revision.objectId);
  const issued = await em.findOne(ReceiptRow, revision.id);
  if (issued) return issued.jws;
  if (subject.eraseTime) throw illegalState("subject", "erased", "no new receipt can be issued");

  const consent = parseRevisionData(ConsentSchema, revision);
  const agreement = await loadAgreement(em, consent);
  const policy = agreement && (await loadPolicy(em, agreement));
  const portalUrl = `${core.publicUrl()}/portal`;
  const document = buildReceipt({ catalog, now, portalUrl, revision, consent, agreement, policy });
  const jws = await sign(em, core.keys, "consent-receipt+jws", canonicalize(document) as string);
  await em.insert(ReceiptRow, { revisionId: revision.id, subjectId: subject.id, jws });
  addEntry(change, {
    target: { type: "receipt", id: revision.id, revisionHash: revision.hash },
    subjectId: subject.id,
    consentIds: [consent.id],
  });
  return jws;
}

export async function getConsentReceipt(
  core: Core,
  call: Call,
  request: GetConsentReceiptRequest,
): Promise<{ jws: string; document: string; revisionId: string }> {
  const em = core.database.em();
  const consent = await findConsent(em, request.id);
  checkMaySee(call.caller, consent);
  const object = { objectType: "consent", objectId: consent.id };
  const revision = request.revisionId
    ? await findRevision(em, request.revisionId, "revision_id", object)
    : await em.findOneOrFail(RevisionRow, { ...object, number: consent.revision });

  const jws =
    (await em.findOne(ReceiptRow, revision.id))?.jws ??
    (await runChange(core, call, {}, (change) => issue(core, change, revision))).result;
  return { jws, document: Buffer.from(jws.split(".")[1] ?? "", "base64url").toString(), revisionId: revision.id };
}
