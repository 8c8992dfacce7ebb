/** By this header a page says whom it believes to be signed in. Its tabs share one cookie, which any of them can replace. */
export const signedInAsHeader = "consentd-signed-in-as";

/** The same for a navigation, which can send no header. */
export const signedInAsParameter = "signed_in_as";

/** The value of either: a subject's id, or `<staff id>@<client id>`. */
export function toSignedInAs(who: { subjectId?: string; staffId?: string; clientId?: string }): string | undefined {
  return who.staffId ? `${who.staffId}@${who.clientId}` : who.subjectId;
}
