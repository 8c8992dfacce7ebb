// A service that keeps personal data of its own, and lets consentd say which partner gets which fields.
// Run `npm start`, then `node examples/contacts-service.js`. docs/client-library.md shows the calls to try.
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { Code } from "@connectrpc/connect";
import { createConsentdClient, DenialCause, Reason, releaseObject } from "consentd/client";

const { CONSENTD_URL = "http://127.0.0.1:8080", CONSENTD_DATA_DIR = ".consentd", PORT = "3000" } = process.env;

// The service's own database. These people are fictional.
const contact = (given, phone) => ({
  name: { given, family: "Example" },
  telecom: [{ system: "phone", value: phone }],
  address: [{ city: "Sampleton" }],
  caseNotes: "No consent names this field, so it never leaves.",
});
const contacts = new Map([
  ["D-1", contact("Ada", "+1-555-0101")],
  ["D-2", contact("Ben", "+1-555-0102")],
  ["D-3", contact("Cleo", "+1-555-0103")],
]);

// Only a controller may ask on a partner's behalf.
const clientId = "demo-registry-desk";
const clientSecret = JSON.parse(readFileSync(`${CONSENTD_DATA_DIR}/demo.json`, "utf8"))[clientId];
const scopes = ["access:check", "events:watch"];
const consentd = createConsentdClient({ url: CONSENTD_URL, clientId, clientSecret, scopes });

// A service with caches or sessions of its own would drop them in these two callbacks.
const decisions = consentd.openCache({
  onEvict: ({ event }) => console.log(`Evicted after the event at position ${event.position}`),
  onEvictAll: (cause) => console.log(`Evicted everything: ${cause}`),
});

async function answer({ method, url, headers }) {
  const { pathname, searchParams } = new URL(url, "http://localhost");
  const id = /^\/contacts\/([\w-]+)$/.exec(pathname)?.[1];
  if (method !== "GET" || !id) return [404, { error: "try GET /contacts/D-1" }];
  const accessToken = /^Bearer (\S+)$/i.exec(headers.authorization ?? "")?.[1];
  if (!accessToken) return [401, { error: "send your consentd token as a Bearer token" }];

  // Ask before looking, so that a partner without consent cannot tell who is on file.
  const access = await decisions.check({
    subject: `urn:example:demo|${id}`,
    resourceType: "individual",
    purpose: searchParams.get("purpose") ?? "",
    accessToken,
  });
  const released = releaseObject(access, contacts.get(id) ?? {}, { resourceType: "individual" });
  if (released) return [200, released];
  if (access.denialCause === DenialCause.TOKEN_NOT_LIVE) return [401, { error: "the token is not valid" }];
  if (access.reason === Reason.CLIENT_NOT_PERMITTED) return [403, { error: "your client may not ask this" }];
  return [403, { error: access.reason === Reason.REVOKED ? "consent was revoked" : "no consent" }];
}

const server = createServer(async (request, response) => {
  // No answer from consentd means no data.
  const [status, body] = await answer(request).catch((error) =>
    error.code === Code.InvalidArgument ? [400, { error: error.rawMessage }] : [503, { error: "try again later" }],
  );
  if (status === 401) response.setHeader("www-authenticate", "Bearer");
  response.writeHead(status, { "content-type": "application/json", "cache-control": "no-store" });
  response.end(`${JSON.stringify(body)}\n`);
});

await decisions.ready();
server.listen(Number(PORT), "127.0.0.1", () => console.log(`Listening on http://127.0.0.1:${server.address().port}`));

// Closing reports the last uses that were served from the cache.
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => server.close(() => consentd.close()));
