import { readFileSync } from "node:fs";
import { launch } from "../campaigns/helpers.ts";
import { describeWithBrowser, expectAccessible, phone, useBrowser } from "../support/browser.ts";
import { addController, addPerson, check } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { enterConsole, field, region } from "./console-support.ts";
import { addNamed, button, link, sees } from "./portal-support.ts";

describeWithBrowser("campaigns", () => {
  const server = useServer();
  const browser = useBrowser();

  test("a clerk gets the links, two people use one phone, and the clerk cancels", async () => {
    const [desk, partner] = [await addController(server), await addNamed(server, "Sample Kitchen")];
    const people = [await addPerson(server), await addPerson(server)];
    await launch(
      server,
      partner,
      people.map(({ id }) => id),
    );
    const office = await enterConsole(browser, server, desk, "/campaigns");
    await sees(office, "Requests made");
    await expectAccessible(office, "console-campaigns");
    await link(office, "School meals").click();
    await button(office, "Get the links").click();
    await field(office, "Phone number").check();
    const [download] = await Promise.all([office.waitForEvent("download"), button(office, "Download").click()]);
    const lines = readFileSync(await download.path(), "utf8").split("\r\n");
    const [first, second] = people.map(({ id }) => lines.find((line) => line.startsWith(id)).split(","));
    expect(first[4]).toBe("+1-555-0100");

    const page = await browser.open(first[2], phone);
    await sees(page, "To deliver <b>meals</b>");
    await expectAccessible(page, "answer");
    await field(page, "Name").check();
    // The answer arrives, and its reply is lost.
    await page.route("**/answer/submit", (route) => route.fetch().then(() => route.abort()), { times: 1 });
    await button(page, "Allow what I ticked").click();
    await sees(page, "could not confirm");
    await button(page, "Allow what I ticked").dblclick();
    await sees(page, "You said yes");
    expect((await check(partner, people[0])).allowedMask).toBe("name");
    await page.reload();
    await sees(page, "can no longer be used");
    await page.goto(second[2]);
    await sees(page, "Sample Kitchen asks");
    expect(await field(page, "Name").isChecked()).toBe(false);

    await button(office, "Cancel the campaign").click();
    await button(office, "Yes, cancel it").click();
    await office.getByText("Cancelled", { exact: true }).waitFor();
    expect(await region(office, "Answers").innerText()).toMatch(/Partly accepted\s+1\s+Declined\s+0\s+Unanswered\s+1/);
    await expectAccessible(office, "console-campaign");
    await button(page, "Allow all").click();
    await sees(page, "can no longer be used");
  });
});
