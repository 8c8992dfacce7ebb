import { describeWithBrowser, expectAccessible, phone, tabTo, useBrowser } from "../support/browser.ts";
import { addController, addPerson, check, giveConsent, inDays, permission } from "../support/fixtures.ts";
import { startProxy } from "../support/proxy.ts";
import { postForm, useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";
import { enterConsole, errorOf, field, group, holdNext, item, region, rows } from "./console-support.ts";
import { addNamed, ask, button, enter, link, sees } from "./portal-support.ts";

const markup = "<img src=x onerror=alert(1)>";
const clerk = ["registry:read", "consent:read", "consent:create", "consent:revoke", "signin:issue"];

describeWithBrowser("the console", () => {
  // Three hours ahead of the browser, all year.
  const server = useServer({ args: ["--time-zone", "Africa/Nairobi"] });
  const browser = useBrowser();
  let desk = null;
  let clinic = null;
  beforeAll(async () => {
    desk = await addController(server, { displayName: "Front desk" });
    clinic = await addNamed(server, "Sample Clinic", { displayName: "Clinic app" });
  });
  const open = (path = "", options = {}) => enterConsole(browser, server, desk, path, options);
  const consentsOf = async ({ id }) => (await desk.listConsents({ subject: id })).consents;

  test("a partner asks, the person approves a part, the partner reads just that, and a withdrawal shows live", async () => {
    const person = await addPerson(server);
    const staff = await open("/activity");
    const shows = (event) =>
      staff
        .getByRole("log")
        .locator("p")
        .filter({ hasText: event })
        .filter({ hasText: person.id.slice(0, 8) })
        .waitFor();
    await sees(staff, /^Live$/);
    await sees(staff, "No decisions were made");

    await ask(clinic, person, { permissions: [permission({ scope: "", fields: "name,birthDate,telecom" })] });
    await shows("Request made");
    const portal = await enter(browser, desk, person);
    await link(portal, "Read and answer").click();
    for (const label of ["Name", "Date of birth"]) await portal.getByLabel(label).check();
    await button(portal, "Allow what I ticked").click();
    await shows("Request approved");
    const { individual } = await clinic.getIndividual({ subject: person.subject });
    expect(Object.keys(individual).sort()).toEqual(["birthDate", "etag", "id", "name"]);

    await link(portal, "See this consent").click();
    await button(portal, "Withdraw").click();
    await button(portal, "Yes, withdraw").click();
    await shows("Consent withdrawn");
    await expect(clinic.getIndividual({ subject: person.subject })).rejects.toMatchObject({
      reason: "CONSENT_REQUIRED",
    });

    await link(staff, "Hour").click();
    await button(staff, "Verify the ledger").click();
    await sees(staff, "The ledger verifies.");
    const [{ clients }] = (await desk.countDecisions({ startTime: inDays(-1) })).buckets;
    await staff.getByRole("img", { name: /^Decisions over time/ }).waitFor();
    expect(await staff.locator(".totals dd").allInnerTexts()).toEqual([clients.allowCount, "0", "1"]);
    await expectAccessible(staff, "console-activity");
  });

  test("by keyboard alone, a clerk without admin finds a person, records a consent and withdraws it", async () => {
    const person = await addPerson(server, { name: { given: "Zenobia", family: markup } });
    const page = await open("", { scopes: clerk });
    const type = async (label, text) => {
      await tabTo(page, field(page, label), "Shift");
      await page.keyboard.type(text);
    };
    const slow = await holdNext(page, "SearchIndividuals");
    await type("Name", "zeno");
    await page.keyboard.type("x\n");
    await slow.sent;
    await page.keyboard.press("Backspace");
    await page.keyboard.press("Enter");
    await link(page, `Zenobia ${markup}`).waitFor();
    await expectAccessible(page, "console-find");
    await tabTo(page, link(page, `Zenobia ${markup}`));
    await sees(page, "This person has given no consent");
    expect([page.url(), await page.title()]).toEqual([
      `${server.httpUrl}/console/people/${person.id}`,
      "Person · consentd",
    ]);
    await page.goBack();
    await tabTo(page, link(page, `Zenobia ${markup}`));

    await tabTo(page, link(page, "Record a consent"));
    await tabTo(page, field(page, "Sample Clinic"), "Space");
    await type("Scope", "b");
    await tabTo(page, field(page, "Address"), "Space");
    await type("Method", "On p");
    await type("Evidence", "Signed form\n");
    await sees(group(page, "Purposes"), "This needs at least one purpose");
    await tabTo(page, field(page, "Service delivery"), "Space");
    await tabTo(page, field(page, "Someone else decided for them"), "Space");
    await type("Delegate's name", markup);
    await type("Relationship", "L");
    await type("Proof of authority", "Court order");
    await type("For whom, as written on the form", "Kito");
    await field(page, "Last day").fill("2001-01-01");
    await tabTo(page, button(page, "Record the consent"));
    expect(await errorOf(page, "Last day")).toMatch(/^This must be after the start/);
    await expectAccessible(page, "console-record");
    await field(page, "Last day").fill("2099-06-30");
    await page.keyboard.press("Enter");
    await sees(page, "The consent is recorded.");
    expect(await consentsOf(person)).toMatchObject([
      {
        organizationIds: [clinic.organizationId],
        permissions: [{ scope: "basic", fields: "address", purposes: ["service_delivery"] }],
        expireTime: "2099-06-30T21:00:00Z",
        collectionMethod: "COLLECTION_METHOD_WRITTEN",
        evidence: { description: "Signed form" },
        delegate: {
          subjectName: "Kito",
          name: markup,
          relationship: "RELATIONSHIP_GUARDIAN",
          evidence: { description: "Court order" },
        },
        creator: { staffId: expect.stringMatching(/^clerk/) },
      },
    ]);

    await giveConsent(server, person, clinic, { organizationTypes: ["ngo"] });
    await tabTo(page, button(item(page, "Sample Clinic"), "Withdraw"));
    await page.keyboard.press("Escape");
    await page.locator("dialog").waitFor({ state: "detached" });
    await page.keyboard.press("Enter"); // The focus is back on the button.
    await type("Reason", "Moved away\n");
    await sees(page.getByRole("dialog"), "Non-governmental organizations (all)");
    await expectAccessible(page, "console-remaining");
    await tabTo(page, button(page, "Close"));
    await tabTo(page, item(page, "Withdrawn").getByText("Evidence and history"));
    await sees(page, `${markup} · Legal guardian`);
    await sees(page, /by staff clerk-\d+: Moved away/);
    await expectAccessible(page, "console-person");
    expect((await consentsOf(person)).map(({ state }) => state)).toEqual([
      "CONSENT_STATE_ACTIVE",
      "CONSENT_STATE_REVOKED",
    ]);
  });

  test("with no legal basis no name arrives, but staff work by identifier: an answer, a mistake and a link", async () => {
    const person = await addPerson(server, { name: { given: "Quillfeather" } });
    const bare = await addController(server, { legalBasis: "LEGAL_BASIS_CONSENT", permissions: [] });
    await giveConsent(server, person, clinic, { expireTime: inDays(2) });
    const page = await enterConsole(browser, server, bare);
    const replies = [];
    page.on("response", (reply) => reply.url().includes("RegistryService") && replies.push(reply.text()));
    await sees(page, "has no legal basis");
    await field(page, "Name").fill("Quill");
    await button(page, "Search").click();
    await sees(page, "Nobody whom you may see");
    await field(page, "Exact identifier").fill("urn:example:id|nobody");
    await button(page, "Open").click();
    expect(await errorOf(page, "Exact identifier")).toBe("Nobody is registered under this identifier.");
    await expectAccessible(page, "console-no-basis");

    await link(page, "Expiring").click();
    await button(page, "Show names").click();
    await sees(page, "Some have no name that you may read");
    await page.goBack();
    await field(page, "Exact identifier").fill(person.subject);
    await button(page, "Open").click();
    await sees(page, "Hidden: you have no legal basis");
    await page.getByText("Evidence and history").click();
    await button(page, "Recorded in error?").click();
    await field(page, "What the mistake was").fill("Wrong person");
    await button(page, "Mark as an error").click();
    await sees(page, /^Recorded in error$/);

    await ask(clinic, person, {
      permissions: [permission({ scope: "", fields: "name,telecom" })],
      usageStatement: markup,
    });
    await sees(page, markup);
    await button(page, "Record their answer").click();
    await field(page, "Name").check();
    await field(page, "Method").selectOption("On paper");
    await expectAccessible(page, "console-answer");
    await button(page, "Record the answer").click();
    await sees(page, "Approved in part");
    expect((await check(clinic, person)).allowedMask).toBe("name");

    await button(page, "Issue a sign-in link").click();
    await button(page, "Issue the link").click();
    const url = await field(page, "Sign-in link").inputValue();
    await expectAccessible(page, "console-link");
    expect((await fetch(url, { redirect: "manual" })).headers.get("set-cookie")).toMatch(/consentd_subject=cdt_/);
    const bodies = await Promise.all(replies);
    expect(bodies).toHaveLength(5); // The search, the names, the search again after Back, the person and their holds.
    expect(bodies.join()).not.toContain("Quillfeather");
  });

  test("a person's page catches up when its stream opens, keeps its length, and takes an answer from the day of asking", async () => {
    const person = await addPerson(server);
    // For another purpose, so that its withdrawal does not make the answer late paperwork.
    const oldest = await giveConsent(server, person, clinic, { permissions: [permission({ purposes: ["research"] })] });
    await Promise.all(Array.from({ length: 20 }, () => giveConsent(server, person, clinic)));
    const { id } = await ask(clinic, person);
    const day = inDays(-3).slice(0, 10);
    const asked = `${day}T09:00:00Z`;
    await server.sql(`update consent_requests set body = body || '{"updateTime": "${asked}"}' where id = '${id}'`);

    const page = await open();
    const stream = await holdNext(page, "WatchEvents");
    await field(page, "Exact identifier").fill(person.id);
    await page.keyboard.press("Enter");
    await sees(page, "Show more");
    const stale = await holdNext(page, "ListConsents");
    await page.getByText("Show more").click();
    await stale.sent;
    await desk.revokeConsent({ id: oldest.id });
    await stream.release();
    await sees(page, "· withdrawn on");

    await page.getByText("Record their answer").click();
    await field(page, "Name").check();
    await field(page, "Method").selectOption("On paper");
    await field(page, "Decided on").fill(day);
    await page.keyboard.press("Enter");
    await sees(page, "Their answer is recorded.");
    expect((await consentsOf(person))[0]).toMatchObject({ consentRequestId: id, givenTime: asked });
  });

  test("a refusal is recorded under an agreement; paperwork from before it, or for other terms, is turned away", async () => {
    const person = await addPerson(server);
    const { policy } = await server.admin.createPolicy({
      policy: { displayName: "Privacy", url: "https://example.org/privacy" },
    });
    const terms = {
      purpose: "Check-ups",
      policyId: policy.id,
      organizationIds: [clinic.organizationId],
      permissions: [permission()],
    };
    const { agreement } = await server.admin.createAgreement({ agreement: terms });
    const page = await open(`/people/${person.id}/record`);
    const fill = async () => {
      await field(page, "Agreement").selectOption("Check-ups");
      await field(page, "Method").selectOption("On paper");
    };
    await fill();
    await field(page, "Answer").selectOption("They said no");
    const late = await holdNext(page, "CreateConsent");
    await button(page, "Record the refusal").click();
    await page.locator(`a[href$="${person.id}"]`).first().click();
    await sees(page, "Issue a sign-in link");
    await late.release();
    await sees(page, "On the page that you left: The refusal is recorded.");
    await link(page, "Record a consent").click();
    await fill();
    await field(page, "Decided on").fill(inDays(-5).slice(0, 10));
    await button(page, "Record the consent").click();
    expect(await errorOf(page, "Decided on")).toMatch(/not after a revocation or refusal/);
    await field(page, "Decided on").fill(await field(page, "Decided on").getAttribute("max"));
    await field(page, "Time of day").fill("00:00");
    const signedEarlierToday = page.waitForResponse(/CreateConsent$/);
    await button(page, "Record the consent").click();
    expect(await (await signedEarlierToday).text()).toMatch(/not after a revocation or refusal/);
    await server.admin.updateAgreement({
      agreement: { id: agreement.id, validityDays: 900 },
      updateMask: "validityDays",
    });
    await field(page, "Time of day").fill("");
    await page.keyboard.press("Enter");
    expect(await errorOf(page, "Agreement")).toMatch(/^Its terms have just been changed/);

    const lost = await holdNext(page, "GetPublishedAgreement");
    await button(page, "Record the consent").click();
    await link(page, "People").click();
    await sees(page, "Find a person");
    await lost.fail();
    await sees(page, "“Record the consent” failed on the page that you left.");
    expect(await consentsOf(person)).toMatchObject([{ state: "CONSENT_STATE_REFUSED", agreementId: agreement.id }]);
  });

  test("expiring consents come soonest first, are named only on request and on record, and can be renewed", async () => {
    const [soon, later, gone] = await Promise.all(
      ["Soon", "Later", "Gone"].map((given) => addPerson(server, { name: { given } })),
    );
    await Promise.all(Array.from({ length: 26 }, () => giveConsent(server, later, clinic, { expireTime: inDays(20) })));
    await giveConsent(server, soon, clinic, { expireTime: inDays(1) });
    await giveConsent(server, gone, clinic, { givenTime: inDays(-40), expireTime: inDays(-3) });
    const readsOf = async ({ id }) =>
      (await desk.listEntries({ subject: id, kind: "ENTRY_KIND_DECISION" })).entries ?? [];

    const page = await open("/expiring", { scopes: clerk });
    await sees(rows(page).first(), soon.id.slice(0, 8));
    expect(await readsOf(soon)).toEqual([]);
    await button(page, "Show names").click();
    await link(rows(page).first(), "Soon").waitFor();
    expect(await readsOf(soon)).toMatchObject([{ reason: "REASON_LEGAL_BASIS", allowedMask: "name" }]);
    await link(page, "Next page").click();
    await eventually(async () => expect(await rows(page).count()).toBe(2));
    await link(page, "Next 7 days").click();
    await sees(page, "tomorrow");
    await expectAccessible(page, "console-expiring");

    await link(page, "Expired").click();
    await button(rows(page).filter({ hasText: "3 days ago" }), "Renew").click();
    await field(page, "Method").selectOption("Spoken, before a witness");
    await button(page.getByRole("dialog"), "Renew").click();
    expect(await errorOf(page, "Evidence")).toMatch(/needs fresh evidence/);
    await expectAccessible(page, "console-renew");
    await page.keyboard.type("Witnessed at the desk\n");
    await sees(page, "No consent has expired.");
    expect(await check(clinic, gone)).toMatchObject({ decision: "DECISION_ALLOW" });
  });

  test("the log is filtered and paged, and a refusal in it leads to its explanation", async () => {
    const person = await addPerson(server);
    await desk.revokeConsent({ id: (await giveConsent(server, person, clinic)).id });
    const request = { subject: person.subject, resourceType: "individual", requestedMask: "name" };
    await clinic.batchCheckAccess({ checks: Array(27).fill(request) });
    await giveConsent(server, person, clinic);
    await check(clinic, person, { requestedMask: "name,telecom" });

    const page = await open("/log");
    await sees(page, "Withheld: Phone and email");
    await expectAccessible(page, "console-log");
    await field(page, "Person's exact identifier").fill(person.subject);
    await field(page, "Outcome").selectOption("Refused");
    await button(page, "Apply").click();
    await page.waitForURL(`**/log?person=${person.id}&decision=3`);
    await link(page, "Clear").waitFor();
    await link(page, "Next page").click();
    await eventually(async () => expect(await rows(page).count()).toBe(2));
    await tabTo(page, page.getByRole("link", { name: /^Why\? Entry/ }).first());
    await sees(region(page, "At the time"), "Consent was withdrawn");
    await sees(region(page, "At the time"), "it gets the same answer");
    await sees(region(page, "If it asked now"), "Allowed. The person has consented.");
    await sees(rows(page).filter({ hasText: "This one decides" }), "Sample Clinic");
    await expectAccessible(page, "console-explain");

    await field(page, "Purpose").selectOption("Research");
    await button(page, "Explain").click();
    await sees(page, "The client is not registered for this purpose.");
    await sees(page, "No consent would change this.");
    expect(page.url()).not.toContain("example");
    await page.goBack();
    await page.goBack();
    await link(page, "First page").waitFor();
    await field(page, "From").fill("2099-01-01");
    await button(page, "Apply").click();
    await sees(page, "No entry matches");
    await page.evaluate(`history.pushState(null, "", "?from=soon"); dispatchEvent(new PopStateEvent("popstate"))`);
    await sees(page, "From: This must be a date");
  });

  test("an administrator creates an organization and a client, rotates its secret, disables and enables it", async () => {
    const page = await open("/organizations");
    const works = async (clientSecret) =>
      (
        await postForm(
          server,
          "/oauth/token",
          { clientId: "bank-app", clientSecret },
          { grant_type: "client_credentials" },
        )
      ).status === 200;
    const takeSecret = async () => {
      const secret = await field(page, "Client secret").inputValue();
      await page.keyboard.press("Escape");
      await tabTo(page, button(page, "Done"));
      await page.locator("dialog").waitFor({ state: "detached" });
      return secret;
    };
    await tabTo(page, button(page, "New organization"));
    await field(page, "Name").fill(`Bank ${markup}`);
    await field(page, "Id").fill("operator");
    await field(page, "Type").selectOption("Private companies");
    await button(page, "Create").click();
    expect(await errorOf(page, "Id")).toBe("This is taken; choose another.");
    await expectAccessible(page, "console-organizations");
    await field(page, "Id").fill("bank");
    await page.keyboard.press("Enter");
    await page.getByRole("heading", { name: `Bank ${markup}` }).waitFor();

    await link(page, "New client").click();
    await field(page, "Name").fill("Bank app");
    await field(page, "Id").fill("bank-app");
    await field(page, "Research").check();
    await page.keyboard.press("Enter");
    expect(await errorOf(page, "Usual purpose")).toBe("This is needed before any other.");
    await field(page, "Usual purpose").selectOption("Research");
    await field(page, "Legal basis").selectOption("Contract");
    await field(page, "Law or contract").fill("Contract 7");
    await button(page, "Create the client").click();
    await sees(group(page, "Ceiling"), "A legal basis needs a ceiling.");
    await button(page, "Add a permission").click();
    await field(page, "Scope").selectOption("basic");
    await expectAccessible(page, "console-new-client");
    await button(page, "Create the client").click();
    const first = await takeSecret();
    expect(await works(first)).toBe(true);
    expect((await desk.getClient({ id: "bank-app" })).client).toMatchObject({
      organizationId: "bank",
      purposes: ["research"],
      legalBasis: "LEGAL_BASIS_CONTRACT",
      permissions: [{ scope: "basic" }],
    });

    await tabTo(page, button(page, "Rotate secret"));
    await field(page, "The old secret stops working").selectOption("In a day");
    await page.getByLabel("It has leaked").check();
    await page.keyboard.press("Enter");
    expect(await errorOf(page, "The old secret stops working")).toMatch(/^This must be at once/);
    await field(page, "The old secret stops working").selectOption("At once");
    const rotation = await holdNext(page, "RotateClientSecret");
    await tabTo(page, button(page, "Rotate the secret"));
    await rotation.sent;
    await page.keyboard.press("Escape");
    await page.keyboard.press("Escape");
    await rotation.release();
    const second = await takeSecret();
    expect([await works(first), await works(second)]).toEqual([false, true]);
    for (const [verb, enabled] of [
      ["Disable", false],
      ["Enable", true],
    ]) {
      await tabTo(page, button(page, verb));
      await tabTo(page, button(page.getByRole("dialog"), verb));
      await sees(page, new RegExp(`^${verb}d$`));
      expect(await works(second)).toBe(enabled);
    }
    await expectAccessible(page, "console-organization");
  });

  test("the tail reconnects and misses nothing, a failed page can be retried, and an ended session says so", async () => {
    const [person, own] = [await addPerson(server), await addController(server)];
    const proxy = await startProxy(server.httpUrl);
    try {
      const page = await enterConsole(browser, server, own, "/people/nobody", { origins: [proxy.url] });
      await sees(page, "There is no such page");
      await page.goto(`${proxy.url}console/activity`);
      const events = page
        .getByRole("log")
        .locator("p")
        .filter({ hasText: person.id.slice(0, 8) });
      await sees(page, /^Live$/);
      const { id } = await giveConsent(server, person, clinic);
      await events.waitFor();
      proxy.down();
      await sees(page, "Reconnecting…");
      await desk.revokeConsent({ id });
      await link(page, "30 days").click();
      await sees(page, "The service did not answer.");
      await expectAccessible(page, "console-offline");
      proxy.resume();
      await button(page, "Try again").click();
      await page.getByRole("img").waitFor();
      await sees(events, "Consent withdrawn");
      expect(await events.locator(".badge").allInnerTexts()).toEqual(["Consent withdrawn", "Consent given"]);

      await desk.updateClient({ client: { id: own.clientId, disabled: true }, updateMask: "disabled" });
      await sees(page, "Sign in to the staff console");
      await expectAccessible(page, "console-signed-out");
    } finally {
      await proxy.close();
    }
  });

  test("on a phone, an auditor is told which scope each page lacks, and that an altered ledger fails", async () => {
    const page = await open("", { scopes: ["audit:read"], ...phone, colorScheme: "dark" });
    const refused = [];
    page.on("response", (reply) => reply.ok() || refused.push(reply.url()));
    const lacking = {
      People: "consent:read",
      Expiring: "consent:read",
      "Why refused?": "access:check",
      Organizations: "admin",
    };
    for (const [section, scope] of Object.entries(lacking)) {
      await link(page, section).click();
      await sees(page, `It takes the ${scope} scope`);
    }
    await link(page, "Audit log").click();
    await sees(rows(page), desk.clientId);
    await link(page, "Activity").click();
    await sees(page, "It takes the events:watch scope");

    await server.sql(`begin; alter table ledger disable trigger user;
      update ledger set client_id = 'another' where position = 5; alter table ledger enable trigger user; commit`);
    await button(page, "Verify the ledger").click();
    await sees(page, /The ledger does not verify\. .*altered/);
    await expectAccessible(page, "console-phone");
    expect(refused).toEqual([]);
    await button(page, "Sign out").click();
    await sees(page, "Sign in to the staff console");
  });

  test("the directory holds none of a client's settings, and is not for partners", async () => {
    const { clients, timeZone } = await desk.getDirectory({ pageSize: 1000 });
    expect(timeZone).toBe("Africa/Nairobi");
    expect(clients.find(({ id }) => id === desk.clientId)).toEqual({
      id: desk.clientId,
      displayName: "Front desk",
      organizationId: desk.organizationId,
      purposes: ["service_delivery"],
      hasLegalBasis: true,
    });
    await expect(clinic.getDirectory()).rejects.toMatchObject({ reason: "NOT_PERMITTED" });
  });
});
