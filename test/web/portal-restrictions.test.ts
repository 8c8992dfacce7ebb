import { describeWithBrowser, expectAccessible, phone, useBrowser } from "../support/browser.ts";
import { addController, addPerson, check, giveConsent, inDays, legalBasis, restrict } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { addNamed, ask, button, card, enter, link, sees, useSite } from "./portal-support.ts";

describeWithBrowser("restrictions in the portal", () => {
  const site = useSite();
  const server = useServer();
  const browser = useBrowser();
  let desk = null;
  let food = null;
  let shelter = null;
  let back = "";
  beforeAll(async () => {
    back = `${site.origin}/back`;
    desk = await addController(server);
    food = await addNamed(server, "Sample Food Aid", { redirectUris: [back] });
    shelter = await addNamed(server, "Sample Shelter");
    await addNamed(server, "Sample Tax Office", { type: "government", ...legalBasis() });
  });
  const stopOne = "Stop sharing with this organization";
  const reasons = (person) => Promise.all([food, shelter].map(async (one) => (await check(one, person)).reason));
  const [allowed, stopped] = ["REASON_CONSENT", "REASON_RESTRICTED"];
  const openRequest = async (person) => {
    const path = `/portal?${new URLSearchParams({ request: (await ask(food, person)).id, redirect_uri: back })}`;
    return enter(browser, desk, person, path, { origins: [site.origin] });
  };

  test("a person stops one organization of a type, or all, and undoes it then or later", async () => {
    const person = await addPerson(server);
    await giveConsent(server, person, food, { organizationTypes: ["ngo"] });
    const page = await enter(browser, desk, person, "/portal/consents");
    const dialog = page.getByRole("dialog");
    await button(page.getByRole("listitem").filter({ hasText: "Sample Food Aid" }), stopOne).click();
    await button(dialog, "Yes, stop").click();
    await sees(page, "They cannot read any of your data now.");
    await sees(page, "Partly stopped");
    expect(await reasons(person)).toEqual([stopped, allowed]);
    await expectAccessible(page, "stopped-one");

    // On a small phone the dialog is longer than the screen, and must open at its question.
    await page.setViewportSize({ width: 360, height: 420 });
    await button(page, "Stop all sharing").click();
    await sees(dialog, "Sample Tax Office");
    expect(await dialog.evaluate((one) => [one.scrollHeight > one.clientHeight, one.scrollTop].join())).toBe("true,0");
    await page.setViewportSize(phone.viewport);
    expect(await dialog.innerText()).not.toContain("Sample Shelter");
    await expectAccessible(page, "stop-all");
    await button(dialog, "Yes, stop").click();
    await sees(page, "Stopped: gives no access");
    expect(await reasons(person)).toEqual([stopped, stopped]);
    await button(page, "Undo").click();
    await sees(page, "This stop is lifted.");
    expect(await reasons(person)).toEqual([stopped, allowed]);

    await page.reload();
    await button(card(page, "Sample Food Aid"), "Share again").click();
    await button(dialog, "Yes, share again").click();
    await sees(page, "This stop is lifted.");
    expect(await reasons(person)).toEqual([allowed, allowed]);

    await link(page, "Who looked").click();
    for (const text of ["Sharing by consent was stopped.", "was lifted.", "had been stopped or blocked."])
      await sees(page.getByRole("listitem").filter({ hasText: "Sample Food Aid" }), text);
    await expectAccessible(page, "stop-history");
  });

  test("declining stops nothing by itself, and offers to", async () => {
    const person = await addPerson(server);
    await giveConsent(server, person, food, { organizationTypes: ["ngo"] });
    const page = await openRequest(person);
    await button(page, "Decline").click();
    await sees(page, "If you do nothing, it goes on as before.");
    expect(await reasons(person)).toEqual([allowed, allowed]);
    await expectAccessible(page, "stop-offer");
    await button(page, stopOne).click();
    await button(page, "Yes, stop").click();
    await sees(page, "They cannot read any of your data now.");
    expect(await reasons(person)).toEqual([stopped, allowed]);
  });

  test("a yes that a block holds back says so, as does a renewal, and the person cannot lift it", async () => {
    const person = await addPerson(server);
    await giveConsent(server, person, shelter, {
      givenTime: inDays(-300),
      effectiveTime: inDays(-300),
      expireTime: inDays(2),
    });
    await restrict(desk, person, { kind: "RESTRICTION_KIND_DISPUTED", organizationTypes: ["ngo"] });
    const page = await openRequest(person);
    await button(page, "Allow all").click();
    await sees(page, "This consent gives no access for now");
    await sees(page, "Some of your data is disputed.");
    await expectAccessible(page, "held-back");
    await link(page, "See this consent").click();
    await sees(page, "Stopped: gives no access");
    expect(await button(page, "Share again").count()).toBe(0);

    await link(page, "All consents").click();
    await button(card(page, "Sample Shelter"), "Renew").click();
    await button(page, "Yes, renew").click();
    await sees(page, "Your consent is renewed.");
    await sees(page, "This consent gives no access for now");
  });
});
