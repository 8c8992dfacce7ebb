import { defineEntity, type InferEntity, p } from "@mikro-orm/core";
import { encryptedPart } from "./encrypted.ts";

/** `body` is the consent; the other columns are derived from it, for the gate and for filters. */
export const ConsentRow = defineEntity({
  name: "Consent",
  tableName: "consents",
  properties: {
    id: p.uuid().primary(),
    /** Orders listings. */
    sequence: p.bigint("number").autoincrement(),
    subjectId: p.uuid(),
    delegateId: p.uuid().nullable(),
    agreementId: p.text().nullable(),
    /** A consent record has no row of its own: it is the consents that share this. */
    recordId: p.uuid().nullable(),
    /** `org:<id>` and `type:<id>`, in one column so that one index finds what covers an organization. */
    recipients: p.array(),
    status: p.text(),
    startTime: p.datetime(),
    /** When it stops giving access: its expiry, or its revocation. */
    endTime: p.datetime(),
    expireTime: p.datetime(),
    /** The evaluator's Terms as JSON text, which the gate parses once for all consents that share it. */
    terms: p.text(),
    body: p.json<unknown>(),
    personal: encryptedPart(),
  },
});
export type ConsentRow = Readonly<InferEntity<typeof ConsentRow>>;

export const RevisionRow = defineEntity({
  name: "Revision",
  tableName: "revisions",
  properties: {
    id: p.uuid().primary(),
    objectType: p.text(),
    objectId: p.text(),
    number: p.integer(),
    subjectId: p.uuid().nullable(),
    /** The subject's version from which this revision held, which is how a ledger entry names it. */
    subjectVersion: p.integer().nullable(),
    /** Canonical JSON (RFC 8785), which includes the predecessor's hash. */
    snapshot: p.text(),
    personal: encryptedPart(),
    hash: p.text(),
  },
});
export type RevisionRow = Readonly<Omit<InferEntity<typeof RevisionRow>, "personal">>;
