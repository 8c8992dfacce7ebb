import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { phone } from "../support/browser.ts";
import { addPartner, permission, unique } from "../support/fixtures.ts";

/** A partner's own web site, on another origin. It serves `site.script` at /app.js, and an empty page elsewhere. */
export function useSite() {
  const site = { origin: "", script: "" };
  const server = createServer((request, response) => {
    const isScript = request.url === "/app.js";
    response.setHeader("content-type", isScript ? "text/javascript" : "text/html");
    response.end(isScript ? site.script : '<!doctype html><title>Partner</title><script src="/app.js"></script>');
  });
  beforeAll(async () => {
    await once(server.listen(0, "127.0.0.1"), "listening");
    site.origin = `http://127.0.0.1:${server.address().port}`;
  });
  afterAll(() => server.close().closeAllConnections());
  return site;
}

export async function addNamed(server, displayName, { type = "ngo", ...fields } = {}) {
  const organizationId = unique("org");
  await server.admin.createOrganization({ organization: { id: organizationId, type, displayName } });
  return addPartner(server, { organizationId, ...fields });
}

export async function ask(partner, person, fields = {}) {
  const terms = { permissions: [permission({ scope: "contact" })], usageStatement: "To deliver parcels.", ...fields };
  return (await partner.createConsentRequest({ consentRequest: { subject: person.subject, ...terms } })).consentRequest;
}

/** The portal on a phone, entered by a sign-in link from `issuer`. */
export async function enter(browser, issuer, person, returnTo = "/portal", options = {}) {
  const { url } = await issuer.createSignInLink({ subject: person.id, returnTo });
  return browser.open(url, { ...phone, ...options });
}

export const button = (within, name) => within.getByRole("button", { name, exact: true });
export const link = (within, name) => within.getByRole("link", { name, exact: true });
export const sees = (within, text) => within.getByText(text).first().waitFor();
export const card = (within, name) => within.getByRole("article").filter({ hasText: name });

export async function downloadBy(page, control) {
  const [download] = await Promise.all([page.waitForEvent("download"), control.click()]);
  return JSON.parse(readFileSync(await download.path(), "utf8"));
}
