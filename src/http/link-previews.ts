import type { IncomingHttpHeaders } from "node:http";

// Wide on purpose: a person who is taken for a robot has only a button to press. Lists of robots do not fit here,
// because they count curl as one. Signal calls itself WhatsApp, and iMessage facebookexternalhit.
const previewers =
  /bot\b|crawl|spider|preview|scan|whatsapp|facebook|meta-external|telegram|slack|discord|skype|teams|viber|snap|line-poker|kakaotalk|micromessenger|zalo|google|office|outlook|mattermost|rocket\.chat|synapse|zulip|mastodon|embedly|iframely|vkshare|dalvik|okhttp|cfnetwork/i;

/** Whether a GET was made by something other than a person opening the address. */
export function isPreview(headers: IncomingHttpHeaders): boolean {
  const purpose = ["sec-purpose", "purpose", "x-purpose", "x-moz"].map((name) => headers[name]).join();
  return (
    /prefetch|prerender|preview/i.test(purpose) ||
    (headers["sec-fetch-dest"] ?? "document") !== "document" ||
    headers.range !== undefined ||
    previewers.test(headers["user-agent"] ?? "")
  );
}
