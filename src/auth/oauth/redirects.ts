import type { Core } from "../../core/core.ts";

export interface ReturnAddress {
  redirectUri: string;
  state?: string | null;
}

/** An authorization response (RFC 6749, 4.1.2; RFC 9207). The registered address keeps its own query as it is. */
export function responseUrl(core: Core, { redirectUri, state }: ReturnAddress, answer: Record<string, string>): string {
  const query = new URLSearchParams({ ...answer, ...(state && { state }), iss: core.publicUrl() });
  return `${redirectUri}${redirectUri.includes("?") ? "&" : "?"}${query}`;
}

export function approvalUrl(core: Core, requestId: string): string {
  return `${core.publicUrl()}/portal?request=${requestId}`;
}
