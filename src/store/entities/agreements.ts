import { defineEntity, type InferEntity, p } from "@mikro-orm/core";
import { encrypted, encryptedPart } from "./encrypted.ts";

/** A policy or an agreement as it now stands. A deleted one keeps its row, so that its id is never reused. */
export const DocumentRow = defineEntity({
  name: "Document",
  tableName: "documents",
  properties: {
    kind: p.text().primary(),
    id: p.text().primary(),
    /** Its latest revision. */
    revisionId: p.uuid(),
    policyId: p.text().nullable(),
    active: p.boolean(),
    deleted: p.boolean(),
    body: p.json<unknown>(),
  },
});
export type DocumentRow = Readonly<InferEntity<typeof DocumentRow>>;

/** Deleted with its revision. */
export const SignatureRow = defineEntity({
  name: "Signature",
  tableName: "signatures",
  properties: {
    id: p.uuid().primary(),
    sequence: p.bigint("number").autoincrement(),
    revisionId: p.uuid(),
    /** Set when the revision is a consent's. */
    subjectId: p.uuid().nullable(),
    body: p.json<unknown>(),
    personal: encryptedPart(),
  },
});
export type SignatureRow = Readonly<InferEntity<typeof SignatureRow>>;

/** Kept as first issued, so that neither a new key nor a new catalogue changes it. Deleted with its revision. */
export const ReceiptRow = defineEntity({
  name: "Receipt",
  tableName: "receipts",
  properties: {
    revisionId: p.uuid().primary(),
    subjectId: p.uuid(),
    jws: encrypted(),
  },
});
