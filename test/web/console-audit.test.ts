import { describeWithBrowser, expectAccessible, useBrowser } from "../support/browser.ts";
import {
  addController,
  addPerson,
  check,
  giveConsent,
  inDays,
  legalBasis,
  permission,
  signIn,
  signInStaff,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { enterConsole, errorOf, field, region, rows } from "./console-support.ts";
import { addNamed, button, link, sees } from "./portal-support.ts";

describeWithBrowser("the console's audit pages", () => {
  const server = useServer();
  const browser = useBrowser();
  let desk = null;
  beforeAll(async () => {
    desk = await addController(server, { displayName: "Front desk" });
  });
  const open = (path, options = {}) => enterConsole(browser, server, desk, path, options);
  const change = ({ clientId: id }, fields) =>
    server.admin.updateClient({ client: { id, ...fields }, updateMask: Object.keys(fields).join() });
  const go = (page, path) =>
    page.evaluate(`history.pushState(null, "", "/console${path}"); dispatchEvent(new PopStateEvent("popstate"))`);

  test("the chart counts clients' decisions, and a client's log shows its changes, organization and consents", async () => {
    const [clinic, person] = [await addNamed(server, "Sample Clinic"), await addPerson(server)];
    const consent = await giveConsent(server, person, clinic);
    await check(clinic, person);
    const staff = await signInStaff(server, { client: desk });
    for (const reader of [staff, staff, await signIn(server, person)])
      await reader.getIndividual({ subject: person.id });
    await change(clinic, { displayName: "Clinic app" });

    const page = await open("/activity");
    await sees(page, "staff's own views (2), and people's views of their own data (1)");
    expect(await page.locator(".totals dd").allInnerTexts()).toEqual(["1", "0", "0"]);

    await go(page, `/log?client=${clinic.clientId}`);
    await sees(rows(page).filter({ hasText: "Client changed" }), "Client: Clinic app");
    const read = rows(page).filter({ hasText: "By consent" });
    await sees(read, "Sample Clinic");
    await link(read, `Consent ${consent.id.slice(0, 8)}`).click();
    await sees(rows(page).filter({ hasText: "Consent given" }), "Recipients: Sample Clinic");
  });

  test("an explanation takes a bare identifier, and names the missing scope as the cause", async () => {
    const clinic = await addNamed(server, "Sample Lab", { scopes: ["access:check"] });
    const person = await addPerson(server);
    await giveConsent(server, person, clinic);
    const twins = ["urn:example:a", "urn:example:b"].map((system) => ({ identifier: [{ system, value: "T-1" }] }));
    for (const twin of twins) await addPerson(server, twin);

    const page = await open(`/explain?client=${clinic.clientId}`);
    const label = "Person's exact identifier";
    await field(page, label).fill("T-1");
    await button(page, "Explain").click();
    expect(await errorOf(page, label)).toMatch(/^More than one person/);
    await field(page, label).fill(person.subject.split("|")[1]);
    await button(page, "Explain").click();
    expect(await page.locator(".verdict").innerText()).toMatch(/^Refused .* lacks the registry:read scope\.$/);
    await sees(page, "an administrator can give its client the registry:read scope");
    expect(page.url()).toContain(person.id);
  });

  test("the remedy fits the cause: an ended legal basis, the ceiling, or a consent for another purpose", async () => {
    const agency = await addNamed(
      server,
      "Sample Agency",
      legalBasis([{ resourceType: "individual", fields: "name" }]),
    );
    await change(agency, { legalBasisExpireTime: inDays(-1) });
    const [clinic, person] = [await addNamed(server, "Sample Surgery"), await addPerson(server)];
    const past = { givenTime: inDays(-9), expireTime: inDays(-1) };
    await giveConsent(server, person, clinic, { ...past, permissions: [permission({ purposes: ["research"] })] });

    const page = await open(`/explain?person=${person.id}&client=${agency.clientId}`);
    await sees(page, "The client's legal basis has ended");
    await sees(page, "an administrator can extend the client's legal basis");
    await go(page, `/explain?person=${person.id}&client=${agency.clientId}&fields=telecom`);
    await sees(page, /^Some of these fields are beyond the client's ceiling, which no consent can lift\.$/);
    await go(page, `/explain?person=${person.id}&client=${clinic.clientId}`);
    await sees(page, /^The partner can ask the person for a consent that covers this\.$/);
  });

  test("the pages and their explanations are in French and Spanish", async () => {
    const clinic = await addNamed(server, "Clinique Exemple", { scopes: ["access:check"] });
    const person = await addPerson(server);
    await desk.revokeConsent({ id: (await giveConsent(server, person, clinic)).id });
    await check(clinic, person, { requestedMask: "name" });

    const page = await open("/activity", { locale: "fr-FR" });
    await button(page, "Vérifier le journal").click();
    await sees(page, "Le journal est intact.");
    await sees(region(page, "Décisions"), "Ces chiffres ne comptent ni les consultations des agents");
    await expectAccessible(page, "console-activity-fr");
    await go(page, "/log");
    await sees(rows(page), "Retirer un consentement");
    await expectAccessible(page, "console-log-fr");
    await page
      .getByRole("link", { name: /^Pourquoi\s\? Entrée/ })
      .first()
      .click();
    await sees(region(page, "S’il demandait maintenant"), "Refusé. Le consentement a été retiré.");
    await sees(rows(page), "Il a été retiré.");
    await expectAccessible(page, "console-explain-fr");
    await page.context().addCookies([{ name: "consentd_language", value: "es", url: new URL(page.url()).origin }]);
    await page.reload();
    await sees(region(page, "Si lo pidiera ahora"), "Denegado. El consentimiento fue retirado.");
  });
});
