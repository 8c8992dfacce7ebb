import { describeWithBrowser, expectAccessible, useBrowser } from "../support/browser.ts";
import { addController, addPerson, check, giveConsent, inDays } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { enterConsole, field, region, rows } from "./console-support.ts";
import { addNamed, ask, button, card, enter, link, sees } from "./portal-support.ts";

describeWithBrowser("delegation", () => {
  const server = useServer();
  const browser = useBrowser();
  let desk = null;
  let clinic = null;
  beforeAll(async () => {
    desk = await addController(server);
    clinic = await addNamed(server, "Sample Clinic");
  });
  /** Someone whose eighteenth birthday is about this many days away. */
  const addTurning18 = (days) => addPerson(server, { birthDate: inDays(days - 18 * 365.25).slice(0, 10) });
  const evidence = { description: "Birth certificate" };

  test("a clerk records a parent, who then acts for the child, named on every screen, until the clerk ends it", async () => {
    const [parent, child] = [await addPerson(server), await addTurning18(30)];
    await ask(clinic, child);
    const office = await enterConsole(browser, server, desk, `/people/${child.id}`);
    await button(office, "Add a delegate").click();
    await field(office, "The delegate's identifier").fill(parent.subject);
    await field(office, "The delegate's name").fill("Ada Example");
    await field(office, "This person's name").fill("Kit Example");
    await field(office, "Relationship").selectOption("Parent");
    await field(office, "Proof of authority").fill(evidence.description);
    await office.keyboard.press("Enter");
    await sees(region(office, "Delegations"), "In force");
    await expectAccessible(office, "console-delegation");
    await link(office, "Coming of age").click();
    await link(rows(office), "Kit Example").click();

    const page = await enter(browser, desk, parent);
    await button(page, "Act for Kit Example").click();
    await sees(page, "You are acting for Kit Example.");
    expect(await page.getByRole("navigation").getByRole("link").allInnerTexts()).toEqual(["Requests", "Consents"]);
    await link(page, "Read and answer").click();
    await button(page, "Allow all").click();
    await sees(page, "You said yes");
    expect((await check(clinic, child)).reason).toBe("REASON_CONSENT");
    expect((await check(clinic, parent)).reason).toBe("REASON_NO_CONSENT");

    await link(page, "Consents").click();
    await button(card(page, "Sample Clinic"), "Withdraw").click();
    await sees(page.getByRole("dialog"), "You are acting for Kit Example.");
    await expectAccessible(page, "portal-delegate");
    await page.keyboard.press("Escape");

    await button(region(office, "Delegations"), "End").click();
    await button(office, "End the delegation").click();
    await sees(office, "The delegation has ended.");
    await link(page, "Requests").click();
    await sees(page, "You can no longer act for this person.");
    await button(page, "Back to my own page").click();
    await link(page, "My data").waitFor();
  });

  test("the choice of whom to act for does not reach the next person in the same tab", async () => {
    const [parent, other, child] = [await addPerson(server), await addPerson(server), await addTurning18(900)];
    for (const { subject } of [parent, other]) {
      const delegation = { subject: child.id, delegate: subject, relationship: "RELATIONSHIP_PARENT", evidence };
      await desk.createDelegation({ delegation: { ...delegation, subjectName: "Kit" } });
    }
    const page = await enter(browser, desk, parent);
    await button(page, "Act for Kit").click();
    await sees(page, "You are acting for Kit.");
    await page.goto((await desk.createSignInLink({ subject: other.id })).url);
    await button(page, "Act for Kit").waitFor();
    expect(await page.evaluate(() => sessionStorage.length)).toBe(0);
  });

  test("a young adult withdraws what a parent gave, and ends an attorney's authority", async () => {
    const [young, attorney] = [await addTurning18(-10), await addPerson(server)];
    const delegate = { relationship: "RELATIONSHIP_PARENT", name: "Ada Example", evidence };
    await giveConsent(server, young, clinic, { delegate, givenTime: inDays(-100) });
    const sent = { subject: young.id, delegate: attorney.id, relationship: "RELATIONSHIP_ATTORNEY", evidence };
    const { id } = (await desk.createDelegation({ delegation: { ...sent, delegateName: "Bo Sample" } })).delegation;

    const page = await enter(browser, desk, young);
    await link(page, "Review what a parent agreed for you").click();
    await button(card(page, "Sample Clinic"), "Withdraw").click();
    await button(page, "Yes, withdraw").click();
    await button(card(page, "Bo Sample"), "End this").click();
    await button(page, "Yes, end it").click();
    await sees(page, "Bo Sample can no longer act for you.");
    await expectAccessible(page, "portal-care");
    expect((await check(clinic, young)).reason).toBe("REASON_REVOKED");
    expect((await desk.getDelegation({ id })).delegation.state).toBe("DELEGATION_STATE_ENDED");
  });
});
