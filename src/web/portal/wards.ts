import { type Consent, Relationship } from "../../../gen/consentd/v1/consent_pb.ts";
import type { Words } from "./language.ts";

/**
 * Whom a delegate gave a consent for. They may not read that person's registry data, so the name is the one on the
 * consent's form. Without one, the end of the person's id and the proof of authority tell two children apart.
 */
export function describeWard({ subjectId, delegate }: Consent, { consents: text }: Words): string {
  if (delegate?.subjectName) return text.forName(delegate.subjectName);
  const proof = [delegate?.evidence?.description, delegate?.evidence?.reference].filter(Boolean).join(", ");
  const who = delegate?.relationship === Relationship.PARENT ? text.forChild : text.forAnother;
  return who(subjectId.slice(-6).toUpperCase()) + (proof && ` (${proof})`);
}
