import type { EntityManager } from "@mikro-orm/postgresql";
import { type Agreement, AgreementSchema, type Policy, PolicySchema } from "../../gen/consentd/v1/agreement_pb.ts";
import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import { illegalState, invalid } from "../common/errors.ts";
import type { DocumentRow } from "../store/entities/agreements.ts";
import { RevisionRow } from "../store/entities/consents.ts";
import { agreements } from "./agreement-rules.ts";
import { findRow, loadRevision, type Revised } from "./documents.ts";
import { parseRevisionData } from "./revisions.ts";

/** One revision of an agreement, and the agreement as it now stands. */
export interface Pinned extends Revised<Agreement> {
  current: DocumentRow;
}

/** `prefix` is the place of these fields in the request, for errors. */
export async function pinAgreement(
  em: EntityManager,
  sent: Pick<Consent, "agreementId" | "agreementRevisionId"> & { agreementRevisionHash?: string },
  prefix: string,
): Promise<Pinned> {
  const current = await findRow(em, "agreement", sent.agreementId, `${prefix}agreement_id`);
  const revised = await loadRevision(
    em,
    agreements,
    current,
    sent.agreementRevisionId,
    `${prefix}agreement_revision_id`,
  );
  if (sent.agreementRevisionHash && sent.agreementRevisionHash !== revised.revision.hash) {
    throw invalid(
      `${prefix}agreement_revision_hash`,
      "is not that of the agreement's revision; read the agreement again",
    );
  }
  return { ...revised, current };
}

export const isOpen = ({ current, document }: Pinned): boolean =>
  !current.deleted && current.active && !!document.active;

/** Only a yes needs this. A no is always taken. */
export function checkOpen({ current, document }: Pinned): void {
  if (current.deleted) throw illegalState("agreement", "deleted", "no consent can be given or renewed under it");
  if (!current.active) throw illegalState("agreement", "inactive", "no consent can be given or renewed under it");
  if (!document.active) throw illegalState("agreement's revision", "inactive", "name one that was offered");
}

/** The agreement as a stored consent pinned it. */
export async function loadAgreement(
  em: EntityManager,
  { agreementRevisionId }: Consent,
): Promise<Agreement | undefined> {
  return agreementRevisionId
    ? parseRevisionData(AgreementSchema, await em.findOneOrFail(RevisionRow, agreementRevisionId))
    : undefined;
}

/** The policy as an agreement pinned it. */
export async function loadPolicy(em: EntityManager, { policyRevisionId }: Agreement): Promise<Policy | undefined> {
  return policyRevisionId
    ? parseRevisionData(PolicySchema, await em.findOneOrFail(RevisionRow, policyRevisionId))
    : undefined;
}
