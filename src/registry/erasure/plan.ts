import { create } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { type Kept, KeptReason, KeptSchema } from "../../../gen/consentd/v1/subject_rights_pb.ts";
import { loadRetention } from "../../agreements/retention.ts";
import { mapInSlices } from "../../common/import-rows.ts";
import { hidesEnrolment } from "../../consents/requests/store.ts";
import { toConsent } from "../../consents/store.ts";
import type { Catalog } from "../../core/catalog.ts";
import { decryptBody } from "../../store/encryption/columns.ts";
import { getKeys } from "../../store/encryption/entity-manager.ts";
import { loadAllIds } from "../../store/merged-ids.ts";
import { idsOf } from "./consents.ts";

export type ByRetention = Record<"forgettable" | "retained" | "ordinary", Consent[]>;

/** The consents that an erasure reaches. The preview and the erasure both work from it, so they cannot disagree. */
export interface Plan {
  own: ByRetention;
  /** Other people's, which name the person as a delegate or once did. */
  delegated: ByRetention;
  /** Whether any consent was ever imported. Marks lead to nobody, so it cannot be told whether some are this person's. */
  importMarks: boolean;
}

export async function byRetention(em: EntityManager, consents: Consent[]): Promise<ByRetention> {
  const sorted: ByRetention = { forgettable: [], retained: [], ordinary: [] };
  const byRevision = new Map<string, keyof ByRetention>();
  for (const consent of consents) {
    const retention = byRevision.get(consent.agreementRevisionId) ?? (await loadRetention(em, consent)) ?? "ordinary";
    byRevision.set(consent.agreementRevisionId, retention);
    sorted[retention].push(consent);
  }
  return sorted;
}

// Worded as the index revisions_delegate is.
const delegatedSql = `
  select id, status, body, personal from consents where id = any (array(
    select object_id::uuid from revisions
    where snapshot like '%"delegate":{%' and snapshot::jsonb #>> '{data,delegate,subject}' in (?)))
    and subject_id <> ?
  order by sequence`;

const ownSql = "select id, status, body, personal from consents where subject_id = ? order by sequence";

/** Without the ORM's entities, and with pauses, since there may be thousands. */
async function loadConsents(em: EntityManager, sql: string, values: unknown[]): Promise<Consent[]> {
  const rows = await em.execute<{ id: string; status: string }[]>(sql, values);
  return mapInSlices(rows, (row) => toConsent(decryptBody(getKeys(em), "consents", row)));
}

/** Revisions may name them by the id of a merged duplicate, even in what has since become their own consent. */
export async function delegatedTo(em: EntityManager, subjectId: string): Promise<Consent[]> {
  return loadConsents(em, delegatedSql, [await loadAllIds(em, subjectId), subjectId]);
}

export async function planErasure(em: EntityManager, subjectId: string): Promise<Plan> {
  return {
    own: await byRetention(em, await loadConsents(em, ownSql, [subjectId])),
    delegated: await byRetention(em, await delegatedTo(em, subjectId)),
    importMarks: (await em.execute("select 1 from import_marks limit 1")).length > 0,
  };
}

const explanations = {
  [KeptReason.LEDGER]:
    "The log of who asked for the data, and when, of the person's own rights requests, and of who must delete their copies, is kept so that it can be audited. It holds no name, identifier or other value.",
  [KeptReason.IDENTIFIER_HASHES]:
    "A keyed hash of each identifier is kept, so that importing an old file does not enrol the person again. It is tied to no record. Only someone who has the identifier can learn that it was erased.",
  [KeptReason.HISTORY]:
    "These consents are ended, and kept to show why data was shared. They say with whom, what and when, without evidence or free text.",
  [KeptReason.RETAINED]:
    "These consents are ended, and kept whole, with their evidence and signatures, because their agreements must be retained.",
  [KeptReason.RETAINED_AS_DELEGATE]:
    "These consents of other people still name the person as a delegate, because their agreements must be retained.",
  [KeptReason.UNANSWERED_REQUESTS]:
    "Any request for consent that was never answered stays with its sender, in the sender's words, but is no longer addressed to anyone. If it vanished, the sender would learn that the person had been enrolled.",
  [KeptReason.IMPORT_MARKS]:
    "If a consent of the person was imported, a keyed hash of that row is kept, so that importing it again does not bring it back. Only someone who has the very row can learn that it was imported.",
};

export function keptBy(catalog: Catalog, { own, delegated, importMarks }: Plan): Kept[] {
  const reasons = [
    [KeptReason.LEDGER, []],
    [KeptReason.IDENTIFIER_HASHES, []],
    [KeptReason.HISTORY, own.ordinary],
    [KeptReason.RETAINED, own.retained],
    [KeptReason.RETAINED_AS_DELEGATE, delegated.retained],
    [KeptReason.UNANSWERED_REQUESTS, []],
    [KeptReason.IMPORT_MARKS, []],
  ] satisfies [KeptReason, Consent[]][];
  const always: KeptReason[] = [
    KeptReason.LEDGER,
    KeptReason.IDENTIFIER_HASHES,
    ...(hidesEnrolment(catalog) ? [KeptReason.UNANSWERED_REQUESTS] : []),
    ...(importMarks ? [KeptReason.IMPORT_MARKS] : []),
  ];
  return reasons
    .filter(([reason, consents]) => always.includes(reason) || consents.length > 0)
    .map(([reason, consents]) =>
      create(KeptSchema, {
        reason,
        explanation: explanations[reason],
        consentIds: idsOf(consents),
        agreementIds: reason === KeptReason.HISTORY ? [] : [...new Set(consents.map(({ agreementId }) => agreementId))],
      }),
    );
}
