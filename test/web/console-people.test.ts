import { describeWithBrowser, expectAccessible, useBrowser } from "../support/browser.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  inDays,
  legalBasis,
  permission,
  restrict,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";
import { enterConsole, errorOf, field, item, region, rows } from "./console-support.ts";
import { addNamed, ask, button, link, sees } from "./portal-support.ts";

// A zone in which it is about noon, so that today stays today.
const hoursBehind = new Date().getUTCHours() - 12;
const timeZone = `Etc/GMT${hoursBehind < 0 ? "" : "+"}${hoursBehind}`;
const day = (days) => new Date(inDays(days)).toLocaleDateString("sv", { timeZone });

describeWithBrowser("the console's pages about people", () => {
  const server = useServer({ args: ["--time-zone", timeZone] });
  const browser = useBrowser();
  let desk = null;
  let clinic = null;
  beforeAll(async () => {
    desk = await addController(server);
    clinic = await addNamed(server, "Sample Clinic");
  });
  const open = (path, options = {}) => enterConsole(browser, server, desk, path, options);
  const tags = (within) => within.locator(".tags li").allInnerTexts();

  async function fillRecord(page) {
    await field(page, "Sample Clinic").check();
    await field(page, "Name").check();
    await field(page, "Service delivery").check();
    await field(page, "Method").selectOption("On paper");
  }

  test("a yes with no time does not outrank this morning's no, whatever the computer's clock says", async () => {
    const person = await addPerson(server);
    const morning = new Date(Date.now() - 4 * 3_600_000).toISOString();
    await giveConsent(server, person, clinic, { state: "CONSENT_STATE_REFUSED", givenTime: morning });
    // Options of its own, so that no other test inherits the clock.
    const page = await open(`/people/${person.id}/record`, { timezoneId: "Pacific/Auckland" });
    await page.clock.setFixedTime(inDays(-40));
    await page.reload();
    expect(await field(page, "Decided on").inputValue()).toBe(day(0));
    await fillRecord(page);
    await button(page, "Record the consent").click();
    expect(await errorOf(page, "Decided on")).toMatch(/refus/);

    await field(page, "Time of day").fill("11:00");
    await field(page, "First day").fill(day(-1));
    await page.keyboard.press("Enter");
    expect(await errorOf(page, "First day")).toBe("The first day cannot be before the day they decided.");
    expect((await check(clinic, person)).reason).toBe("REASON_REFUSED");
    await field(page, "First day").fill(day(0));
    await page.keyboard.press("Enter");
    await sees(page, "The consent is recorded.");
    expect((await check(clinic, person)).reason).toBe("REASON_CONSENT");
  });

  test("staff place a hold on a person's erasure, and release it", async () => {
    const { id } = await addPerson(server);
    const page = await open(`/people/${id}`);
    await button(page, "Hold erasure").click();
    await field(page, "Hold reference").fill("Audit <b>114</b>");
    await field(page, "Held through").fill(day(-1));
    await button(page, "Place the hold").click();
    expect(await errorOf(page, "Held through")).toBe("Choose today or a later day.");
    await field(page, "Held through").fill(day(0));
    await button(page, "Place the hold").click();
    await item(region(page, "Holds on erasure"), "Audit <b>114</b>").waitFor();
    await expectAccessible(page, "erasure-hold");
    await expect(desk.eraseIndividual({ subject: id })).rejects.toMatchObject({ reason: "ERASURE_HELD" });

    await button(page, "Release").click();
    await button(page, "Release the hold").click();
    await sees(page, "No hold keeps this person");
    expect((await desk.eraseIndividual({ subject: id })).subjectId).toBe(id);
  });

  test("a no with no time outranks a yes of its day, and an answer with none loses to today's withdrawal", async () => {
    const person = await addPerson(server);
    const page = await open(`/people/${person.id}/record`);
    await fillRecord(page);
    await field(page, "Answer").selectOption("They said no");
    await field(page, "Decided on").fill(day(-2));
    await button(page, "Record the refusal").click();
    await sees(page, "The refusal is recorded.");
    await expect(giveConsent(server, person, clinic, { givenTime: inDays(-2) })).rejects.toMatchObject({
      reason: "CONSENT_WITHDRAWN",
    });

    await ask(clinic, person);
    await desk.revokeConsent({ id: (await giveConsent(server, person, clinic)).id });
    await button(page, "Record their answer").click();
    await field(page, "Name").check();
    await field(page, "Method").selectOption("On paper");
    await button(page, "Record the answer").click();
    expect(await errorOf(page, "Decided on")).toMatch(/refus/);
  });

  test("a clerk places an opt-out, sees what it holds back and who can still read, and lifts it", async () => {
    const person = await addPerson(server);
    const ministry = await addPartner(server, { type: "government", ...legalBasis() });
    await giveConsent(server, person, clinic, { givenTime: inDays(-5) });
    const page = await open(`/people/${person.id}`);
    await button(page, "Place a restriction").click();
    // With no recipient ticked, the server would cover everyone.
    await button(page, "Place the restriction").click();
    await sees(page, "Tick at least one.");
    await field(page, "Recipients").selectOption("Everyone");
    await field(page, "Decided on").fill(day(-2));
    await field(page, "Evidence").fill("Form 12");
    await field(page, "Last day").fill(day(9));
    await expectAccessible(page);
    await button(page, "Place the restriction").click();
    await sees(region(page, "Consents"), "A restriction holds this consent back, so it gives no access.");
    expect(await region(page, "Consents").locator(".badge").allInnerTexts()).toEqual(["Held back"]);
    await sees(region(page, "Restrictions"), /On a legal basis, which only a block stops/);
    await expectAccessible(page);
    expect((await check(clinic, person)).reason).toBe("REASON_RESTRICTED");
    expect((await check(ministry, person)).reason).toBe("REASON_LEGAL_BASIS");
    const [placed] = (await desk.listRestrictions({ subject: person.id })).restrictions;
    const toLocal = (time) => new Date(time).toLocaleString("sv", { timeZone });
    expect([placed.givenTime, placed.expireTime].map(toLocal)).toEqual([`${day(-2)} 23:59:59`, `${day(10)} 00:00:00`]);

    await page.goto(`${server.httpUrl}/console/explain?person=${person.id}&client=${clinic.clientId}`);
    await sees(page, "Refused. A restriction stops it.");
    await sees(region(page, "Restrictions that stop it"), "Form 12");
    await sees(page, /lift the opt-out on their page/);
    await page.goBack();
    await button(page, "Lift").click();
    await field(page, "Why it is lifted").fill("They changed their mind");
    await button(page, "Lift the restriction").click();
    await sees(region(page, "Consents"), /^Active$/);
    expect((await check(clinic, person)).reason).toBe("REASON_CONSENT");
  });

  test("after a no, access goes on unless the clerk stops it; a yes that is held back says so", async () => {
    const person = await addPerson(server);
    await giveConsent(server, person, clinic, { givenTime: inDays(-5) });
    const page = await open(`/people/${person.id}/record`);
    await fillRecord(page);
    await field(page, "Answer").selectOption("They said no");
    await button(page, "Record the refusal").click();
    await sees(page.getByRole("dialog"), "By consent");
    await button(page, "Confirm").click();
    await sees(page, "This person has no opt-out and no block.");
    expect((await check(clinic, person)).reason).toBe("REASON_CONSENT");

    await ask(clinic, person);
    await button(page, "Record their answer").click();
    await field(page, "Answer").selectOption("They declined");
    await field(page, "Method").selectOption("On paper");
    await button(page, "Record the answer").click();
    await field(page, "Do they want this to stop?").selectOption("Yes: stop it for the purposes that they refused");
    await button(page, "Confirm").click();
    await sees(page, "These recipients can read none of their data.");
    expect((await check(clinic, person)).reason).toBe("REASON_RESTRICTED");
    expect((await desk.listRestrictions({ subject: person.id })).restrictions).toMatchObject([
      { organizationIds: [clinic.organizationId], purposes: ["service_delivery"], resourceTypes: ["individual"] },
    ]);

    const blocked = await addPerson(server);
    await restrict(desk, blocked, { kind: "RESTRICTION_KIND_DISPUTED" });
    await page.goto(`${server.httpUrl}/console/people/${blocked.id}/record`);
    await fillRecord(page);
    await button(page, "Record the consent").click();
    await sees(page, /^The consent is recorded\. A restriction holds back/);
  });

  test("a clerk compares a person with their duplicate, chooses which stays, and merges them", async () => {
    const [first, second] = [await addPerson(server), await addPerson(server, { name: { given: "Adah" } })];
    await giveConsent(server, first, clinic, { givenTime: inDays(-5) });
    await giveConsent(server, second, clinic, { state: "CONSENT_STATE_REFUSED" });
    const page = await open(`/people/${first.id}`);
    await link(page, "Merge with a duplicate").click();
    await field(page, "Person's exact identifier").fill(first.subject);
    await page.keyboard.press("Enter");
    expect(await errorOf(page, "Person's exact identifier")).toMatch(/same registration/);
    await field(page, "Person's exact identifier").fill(second.subject);
    await page.keyboard.press("Enter");
    await field(page, "Which one stays").selectOption(second.id);
    const stays = region(page, `Person ${second.id.slice(0, 8)}`);
    await sees(stays, "Adah");
    await sees(stays, "Stays");
    await sees(region(page, "What moves to the one that stays"), /Sample Clinic · /);
    await sees(page, "A merge cannot be undone.");
    await expectAccessible(page);
    await button(page, "Merge them").click();
    await sees(page, /then tick the box/);
    expect((await check(clinic, first)).reason).toBe("REASON_CONSENT");
    await field(page, "I have checked that these two are the same person").check();
    await button(page, "Merge them").click();
    await sees(page, "The two are merged.");
    await sees(region(page, "Consents"), /^Held back$/);
    expect(page.url()).toContain(second.id);
    expect((await check(clinic, first)).reason).toBe("REASON_RESTRICTED");
    await page.goto(`${server.httpUrl}/console/people/${first.id}`);
    await sees(page, /was merged into another/);
  });

  test("a partial approval shows what was left out, with each field once, and the focus stays on the page", async () => {
    const person = await addPerson(server);
    const permissions = ["name", "name,telecom"].map((fields) => permission({ scope: "", fields }));
    await ask(clinic, person, { permissions });
    const page = await open(`/people/${person.id}`);
    const requests = region(page, "Requests");
    await sees(requests, "Waiting");
    expect(await tags(requests)).toEqual(["Name", "Phone and email"]);
    await button(page, "Record their answer").click();
    await field(page, "Name").check();
    await field(page, "Method").selectOption("On paper");
    await button(page, "Record the answer").click();
    await sees(requests, "Approved in part");
    expect(await requests.locator("dt, .tags li").allInnerTexts()).toEqual([
      "Agreed to",
      "Name",
      "Not agreed to",
      "Phone and email",
    ]);
    await eventually(async () => expect(await page.locator("main :focus").count()).toBe(1));

    const whole = await ask(clinic, person, { permissions });
    await desk.acceptConsentRequest({ id: whole.id, etag: whole.etag });
    await sees(requests, /^Approved$/);
  });

  test("a renewed consent keeps its first evidence and guardian on show, in the clerk's language", async () => {
    const person = await addPerson(server);
    const delegate = {
      name: "Grace Example",
      relationship: "RELATIONSHIP_GUARDIAN",
      evidence: { reference: "Order 7" },
    };
    const first = { givenTime: inDays(-30), expireTime: inDays(5), evidence: { reference: "Form 1" }, delegate };
    const { id } = await giveConsent(server, person, clinic, first);
    await desk.renewConsent({ id, evidence: { reference: "Form 2" } });
    const { id: requestId, etag } = await ask(clinic, person);
    await desk.acceptConsentRequest({ id: requestId, etag, subset: { permissions: [permission()] } });

    const page = await open(`/people/${person.id}`, { locale: "fr-FR" });
    await page.getByText("Preuves et historique").last().click();
    await sees(page, "Grace Example · Tuteur légal · Order 7");
    expect(await page.locator("details[open]").innerText()).toMatch(
      /Décision d’origine.*Form 1.*Renouvellement.*Form 2/s,
    );
    await expectAccessible(page, "console-person-fr");
    await link(page, "Enregistrer un consentement").click();
    await sees(page, "Date de la décision");
    await expectAccessible(page, "console-record-fr");
  });

  test("expiring lists consents that have not started, and Renew is offered only where it can work", async () => {
    const [waiting, unwilling, willing] = await Promise.all([1, 2, 3].map(() => addPerson(server)));
    await giveConsent(server, waiting, clinic, { effectiveTime: inDays(1), expireTime: inDays(2) });
    await giveConsent(server, unwilling, clinic, { givenTime: inDays(-9), expireTime: inDays(3) });
    await giveConsent(server, unwilling, clinic, { state: "CONSENT_STATE_REFUSED" });
    await giveConsent(server, willing, clinic, { expireTime: inDays(4) });

    const page = await open("/expiring?span=7");
    await sees(rows(page).filter({ hasText: waiting.id.slice(0, 8) }), "Not started");
    const renewable = rows(page).filter({ has: button(page, "Renew") });
    expect([await rows(page).count(), await renewable.allInnerTexts()]).toEqual([
      3,
      [expect.stringContaining(willing.id.slice(0, 8))],
    ]);
    await link(page, `Person ${unwilling.id.slice(0, 8)}`).click();
    await button(item(page, "Active"), "Withdraw").waitFor();
    expect(await button(page, "Renew").count()).toBe(0);
  });
});
