// A service that keeps personal data of its own, and lets consentd say which partner gets which fields.
// Run `npm start`, then `node examples/contacts-service.js`. docs/guards.md shows the calls to try.
import { readFileSync } from "node:fs";
// In a project of your own, import from "@consentd/client".
import { createConsentdClient, guardRoute } from "consentd/client";
import Fastify from "fastify";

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

const app = Fastify();
app.get(
  "/contacts/:id",
  guardRoute(decisions, {
    check: ({ params, query }) => ({
      subject: `urn:example:demo|${params.id}`,
      resourceType: "individual",
      purpose: query.purpose,
    }),
    // This runs only after an allow, and the guard sends only the allowed fields of what it returns.
    load: ({ params }) => contacts.get(params.id),
  }),
);
// Closing reports the last uses that were served from the cache.
app.addHook("onClose", () => consentd.close());

await decisions.ready();
console.log(`Listening on ${await app.listen({ port: Number(PORT), host: "127.0.0.1" })}`);
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => app.close());
