import { describeWithBrowser, expectAccessible, phone, useBrowser } from "../support/browser.ts";
import { addController, addPerson, giveConsent } from "../support/fixtures.ts";
import { authorizationUrl } from "../support/oauth.ts";
import { postForm, useServer } from "../support/server.ts";
import { enterConsole, holdNext } from "./console-support.ts";
import { addNamed, ask, button, enter, link, sees, useSite } from "./portal-support.ts";

const server = useServer();
const site = useSite();

describeWithBrowser("on a shared phone", () => {
  const browser = useBrowser();
  let [desk, clinic] = [null, null];
  beforeAll(async () => {
    desk = await addController(server);
    clinic = await addNamed(server, "Sample Clinic", { redirectUris: [`${site.origin}/back`] });
  });
  const addBoth = () => Promise.all(["Amina", "Baraka"].map((given) => addPerson(server, { name: { given } })));
  const linkFor = async ({ id }) => (await desk.createSignInLink({ subject: id })).url;
  /** Replaces the cookie as another tab would, but with no page that tells this one. */
  const signInUnseen = (page, url) => page.context().request.get(url, { maxRedirects: 0 });
  const authorize = (state) => authorizationUrl(server, clinic, { redirect_uri: `${site.origin}/back`, state });
  const pendingFor = async ({ id }) =>
    (await desk.listConsentRequests({ subject: id, state: "CONSENT_REQUEST_STATE_PENDING" })).consentRequests ?? [];

  test("a page erases and downloads for nobody but its person, and is cleared once another tab signs in", async () => {
    const [amina, baraka] = await addBoth();
    const page = await enter(browser, desk, amina, "/portal/forget");
    await page.getByRole("checkbox").check();
    await signInUnseen(page, await linkFor(baraka));
    await page.locator("button.danger").click();
    await sees(page, "Someone else has signed in");
    await expectAccessible(page, "replaced");
    expect(await page.innerText("body")).not.toMatch(/Amina|Baraka/);
    expect(await server.sql("select id from subjects where erase_time is not null")).toEqual([]);
    await link(page, "See who is signed in").click();
    await sees(page, "Baraka");

    await page.goto(`${server.httpUrl}/portal/data`);
    await sees(page.locator("aside"), "Baraka");
    await page.waitForLoadState("networkidle");
    await signInUnseen(page, await linkFor(amina));
    await page.getByRole("button", { name: "Download my data" }).click();
    await sees(page, "Someone else has signed in");
    await link(page, "See who is signed in").click();
    await sees(page, "Amina");

    const other = await page.context().newPage();
    await other.goto(await linkFor(baraka));
    await sees(page, "Someone else has signed in");
    await other.close();
  });

  test("the console neither acts as the next clerk nor signs them out", async () => {
    const person = await addPerson(server);
    const { id } = await giveConsent(server, person, clinic);
    // Without the stream, only the clerk's own act can find the session replaced.
    const scopes = ["consent:read", "consent:revoke"];
    const page = await enterConsole(browser, server, desk, `/people/${person.id}`, { ...phone, scopes });
    async function replaceWith(staffId) {
      const { url } = await server.admin.createStaffSignInLink({ staffId, clientId: desk.clientId, scopes });
      await signInUnseen(page, url);
    }
    await button(page, "Withdraw").click();
    await page.locator("dialog :is(textarea, input[type=text], input:not([type]))").first().fill("Asked at the desk.");
    await replaceWith("clerk-2");
    await page.locator('dialog button[type="submit"]').press("Enter");
    await sees(page, "Someone else has signed in");
    await sees(page, "Your last change was not saved");
    await expectAccessible(page, "console-replaced");
    expect((await desk.getConsent({ id })).consent.state).toBe("CONSENT_STATE_ACTIVE");
    await link(page, "See who is signed in").click();
    await sees(page, "clerk-2");

    await replaceWith("clerk-3");
    await button(page, "Sign out").click();
    await link(page, "See who is signed in").click();
    await sees(page, "clerk-3");
  });

  test.each([
    ["portal", 60, async () => enter(browser, desk, await addPerson(server), "/portal", { locale: "en-KE" })],
    ["console", 480, () => enterConsole(browser, server, desk, "", { ...phone, locale: "en-KE" })],
  ])("the %s warns and clears its screen, offline, after sleep, with a wrong clock", async (app, minutes, open) => {
    const page = await open();
    const setClock = (time) => page.clock.setFixedTime(Date.UTC(2001, 0, 1, 0, time));
    await setClock(0);
    await page.reload();
    await button(page, "Sign out").waitFor();
    await page.context().setOffline(true);
    // In sleep only the wall clock moves: no timer fires, and the steady clock stands still.
    await setClock(minutes - 4);
    await sees(page, "You will be signed out in 4 minutes");
    await expectAccessible(page, `${app}-warning`);
    await setClock(minutes + 1);
    await sees(page, "Your session has ended");
    await expectAccessible(page, `${app}-ended`);
    expect(await button(page, "Sign out").count()).toBe(0);
    // By the server it was the clock that jumped.
    await page.context().setOffline(false);
    await button(page, "Sign out").waitFor();
    await page.close();
  });

  test("a clock that is set forward hides the page only until the server answers, and loses nothing", async () => {
    const page = await enter(browser, desk, await addPerson(server), "/portal/forget", { locale: "en-KE" });
    await page.getByRole("checkbox").check();
    const asking = await holdNext(page, "auth/session");
    await page.clock.setFixedTime(Date.now() + 7_200_000);
    await asking.sent;
    await page.locator('html[style*="opacity: 0"]').waitFor();
    await asking.release();
    await page.locator('html:not([style*="opacity"])').waitFor();
    expect(await page.getByRole("checkbox").isChecked()).toBe(true);
    await page.close();
  });

  test("the next person is not led into what another left open", async () => {
    const [amina, baraka] = await addBoth();
    const { id } = await ask(clinic, amina);
    const page = await browser.open(`${server.httpUrl}/portal?request=${id}`, phone);
    await sees(page, "Sign in to see your data");
    await Promise.all([page.waitForResponse("**/GetConsentRequest"), page.goto(await linkFor(baraka))]);
    await sees(page, "Nobody is waiting");
    await button(page, "Sign out").click();
    await sees(page, "You are signed out");

    await page.goto(authorize("abandoned").url);
    await page.goto(await linkFor(baraka));
    await sees(page, "Did you start this?");
    await expectAccessible(page, "resume");
    await link(page, "No, it was not me").click();
    await sees(page, "Nobody is waiting");
    expect(await pendingFor(baraka)).toEqual([]);
  });

  test("signing out on the approval screen keeps the flow for the right person", async () => {
    const [amina, baraka] = await addBoth();
    const page = await enter(browser, desk, amina, "/portal", { origins: [site.origin] });
    const { url, verifier } = authorize("a b&c");
    await page.goto(url);
    await button(page, "Sign out").click();
    await sees(page, "An app is waiting for your answer");
    expect(await pendingFor(amina)).toEqual([]);
    await page.goto(await linkFor(baraka));
    await link(page, "Yes, continue").click();
    const [finish] = await Promise.all([page.waitForRequest("**/finish?*"), button(page, "Allow all").click()]);
    expect(new URL(finish.url()).searchParams.get("signed_in_as")).toBe(baraka.id);
    await page.waitForURL(`${site.origin}/back?*`);
    const { code, state } = Object.fromEntries(new URL(page.url()).searchParams);
    const form = {
      grant_type: "authorization_code",
      code,
      redirect_uri: `${site.origin}/back`,
      code_verifier: verifier,
    };
    const { body } = await postForm(server, "/oauth/token", clinic, form);
    expect([state, body.subject_id]).toEqual(["a b&c", baraka.id]);
  });

  test("a link's button works at the second tap, though the reply to the first was dropped", async () => {
    const [amina] = await addBoth();
    const url = await linkFor(amina);
    const page = await browser.open(url, { ...phone, userAgent: "WhatsApp" });
    async function dropReply(route) {
      await fetch(url, { method: "POST", body: route.request().postData(), redirect: "manual" });
      await route.fulfill({ status: 204 });
    }
    await page.route(url, dropReply, { times: 1 });
    await Promise.all([page.waitForResponse(url), button(page, "Sign in").click()]);
    await button(page, "Sign in").click();
    await sees(page, "Amina");

    await page.goto(`${server.httpUrl}/oauth/authorize?client_id=nobody`);
    await sees(page, "This app cannot ask for your data");
    await expectAccessible(page, "bad-app");
  });
});
