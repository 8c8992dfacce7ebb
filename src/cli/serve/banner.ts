import type { DemoLinks } from "../demo/activity.ts";
import { demoPartner, demoSubject } from "../demo/data.ts";
import type { Demo } from "../demo/seed.ts";
import type { Node } from "./node.ts";

/** A short request in Connect's stream framing, as a format for printf. */
function framed(json: string): string {
  return [0, 0, 0, 0, json.length].map((byte) => `\\${byte.toString(8)}`).join("") + json;
}

/**
 * Commands that need only a POSIX shell and curl. Each reply is printed in one write, so that the watch cannot break
 * into it. The watch names its position, so that it hears the revocation even if that overtakes it. It reads with dd,
 * because line-based tools would hold a message back until the next one came.
 */
function commands(httpUrl: string, { partnerSecret, consentId, position }: Demo): string {
  const read = `call RegistryService/GetIndividual '{"subject": "${demoSubject}"}'`;
  const opening = String.raw`# Get a token, as a partner to which Ada Example has given her name but not her phone number
API=${httpUrl}
TOKEN=$(curl -sS $API/oauth/token -u ${demoPartner.id}:${partnerSecret} -d grant_type=client_credentials | sed 's/.*"access_token":"\([^"]*\)".*/\1/')
call() { printf '%s\n' "$(curl -sS $API/consentd.v1.$1 -H "Authorization: Bearer $TOKEN" -H 'Content-Type: application/json' -d "$2")"; }

# Check, then read
call ConsentService/CheckAccess '{"subject": "${demoSubject}", "resourceType": "individual", "requestedMask": "name,telecom"}'
${read}
`;
  if (!consentId)
    return `${opening}\n# Her consent has ended. To start afresh, stop the server and delete its data directory.\n`;
  return String.raw`${opening}
# Watch for ten seconds, in the background. On a stream, five bytes before each message give its length
unframe() { while set -- $(dd bs=1 count=5 2>/dev/null | od -An -tu1); [ $# = 5 ]; do printf '%s\n' "$(dd bs=1 count=$(($3 * 65536 + $4 * 256 + $5)) 2>/dev/null)"; done; }
printf '${framed(`{"afterPosition": "${position}"}`)}' | curl -sN -m 10 $API/consentd.v1.ConsentService/WatchEvents -H "Authorization: Bearer $TOKEN" -H 'Content-Type: application/connect+json' --data-binary @- | unframe &

# Revoke, see the event, and be refused
sleep 1; call ConsentService/RevokeConsent '{"id": "${consentId}"}'
${read}
`;
}

function signInLinks(links: DemoLinks | undefined): string[] {
  const lines = [];
  if (links?.portal) lines.push(`  Portal, as Ada Example  ${links.portal}`);
  if (links?.console) lines.push(`  Console, as a clerk     ${links.console}`);
  const heading = "Open these in a browser. Each works once, within 12 hours; every start prints new ones:";
  return lines.length > 0 ? [heading, "", ...lines, ""] : [];
}

/** What `serve` prints once it is ready. */
export function banner({ grpcAddress, httpUrl, adminFile, demo, demoLinks }: Node): string {
  const lines = ["consentd is ready", `  gRPC   ${grpcAddress}`, `  HTTP   ${httpUrl}`];
  if (adminFile) lines.push(`  Admin  ${adminFile}`);
  if (demo?.secretsFile) {
    lines.push(`  Demo   ${demo.secretsFile}`, "", ...signInLinks(demoLinks));
    lines.push("Paste these into another terminal:", "", commands(httpUrl, demo));
  }
  return lines.join("\n");
}
