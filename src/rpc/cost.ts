import type { DescMethod, Message } from "@bufbuild/protobuf";
import { limits } from "../common/limits.ts";

/** Ways to end or refuse access whose scope, unlike RevokeConsent's, does not say so. */
const endings = ["InvalidateConsent", "RejectConsentRequest", "EraseIndividual", "ForgetConsentRecords"];

/** These too may end access: by revoking, by disabling or narrowing a client, or by ending its tokens. */
const alsoEndings = ["RevokeConsent", "UpdateClient", "RotateClientSecret"];

/** Whether a request may end access, and so has room kept for it. Undefined for a method that never does. */
export function endingFor({ name }: DescMethod): ((request: Message) => boolean) | undefined {
  if (endings.includes(name) || alsoEndings.includes(name)) return () => true;
  return name === "SetConsentRecord" ? optsOut : undefined;
}

function optsOut(request: Message): boolean {
  return (request as { optIn?: boolean }).optIn === false;
}

/**
 * How much of the lane for lists a request takes. Undefined for a method that neither lists nor counts. It is not in
 * proportion to the page, since callers ask for the longest to get all of a few items.
 */
export function listingFor({ name, input }: DescMethod): ((request: Message) => number) | undefined {
  if (name === "CountDecisions") return () => limits.longList;
  if (!input.field.pageSize) return undefined;
  return (request) => (Reflect.get(request, "pageSize") > limits.defaultPage ? limits.longList : 1);
}

/** How many calls a request counts as against its caller's rate limit. */
export function costFor({ name, input }: DescMethod): (request: Message) => number {
  if (endings.includes(name)) return () => 0;
  if (name === "SetConsentRecord") return (request) => (optsOut(request) ? 0 : 1);
  const items = name.startsWith("Batch") && input.fields.find(({ fieldKind }) => fieldKind === "list")?.localName;
  if (!items) return () => 1;
  // One that is too long is refused, and must not use up a minute's calls.
  return (request) => Math.max(1, Math.min(Reflect.get(request, items).length, limits.batch));
}
