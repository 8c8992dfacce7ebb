import { FlushMode } from "@mikro-orm/core";
import type { EntityManager } from "@mikro-orm/postgresql";
import canonicalize from "canonicalize";
import type { Consent, ConsentJson } from "../../../gen/consentd/v1/consent_pb.ts";
import { type Change, record } from "../../access/change.ts";
import { markRevoked } from "../../consents/revoke.ts";
import { grantOf } from "../../decision/terms.ts";
import { ReceiptRow, SignatureRow } from "../../store/entities/agreements.ts";
import { ConsentRequestRow } from "../../store/entities/consent-requests.ts";
import { ConsentRow, RevisionRow } from "../../store/entities/consents.ts";
import type { SubjectRow } from "../../store/entities/subjects.ts";
import { asHistory, type Strip, withoutDelegate } from "./strip.ts";

export const idsOf = (items: { id: string }[]): string[] => items.map(({ id }) => id);

/** Revokes those that were given, expired ones too, so that none can be renewed. */
export async function endConsents(change: Change, subject: SubjectRow, consents: Consent[]): Promise<void> {
  // Left to itself the ORM flushes before each query, and so compares every loaded row once for each consent.
  change.em.setFlushMode(FlushMode.COMMIT);
  for (const consent of consents) {
    if (grantOf(consent).status === "given") await markRevoked(change, subject, consent, "");
  }
  await change.em.flush();
}

function revisionsOf(em: EntityManager, consents: Consent[]): Promise<RevisionRow[]> {
  return em.find(RevisionRow, { objectType: "consent", objectId: { $in: idsOf(consents) } });
}

/** The hash stays, for the ledger and the next revision hold it. The salt goes, so that no guess can be tried against it. */
function replaceData(revision: RevisionRow, data: ConsentJson | undefined): void {
  revision.snapshot = canonicalize({ ...JSON.parse(revision.snapshot), data, salt: undefined, erased: true }) as string;
}

/** Returns the revisions that changed. One with nothing to take out is left alone, and still matches its hash. */
async function rewrite(em: EntityManager, consents: Consent[], strip: Strip): Promise<RevisionRow[]> {
  for (const row of await em.find(ConsentRow, { id: { $in: idsOf(consents) } })) {
    row.body = JSON.parse(JSON.stringify(strip(row.body as ConsentJson)));
    row.delegateId = (row.body as ConsentJson).delegate?.subject ?? null;
  }
  return (await revisionsOf(em, consents)).filter((revision) => {
    const { data } = JSON.parse(revision.snapshot);
    const stripped = strip(data);
    if (canonicalize(stripped) === canonicalize(data)) return false;
    replaceData(revision, stripped);
    return true;
  });
}

async function dropAttachments(em: EntityManager, revisions: RevisionRow[]): Promise<void> {
  const where = { revisionId: { $in: idsOf(revisions) } };
  await em.nativeDelete(SignatureRow, where);
  await em.nativeDelete(ReceiptRow, where);
}

/** Deletes consents that have ended, and the requests that they answered. Of each revision there is left only its place in the chain. */
export async function removeConsents({ em }: Change, consents: Consent[]): Promise<void> {
  const revisions = await revisionsOf(em, consents);
  for (const revision of revisions) replaceData(revision, undefined);
  await dropAttachments(em, revisions);
  const requestIds = consents.map(({ consentRequestId }) => consentRequestId).filter(Boolean);
  await em.nativeDelete(ConsentRequestRow, { id: { $in: requestIds } });
  await em.nativeDelete(ConsentRow, { id: { $in: idsOf(consents) } });
}

export async function stripConsents({ em }: Change, consents: Consent[]): Promise<void> {
  await rewrite(em, consents, asHistory);
  await dropAttachments(em, await revisionsOf(em, consents));
}

/** Says in the ledger that a consent's revisions were erased though its subject was not, so that replay can tell it from damage. */
export function recordErasedFrom(change: Change, consents: Consent[]): void {
  for (const { id, subjectId } of consents) {
    record(change, { target: { type: "consent_erasure", id }, subjectId, consentIds: [id] });
  }
}

/** Takes a delegate out of other people's consents, which stay in force. Their receipts never name a delegate. */
export async function removeDelegate(change: Change, consents: Consent[], subjectId: string): Promise<void> {
  const { em } = change;
  const where = { revisionId: { $in: idsOf(await rewrite(em, consents, withoutDelegate(subjectId))) } };
  // A signature does not say which person made it, so on these revisions only the subject's own is known not to be theirs.
  const signatures = await em.find(SignatureRow, where);
  em.remove(signatures.filter(({ body }) => (body as { signerRole?: string }).signerRole !== "individual"));
  recordErasedFrom(change, consents);
}
