import { describeWithBrowser, expectAccessible, useBrowser } from "../support/browser.ts";
import { addController, addPerson, check, dayMs, giveConsent, inDays, permission } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";
import { enterConsole } from "./console-support.ts";
import { addNamed, ask, button, card, enter, link, sees } from "./portal-support.ts";

describeWithBrowser("on a shared phone and a bad network", () => {
  const server = useServer();
  const browser = useBrowser();
  let desk = null;
  let clinic = null;
  beforeAll(async () => {
    desk = await addController(server);
    clinic = await addNamed(server, "Sample Clinic");
  });
  const open = (person, path) => enter(browser, desk, person, path, { hasTouch: true });
  const consentsOf = async (person) => (await desk.listConsents({ subject: person.id })).consents ?? [];
  const lapsed = { givenTime: inDays(-100), expireTime: inDays(-10) };

  /** The server gets the page's next calls of an RPC, and the page gets no reply. */
  async function loseReplies(page, rpc, times) {
    const lose = async (route) => {
      await route.fetch();
      await route.abort();
    };
    await page.route(`**/${rpc}`, lose, { times });
  }

  async function endSession(page) {
    const [{ value }] = await page.context().cookies();
    await fetch(`${server.httpUrl}/auth/sign-out`, { method: "POST", headers: { authorization: `Bearer ${value}` } });
  }

  test("an answer whose reply is lost is sent again, and counts once", async () => {
    const person = await addPerson(server);
    const page = await open(person, `/portal?request=${(await ask(clinic, person)).id}`);
    await loseReplies(page, "AcceptConsentRequest", 1);
    await button(page, "Allow all").click();
    await sees(page, "You said yes");
    expect(await consentsOf(person)).toHaveLength(1);
  });

  test("a renewal goes by the server's clock, is unconfirmed while no reply comes, and counts once", async () => {
    const person = await addPerson(server);
    await giveConsent(server, person, clinic, lapsed);
    const page = await enter(browser, desk, person, "/portal/data", { timezoneId: "UTC" });
    await page.clock.setSystemTime(Date.now() + 3000 * dayMs);
    await link(page, "Consents").click();
    await button(page, "Renew").click();
    await sees(page, "will last until");
    await loseReplies(page, "RenewConsent", 3);
    await button(page, "Yes, renew").click();
    await sees(page, "We could not confirm");
    await expectAccessible(page, "unconfirmed");
    await button(page, "Yes, renew").click();
    await sees(page, "Your consent is renewed.");
    const [{ revision, expireTime }] = await consentsOf(person);
    expect([revision, Math.round((Date.parse(expireTime) - Date.now()) / dayMs)]).toEqual([2, 90]);
  });

  test("a withdrawal after the session's end is said not to be saved", async () => {
    const person = await addPerson(server);
    await giveConsent(server, person, clinic);
    const page = await open(person, "/portal/consents");
    await button(page, "Withdraw").click();
    await endSession(page);
    await button(page, "Yes, withdraw").click();
    await sees(page, "Your last change was not saved");
    expect(await page.locator(".notice.good").count()).toBe(0);
    await expectAccessible(page, "unsaved");
    expect(await check(clinic, person)).toMatchObject({ decision: "DECISION_ALLOW" });
  });

  test("an erasure whose reply is lost is reported only if it happened", async () => {
    const person = await addPerson(server);
    async function erase(inPlaceOfReply) {
      const page = await open(person, "/portal/forget");
      await page.getByLabel("I understand").check();
      await inPlaceOfReply(page);
      await button(page, "Erase my data").click();
      return page;
    }
    // To the page these two look alike: no reply, and then a session that has ended.
    const failed = await erase((page) =>
      page.route("**/EraseIndividual", (route) => endSession(page).then(() => route.abort()), { times: 1 }),
    );
    await sees(failed, "We could not confirm whether your data was erased");
    const askAbout = (page, { id }) => page.evaluate(`fetch("/auth/erasure?subject=${id}").then((r) => r.json())`);
    expect(await askAbout(failed, person)).toEqual({ confirmed: false });
    expect((await desk.getIndividual({ subject: person.subject })).individual.id).toBe(person.id);

    const done = await erase((page) => loseReplies(page, "EraseIndividual", 1));
    await sees(done, "Your data has been erased");
    await expectAccessible(done, "erased");
    expect(await failureOf(desk.getIndividual({ subject: person.subject }))).toMatchObject({ reason: "NOT_FOUND" });
    expect(await askAbout(done, await addPerson(server))).toEqual({ confirmed: false });
    expect(await (await fetch(`${server.httpUrl}/auth/erasure?subject=${person.id}`)).json()).toEqual({
      confirmed: false,
    });
    await link(done, "Finish").click();
    await sees(done, "Sign in to see your data");
  });

  /** Taps `first`, and then the same spot once `next` has been moved under it. The 600 ms are stretched, for a slow machine. */
  async function tapTwice(page, first, next, tap) {
    await first.hover();
    const { x, y, width, height } = await first.boundingBox();
    const spot = [x + width / 2, y + height / 2];
    await page.evaluate(() => {
      const { setTimeout: original } = window;
      window.setTimeout = (run, ms) => original(run, ms === 600 ? 60_000 : ms);
    });
    await tap(...spot);
    await next.evaluate((control, [left, top]) => {
      Object.assign(control.style, { position: "fixed", left: `${left - 20}px`, top: `${top - 20}px` });
      control.addEventListener("click", () => Object.assign(window, { wasTapped: true }));
    }, spot);
    await tap(...spot);
    return page.evaluate("window.wasTapped");
  }

  test("the second tap of a double tap reaches neither the portal's next screen nor the console's dialog", async () => {
    const person = await addPerson(server);
    await ask(clinic, person);
    const page = await open(person);
    const touch = (x, y) => page.touchscreen.tap(x, y);
    expect(await tapTwice(page, link(page, "Read and answer"), button(page, "Allow all"), touch)).toBeUndefined();
    expect(await page.locator("h1:focus").count()).toBe(1);

    await giveConsent(server, person, clinic);
    const staff = await enterConsole(browser, server, desk, `/people/${person.id}`);
    const submit = staff.locator("dialog [type=submit]");
    const click = (x, y) => staff.mouse.click(x, y);
    expect(await tapTwice(staff, button(staff, "Withdraw"), submit, click)).toBeUndefined();

    // The console's writes are retried, or said to be unconfirmed, as the portal's are.
    await loseReplies(staff, "RevokeConsent", 3);
    await submit.press("Enter");
    await sees(staff, "We could not confirm whether the change was saved");
    await loseReplies(staff, "RevokeConsent", 1);
    await submit.press("Enter");
    await staff.locator("dialog").waitFor({ state: "detached" });
    expect(await consentsOf(person)).toMatchObject([{ state: "CONSENT_STATE_REVOKED", revision: 2 }]);
  });

  test("ticks outlast a reload, but not a change of terms or the person's session", async () => {
    const person = await addPerson(server);
    const { id } = await ask(clinic, person);
    const page = await open(person, `/portal?request=${id}`);
    const name = page.getByLabel("Name", { exact: true });
    await name.check();
    await page.reload();
    expect(await name.isChecked()).toBe(true);

    await clinic.updateConsentRequest({ consentRequest: { id, permissions: [permission({ scope: "full" })] } });
    await page.reload();
    await sees(page, "your ticks were cleared");
    await expectAccessible(page, "ticks-cleared");
    expect(await page.getByRole("checkbox", { checked: true }).count()).toBe(0);

    await name.check();
    await button(page, "Sign out").click();
    await sees(page, "Sign in to see your data");
    expect(await page.evaluate("JSON.stringify(sessionStorage)")).not.toContain(id);
  });

  test("Renew and Erase are not offered where they would be refused, and a retry keeps the focus", async () => {
    const person = await addPerson(server);
    await giveConsent(server, person, clinic, lapsed);
    await desk.revokeConsent({ id: (await giveConsent(server, person, clinic)).id });
    await giveConsent(server, person, await addNamed(server, "Sample Pantry"), lapsed);
    const page = await enter(
      browser,
      await addController(server, { scopes: ["signin:issue"] }),
      person,
      "/portal/data",
    );
    await sees(page, "To be forgotten, ask the office");
    expect(await link(page, "See what would happen").count()).toBe(0);
    await expectAccessible(page, "cannot-erase");

    await page.route("**/ListConsents", (route) => route.abort(), { times: 1 });
    await link(page, "Consents").click();
    await button(page, "Try again").press("Enter");
    await sees(card(page, "Sample Clinic"), "This consent cannot be renewed");
    await button(card(page, "Sample Pantry"), "Renew").waitFor();
    expect(await button(page, "Renew").count()).toBe(1);
    expect(await page.locator("main :focus").count()).toBe(1);
    await expectAccessible(page, "cannot-renew");
    expect((await consentsOf(person)).map(({ revision }) => revision).sort()).toEqual([1, 1, 2]);
  });
});
