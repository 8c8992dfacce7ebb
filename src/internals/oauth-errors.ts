// oauth2-server answers a code that was issued for another redirect_uri with invalid_request, where RFC 6749, 5.2
// requires invalid_grant. Only the text tells that error from the rest. test/auth/oauth-flow.test.ts fails if it changes.

export function isRedirectUriMismatch({ message }: Error): boolean {
  return message === "Invalid request: `redirect_uri` is invalid";
}
