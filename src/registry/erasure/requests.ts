import { raw } from "@mikro-orm/core";
import type { Keys } from "../../common/keys.ts";
import { deriveSubjectKey, hidesEnrolment } from "../../consents/requests/store.ts";
import type { Change } from "../../core/change.ts";
import { ConsentRequestRow } from "../../store/entities/consent-requests.ts";
import { loadIdentifiers } from "../../subjects/stored-identifiers.ts";

/**
 * Deletes the requests to a person. Where a request to nobody looks like one that is never answered, an unanswered one
 * must not vanish, so it becomes a request to nobody. Its key goes too: the ledger ties the request to the subject's
 * id, so the key would lead from their identifier to their whole history.
 */
export async function removeRequests(keys: Keys, { em, catalog }: Change, subjectId: string): Promise<void> {
  const identifiers = await loadIdentifiers(em, [subjectId]);
  // A request that was made before they were enrolled is tied to them by nothing but the name that it gave.
  const names = identifiers.map(({ key }) => deriveSubjectKey(keys, key));
  const theirs = { $or: [{ subjectId }, { subjectId: null, subjectKey: { $in: names } }] };
  if (hidesEnrolment(catalog)) {
    const unanswered = { ...theirs, campaignId: null, status: ["open", "retracted"] };
    await em.nativeUpdate(ConsentRequestRow, unanswered, {
      subjectId: null,
      subjectKey: "",
      body: raw("body - 'subjectId'"),
    });
  }
  await em.nativeDelete(ConsentRequestRow, theirs);
}
