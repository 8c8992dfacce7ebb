import { deriveId } from "../../common/derived-id.ts";

/** Being derived from the pair, no race can give one pair two records. */
export function deriveRecordId(subjectId: string, agreementRevisionId: string): string {
  return deriveId(`consent record ${subjectId} ${agreementRevisionId}`);
}
