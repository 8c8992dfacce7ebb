import { unique } from "../support/fixtures.ts";

/** The console, entered by a sign-in link for a new member of staff who acts under `client`. */
export async function enterConsole(browser, server, client, path = "", { scopes = [], ...options } = {}) {
  const request = { staffId: unique("clerk"), clientId: client.clientId, scopes, returnTo: `/console${path}` };
  const { url } = await server.admin.createStaffSignInLink(request);
  return browser.open(url, { viewport: { width: 1280, height: 800 }, ...options });
}

export const field = (within, label) => within.getByLabel(label, { exact: true });
export const region = (within, name) => within.getByRole("region", { name, exact: true });
export const group = (within, name) => within.getByRole("group", { name, exact: true });
export const item = (within, text) => within.getByRole("listitem").filter({ hasText: text });
export const rows = (within) => within.locator("tbody tr");

/** Waits for the error that is tied to a control, which must also have been given the focus. */
export async function errorOf(page, label) {
  const control = field(page, label).and(page.locator('[aria-invalid="true"]:focus'));
  const notes = await control.getAttribute("aria-describedby");
  return page.locator(`[id="${notes}"]`).getByRole("alert").innerText();
}

/** Keeps the page's next call of an RPC waiting. `sent` resolves once it is made, and `release` lets it go on. */
export async function holdNext(page, rpc) {
  const { promise: sent, resolve } = Promise.withResolvers();
  await page.route(`**/${rpc}`, (route) => resolve(route), { times: 1 });
  return { sent, release: async () => (await sent).continue(), fail: async () => (await sent).abort() };
}
