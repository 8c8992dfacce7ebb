import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { en } from "../../src/web/console/messages/en/index.ts";
import { es } from "../../src/web/console/messages/es/index.ts";
import { fr } from "../../src/web/console/messages/fr/index.ts";
import { tokensOf } from "../docs/pages.ts";
import { describeWithBrowser, expectAccessible, useBrowser } from "../support/browser.ts";
import { addController, addPerson, check, giveConsent, inDays, permission } from "../support/fixtures.ts";
import { postForm, useServer } from "../support/server.ts";
import { enterConsole, errorOf, field, group, holdNext, rows } from "./console-support.ts";
import { addNamed, ask, button, link, sees } from "./portal-support.ts";

/** Every text in some messages. A function gives the texts in its source, without what it fills in. */
function textsIn(messages) {
  if (typeof messages === "string") return [messages];
  if (typeof messages === "object") return Object.values(messages).flatMap(textsIn);
  return [/`(.*?)`/gs, /"(.*?)"/g]
    .flatMap((literal) => [...String(messages).matchAll(literal)])
    .map(([, text]) => text.replace(/\$\{.*?\}/g, " "));
}

/** Ids, scopes and addresses are no words. */
const wordsIn = (text) =>
  text
    .replace(/\S*(\d|\w[:|/_]\w)\S*/g, " ")
    .toLowerCase()
    .match(/\p{L}+/gu)
    ?.filter((word) => !/^[a-f]{8}$/.test(word)) ?? [];

const frenchDates = Array.from({ length: 12 }, (_, i) => [
  new Date(2030, i).toLocaleDateString("fr", { month: "short" }),
  new Intl.RelativeTimeFormat("fr", { numeric: "auto" }).format(i, "day"),
]).flat();

/** Runs in the page. The language switch names each language in its own words. */
function shownTexts() {
  const elements = [...document.querySelectorAll("#app :not(code, option[lang])")];
  return [
    document.title,
    ...elements.flatMap((element) => [
      ...[...element.childNodes].filter(({ nodeType }) => nodeType === Node.TEXT_NODE).map(({ data }) => data),
      ...["aria-label", "placeholder", "title"].map((name) => element.getAttribute(name) ?? ""),
    ]),
  ];
}

const desktop = { viewport: { width: 1280, height: 800 } };

