import type { Demo } from "./demo.ts";
import { demoPartner, demoSubject } from "./demo-data.ts";
import type { Node } from "./node.ts";

/** Commands that need only a POSIX shell and curl. */
function commands(httpUrl: string, { partnerSecret, consentId }: Demo): string {
  const read = `call RegistryService/GetIndividual '{"subject": "${demoSubject}"}'`;
  const opening = String.raw`# Get a token, as a partner to which Ada Example has given her name but not her phone number
API=${httpUrl}
TOKEN=$(curl -s $API/oauth/token -u ${demoPartner.id}:${partnerSecret} -d grant_type=client_credentials | sed 's/.*"access_token":"\([^"]*\)".*/\1/')
call() { curl -s $API/consentd.v1.$1 -H "Authorization: Bearer $TOKEN" -H 'Content-Type: application/json' -d "$2"; echo; }

# Check, then read
call ConsentService/CheckAccess '{"subject": "${demoSubject}", "resourceType": "individual", "requestedMask": "name,telecom"}'
${read}
`;
  if (!consentId)
    return `${opening}\n# Her consent has ended. To start afresh, stop the server and delete its data directory.\n`;
  return String.raw`${opening}
# Watch for ten seconds, in the background. The five bytes before the request are the framing of a stream
printf '\0\0\0\0\2{}' | curl -sN -m 10 $API/consentd.v1.ConsentService/WatchEvents -H "Authorization: Bearer $TOKEN" -H 'Content-Type: application/connect+json' --data-binary @- -o - -w '\n' &

# Revoke, see the event, and be refused
sleep 1; call ConsentService/RevokeConsent '{"id": "${consentId}"}'
${read}
`;
}

/** What `serve` prints once it is ready. */
export function banner({ grpcAddress, httpUrl, adminFile, demo }: Node): string {
  const lines = ["consentd is ready", `  gRPC   ${grpcAddress}`, `  HTTP   ${httpUrl}`];
  if (adminFile) lines.push(`  Admin  ${adminFile}`);
  if (demo?.secretsFile)
    lines.push(`  Demo   ${demo.secretsFile}`, "", "Paste these into another terminal:", "", commands(httpUrl, demo));
  return lines.join("\n");
}
