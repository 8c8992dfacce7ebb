import { defineEntity, type InferEntity, p } from "@mikro-orm/core";
import { encrypted, encryptedPart } from "./encrypted.ts";

export const SubjectRow = defineEntity({
  name: "Subject",
  tableName: "subjects",
  properties: {
    id: p.uuid().primary(),
    /** Raised by every change to the subject's data, identifiers, consents or restrictions. */
    version: p.integer(),
    /** The Individual as JSON, under its proto field names so that mask paths are its keys. */
    data: encrypted<Record<string, unknown>>(),
    photo: encryptedPart(),
    /** The evaluator's facts for each restriction that holds, as JSON text, so that a check needs no further lookup. */
    restrictions: p.text().nullable(),
    eraseTime: p.datetime().nullable(),
  },
});
export type SubjectRow = Readonly<InferEntity<typeof SubjectRow>>;

export const IdentifierRow = defineEntity({
  name: "Identifier",
  tableName: "identifiers",
  properties: {
    /** `hashIdentifier` of `system|value`. */
    key: p.text().primary(),
    subjectId: p.uuid(),
  },
});
