import { describeWithBrowser, expectAccessible, useBrowser } from "../support/browser.ts";
import { addController, addPerson, check, giveConsent } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { enterConsole, item, region, rows } from "./console-support.ts";
import { addNamed, button, card, enter, link, sees } from "./portal-support.ts";

describeWithBrowser("deletions", () => {
  const server = useServer({ args: ["--deletion-days", "30"] });
  const browser = useBrowser();

  test("a person withdraws and sees what each partner says, and a clerk sees who is overdue", async () => {
    const [desk, person] = [await addController(server), await addPerson(server)];
    const [clinic, lender] = [await addNamed(server, "Sample Clinic"), await addNamed(server, "Sample Loans")];
    const { id } = await giveConsent(server, person, lender);
    await giveConsent(server, person, clinic);
    for (const partner of [clinic, lender]) await check(partner, person);
    await desk.revokeConsent({ id });

    const page = await enter(browser, desk, person, "/portal/consents");
    await button(card(page, "Sample Clinic"), "Withdraw").click();
    await button(page, "Yes, withdraw").click();
    const copies = region(page, "Copies of your data");
    await sees(item(copies, "Sample Clinic"), "No answer yet");
    await sees(copies, "own word");

    const [owed] = (await clinic.listDeletions()).deletions;
    const ground = "RETENTION_GROUND_LEGAL_OBLIGATION";
    await clinic.answerDeletions({
      answers: [{ id: owed.id, state: "DELETION_STATE_DECLINED", ground, reference: "<b>Clinics Act</b>" }],
    });
    await server.sql("update deletions set due_time = now()");
    await page.reload();
    await sees(item(copies, "Sample Clinic"), "In its words: <b>Clinics Act</b>");
    await sees(item(copies, "Sample Loans"), "Overdue");
    await expectAccessible(page, "portal-deletions");
    await link(page, "Who looked").click();
    await sees(item(page, "Sample Clinic"), "Says that it keeps its copies, because a law requires it.");

    const office = await enterConsole(browser, server, desk, "/deletions");
    await sees(office, "own word");
    const overdue = rows(region(office, "Overdue"));
    await sees(overdue, "Sample Loans");
    expect(await overdue.count()).toBe(1);
    await expectAccessible(office, "console-deletions");
    await link(office, "Says it keeps it").click();
    await sees(office, "<b>Clinics Act</b>");
    await link(office, "Audit log").click();
    await sees(rows(office).filter({ hasText: "Says it keeps it" }), "Legal obligation");
  });
});