describeWithBrowser("all the console's pages", () => {
  const server = useServer();
  const browser = useBrowser();
  let desk = null;
  let clinic = null;
  beforeAll(async () => {
    desk = await addController(server, { displayName: "Accueil" });
    clinic = await addNamed(server, "Clinique Exemple", { displayName: "Guichet" });
  });
  const askForToken = (credentials) =>
    postForm(server, "/oauth/token", credentials, { grant_type: "client_credentials" });

  test("the manual's first link can use every page but the administrator's", async () => {
    const person = await addPerson(server, { name: { given: "Firstlink" } });
    await giveConsent(server, person, clinic, { expireTime: inDays(2) });
    const { text } = tokensOf("docs/portal-and-console.md", "code").find(({ text }) => text.includes("StaffSignIn"));
    const { stdout } = await promisify(execFile)("sh", ["-ec", text.replace("localhost:8080", server.httpUrl)], {
      env: { PATH: process.env.PATH, TOKEN: server.admin.token },
    });
    const page = await browser.open(/"url":"(.*?)"/.exec(stdout)[1], desktop);
    const refused = [];
    page.on("response", (reply) => reply.ok() || refused.push(reply.url()));
    const go = async (name, expected) => {
      await link(page, name).first().click();
      await sees(page, expected);
      expect(await page.getByText("does not let you").allInnerTexts()).toEqual([]);
    };
    await field(page, "Name").fill("Firstlink");
    await page.keyboard.press("Enter");
    await go("Firstlink", "Clinique Exemple");
    await go("Merge with a duplicate", /^Compare$/);
    await go(`Person ${person.id.slice(0, 8)}`, "Clinique Exemple");
    await go("Record a consent", "Record the consent");
    await go("Expiring", person.id.slice(0, 8));
    await go("Why refused?", /^Explain$/);
    await go("Activity", /^Live$/);
    await go("Audit log", "Consent given");
    await rows(page).first().waitFor();
    expect(refused).toEqual([]);
    await link(page, "Organizations").click();
    await sees(page, "It takes the admin scope");
  });

  test("what is shown once outlasts Back, links, Escape, a reload and closing the tab, from when it is asked for", async () => {
    const { organizationId, clientId } = await addNamed(server, "Banque Exemple");
    const page = await enterConsole(browser, server, desk, "/organizations");
    async function take(action, rpc, label) {
      const address = page.url();
      async function tryToLeave() {
        await page.evaluate(`new Promise((resolve) => { onpopstate = () => resolve(); history.back(); })`);
        await page.getByText("Audit log", { exact: true }).dispatchEvent("click");
        for (const leave of [() => page.evaluate("location.reload()"), () => page.close({ runBeforeUnload: true })]) {
          await Promise.all([page.waitForEvent("dialog").then((dialog) => dialog.dismiss()), leave()]);
        }
        expect(page.url()).toBe(address);
      }
      const call = await holdNext(page, rpc);
      await button(page, action).click();
      await call.sent;
      await tryToLeave();
      await call.release();
      const value = await field(page, label).inputValue();
      for (let presses = 0; presses < 3; presses++) await page.keyboard.press("Escape");
      await tryToLeave();
      expect(await field(page, label).inputValue()).toBe(value);
      await button(page, "Done").click();
      return value;
    }

    await link(page, "Banque Exemple").click();
    await button(page, "Rotate secret").click();
    const lost = await holdNext(page, "RotateClientSecret");
    await button(page, "Rotate the secret").click();
    await lost.fail();
    await sees(page, "may have been replaced by one that nobody has");
    const rotated = await take("Rotate the secret", "RotateClientSecret", "Client secret");
    expect((await askForToken({ clientId, clientSecret: rotated })).status).toBe(200);

    await link(page, "New client").click();
    await field(page, "Name").fill("Caisse");
    await field(page, "Id").fill("caisse");
    const created = await take("Create the client", "CreateClient", "Client secret");
    expect((await askForToken({ clientId: "caisse", clientSecret: created })).status).toBe(200);
    await page.waitForURL(`**/organizations/${organizationId}`);

    await link(page, "People").click();
    await field(page, "Exact identifier").fill((await addPerson(server)).subject);
    await page.keyboard.press("Enter");
    await button(page, "Issue a sign-in link").click();
    expect(await take("Issue the link", "CreateSignInLink", "Sign-in link")).toContain(server.httpUrl);
    await page.goBack();
    await sees(page, "Find a person");
  });

  test("an organization's email and postal address are entered when it is created, and can be changed", async () => {
    const page = await enterConsole(browser, server, desk, "/organizations");
    const stored = async () => (await desk.getOrganization({ id: "ecole" })).organization;
    await button(page, "New organization").click();
    await field(page, "Name").fill("École Exemple");
    await field(page, "Id").fill("ecole");
    await field(page, "Type").selectOption("Government agencies");
    await field(page, "Postal address").fill("1 rue Exemple\nExempleville");
    await field(page, "Email").fill("nobody");
    await page.keyboard.press("Enter");
    expect(await errorOf(page, "Email")).toBe("This must be an email address.");
    await field(page, "Email").fill("bureau@example.org");
    await page.keyboard.press("Enter");
    await button(page, "Edit details").click();
    expect(await stored()).toMatchObject({ email: "bureau@example.org", postalAddress: "1 rue Exemple\nExempleville" });
    await field(page, "Email").fill("accueil@example.org");
    await expectAccessible(page, "console-edit-organization");
    await page.keyboard.press("Enter");
    await sees(page.locator("dl"), "accueil@example.org");
    expect(await stored()).toMatchObject({ type: "government", postalAddress: "1 rue Exemple\nExempleville" });
  });

  test("the focus stays near a control that goes away, in a form and after a dialog", async () => {
    const person = await addPerson(server);
    await giveConsent(server, person, clinic);
    const page = await enterConsole(browser, server, desk, `/people/${person.id}`);
    await button(page, "Withdraw").press("Enter");
    await button(page.getByRole("dialog"), "Withdraw").press("Enter");
    await sees(page, /^Withdrawn$/);
    await page.locator("main :focus").waitFor();

    await link(page, "Record a consent").press("Enter");
    await button(page, "Add a permission").press("Enter");
    await button(page, "Remove permission 2").press("Enter");
    await page.locator("form :focus").waitFor();
  });

  test("in French, no page, dialog or error has a word that is not in the French messages", async () => {
    const person = await addPerson(server, { name: { given: "Aminata", family: "Exemple" } });
    await giveConsent(server, person, clinic, {
      expireTime: inDays(3),
      permissions: [permission({ scope: "contact" })],
    });
    await ask(clinic, person, { usageStatement: "Exemple" });
    await check(clinic, person, { requestedMask: "name,photo" });
    const stranger = await addPerson(server);
    await check(clinic, stranger);
    const page = await enterConsole(browser, server, desk);
    await field(page, "Language").selectOption("Français");
    await sees(page, fr.people.find.title);
    await page.reload();

    const { organizations, clients } = await desk.getDirectory({ pageSize: 1000 });
    const entered = [...organizations, ...clients].flatMap(({ id, displayName }) => [id, displayName]);
    const known = new Set(
      [...textsIn(fr), ...entered, ...frenchDates, "Aminata Exemple consentd UTC"].flatMap(wordsIn),
    );
    const foreign = new Set();
    async function read(expected, screenshot = undefined) {
      await sees(page, expected);
      await page.locator(".loading").first().waitFor({ state: "detached" });
      for (const text of await page.evaluate(shownTexts)) {
        for (const word of wordsIn(text)) if (!known.has(word)) foreign.add(`${word}: ${text}`);
      }
      if (screenshot) await expectAccessible(page, `console-french-${screenshot}`);
    }
    async function follow(name, expected, screenshot = undefined) {
      await link(page, name).first().click();
      await read(expected, screenshot);
    }
    async function peek(name) {
      await button(page, name).first().click();
      await page.getByRole("dialog").waitFor();
      await read(fr.cancel);
      await page.keyboard.press("Escape");
    }
    const { people, audit, partners, sections } = fr;

    await field(page, people.find.exactIdentifier).fill("urn:example:id|0");
    await page.keyboard.press("Enter");
    await read(fr.problems.byRule.nobody);
    expect(await page.locator("html").getAttribute("lang")).toBe("fr");
    await field(page, people.person.name).fill("Aminata");
    await page.keyboard.press("Enter");
    await read("Aminata Exemple");
    await follow("Aminata Exemple", people.request.recordAnswer);
    await page.getByText(people.card.history).click();
    await read(people.card.inError, "person");
    for (const name of [people.renew.submit, people.withdraw.submit, people.card.inError]) await peek(name);
    for (const name of [people.request.recordAnswer, people.person.issueLink]) await peek(name);
    await follow(people.record.title, people.record.lead);
    await field(page, people.provenance.delegated).check();
    await read(people.provenance.authority);
    await follow(sections.expiring, person.id.slice(0, 8));
    await follow(sections.activity, audit.live.states.live);
    await button(page, audit.verify.start).click();
    await read(audit.verify.passed);
    await follow(sections.log, audit.entry.why, "log");
    await page.getByText(audit.entry.why).first().click();
    await read(audit.explain.remedy);
    await follow(sections.organizations, partners.organization.lead);
    await peek(partners.organization.add);
    await follow("Clinique Exemple", partners.secret.action, "organization");
    for (const name of [partners.organization.edit, partners.secret.action, partners.disable.action]) await peek(name);
    await follow(partners.client.add, partners.client.create);
    await button(page, fr.permissions.add).click();
    await field(group(page, partners.client.identity), partners.name).fill("Exemple");
    await field(page, partners.id).fill("admin");
    await page.keyboard.press("Enter");
    await read(fr.problems.byReason.ALREADY_EXISTS);
    await page.goto(`${server.httpUrl}/console/0`);
    await read(fr.shell.missing);
    await button(page, fr.signOut).click();
    await read(fr.signedOut.title, "signed-out");
    expect([...foreign]).toEqual([]);
  });
});

test.each([
  ["French", fr],
  ["Spanish", es],
])("no phrase is left in English in the console's %s messages", (_name, messages) => {
  const english = new Set(textsIn(en).filter((text) => wordsIn(text).length > 1));
  expect(textsIn(messages).filter((text) => english.has(text))).toEqual([]);
});
