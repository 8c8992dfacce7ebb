import { createLocalJWKSet, jwtVerify } from "jose";
import { backdateLedger } from "../support/backdate.ts";
import { describeWithBrowser, expectAccessible, phone, tabTo, useBrowser } from "../support/browser.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  dayMs,
  giveConsent,
  inDays,
  legalBasis,
  permission,
} from "../support/fixtures.ts";
import { authorizationUrl } from "../support/oauth.ts";
import { postForm, useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";
import { addNamed, ask, button, card, downloadBy, enter, link, sees, useSite } from "./portal-support.ts";

/** Sixty checks, each of other fields, so that they fill more than a page of the history. */
function differentChecks({ subject }) {
  const fields = ["identifier", "active", "name", "gender", "telecom", "address"];
  return Array.from({ length: 60 }, (_, i) => {
    const requestedMask = fields.filter((_, bit) => ((i + 1) >> bit) & 1).join();
    return { subject, resourceType: "individual", requestedMask };
  });
}

describeWithBrowser("the portal", () => {
  const site = useSite();
  const server = useServer({ args: ["--demo", "--time-zone", "Africa/Nairobi"] });
  const browser = useBrowser();
  let desk = null;
  let clinic = null;
  let back = "";
  beforeAll(async () => {
    back = `${site.origin}/back`;
    desk = await addController(server);
    clinic = await addNamed(server, "Sample Clinic", {
      redirectUris: [back],
      purposes: ["service_delivery", "research"],
    });
  });
  const open = (person, path = undefined, options = {}) =>
    enter(browser, desk, person, path, { origins: [site.origin], ...options });
  const stateOf = async ({ id }) => (await desk.getConsent({ id })).consent.state;

  test("the demo's link opens screens that all have something on them, in plain words", async () => {
    const page = await browser.open(/Portal, as Ada Example +(\S+)/.exec(server.output.stdout)[1], phone);
    const look = async (name, ...texts) => {
      for (const text of texts) await sees(page, text);
      expect(await page.locator("body").innerText()).not.toMatch(/demo-|[a-z]_[a-z]|[A-Z]_[A-Z]|[\da-f]{8}-|undefined/);
      await expectAccessible(page, name);
    };
    await look("requests", "Signed in as Ada Example", "Example Institute", "Town or village, Hectares (Farm)");
    await link(card(page, "Example Clinic"), "Read and answer").click();
    await look("request", "Example Clinic asks", "90 days, until", "To remind you", "To give you a benefit");
    await link(page, "Consents").click();
    await look("consents", "Ends soon", "Ended on", "You said no on", "Research institutions (all of them)");
    await link(card(page, "Example Institute"), "Details").click();
    await look("consent", "yearly household survey");
    await link(page, "Who looked").click();
    await look("history", "You had said no.", "Example Registry Act", "3 times", "Reported using again");
    const row = (who) => page.getByRole("listitem").filter({ hasText: who }).first().innerText();
    expect(await row("Example Pantry")).toMatch(
      /With your consent\s+Saw: Identity numbers, registration status, name\n/,
    );
    expect(await row("Example Loans")).toMatch(/Refused/);
    expect(await row("Example Registry Office")).toMatch(/No consent needed[\s\S]*public duty/);
    await link(page, "My data").click();
    await look("data", "Get a copy");
  });

  test("by keyboard alone, a person approves part of a request and then withdraws", async () => {
    const person = await addPerson(server);
    const purposes = ["service_delivery", "research"];
    await ask(clinic, person, {
      permissions: [{ resourceType: "individual", purposes, fields: "name,birthDate,telecom" }],
    });
    const page = await open(person);
    await tabTo(page, link(page, "Read and answer"));
    await button(page, "Allow all").waitFor();
    expect(await page.getByRole("checkbox", { checked: true }).count()).toBe(0);
    await tabTo(page, page.getByLabel("Name"), "Space");
    await tabTo(page, page.getByLabel("Date of birth"), "Space");
    await sees(page, "Nothing would be shared"); // There is no reason yet.
    expect(await button(page, "Allow what I ticked").isDisabled()).toBe(true);
    await tabTo(page, page.getByLabel("To give you a benefit"), "Space");
    await tabTo(page, button(page, "Allow what I ticked"));
    await sees(page, "You said yes");
    await expectAccessible(page, "accepted");
    const { individual } = await clinic.getIndividual({ subject: person.subject });
    expect(Object.keys(individual).sort()).toEqual(["birthDate", "etag", "id", "name"]);
    expect(await check(clinic, person, { purpose: "research" })).toMatchObject({ reason: "REASON_PURPOSE_MISMATCH" });

    await tabTo(page, link(page, "See this consent"));
    await tabTo(page, button(page, "Withdraw"));
    await sees(page, "Withdraw this consent?");
    await page.keyboard.press("Escape");
    expect(await check(clinic, person)).toMatchObject({ decision: "DECISION_ALLOW" });
    await page.locator("dialog").waitFor({ state: "detached" });
    await page.keyboard.press("Enter"); // The focus is back on the button.
    await sees(page, "Withdraw this consent?");
    await expectAccessible(page, "withdraw");
    await tabTo(page, button(page, "Yes, withdraw"));
    await sees(page, "Your consent is withdrawn.");
    await sees(page, "They cannot read any of your data now.");
    expect(await check(clinic, person)).toMatchObject({ reason: "REASON_REVOKED" });
  });

  test("a request under an agreement shows it, and leave to write can be given without leave to read", async () => {
    const fields = [
      { name: "crop_name", type: "FIELD_TYPE_STRING" },
      { name: "kg", displayName: "Weight" },
    ];
    await server.admin.createResourceType({ resourceType: { id: "harvest", displayName: "Harvests", fields } });
    const { policy } = await server.admin.createPolicy({
      policy: { displayName: "Privacy", url: `${site.origin}/policy` },
    });
    const provide = { resourceType: "harvest", operation: "OPERATION_PROVIDE" };
    const { agreement } = await server.admin.createAgreement({
      agreement: {
        purpose: "Advice on your crops",
        policyId: policy.id,
        validityDays: 30,
        organizationIds: [clinic.organizationId],
        permissions: [permission({ scope: "", fields: "name" }), { ...provide, scope: "full" }],
      },
    });
    const person = await addPerson(server);
    const page = await open(person);
    await sees(page, "Nobody is waiting");
    await ask(clinic, person, { agreementId: agreement.id, permissions: [] });
    await link(page, "Requests").click();
    await sees(page, "Name · Harvests (Crop name, Weight)");
    await link(page, "Read and answer").click();
    await sees(page, "Advice on your crops");
    expect(await link(page, "Read their privacy policy").getAttribute("href")).toBe(policy.url);
    await expectAccessible(page, "agreement");
    await page.getByLabel("Crop name").check();
    await button(page, "Allow what I ticked").click();
    await sees(page, "You said yes");
    const [{ permissions }] = (await desk.listConsents({ subject: person.id })).consents;
    expect(permissions).toMatchObject([{ ...provide, grantedMask: "cropName" }]);
  });

  test("terms that change while they are read are shown again, and are not accepted", async () => {
    const person = await addPerson(server);
    const { id } = await ask(clinic, person, { permissions: [permission({ scope: "", fields: "name" })] });
    const page = await open(person, `/portal?request=${id}`);
    await page.getByLabel("Name").check();
    await clinic.updateConsentRequest({ consentRequest: { id, permissions: [permission({ scope: "full" })] } });
    await button(page, "Allow what I ticked").click();
    await sees(page, "This changed while you were reading");
    await sees(page, "Photo");
    expect(await check(clinic, person)).toMatchObject({ reason: "REASON_NO_CONSENT" });
    await clinic.retractConsentRequest({ id });
    await button(page, "Allow all").click();
    await sees(page, "Sample Clinic took it back");
  });

  test("a registered redirect_uri is followed after an answer, and no other", async () => {
    const person = await addPerson(server);
    const page = await open(person);
    const answer = async (name, uri) => {
      const { id } = await ask(clinic, person);
      await page.goto(`${server.httpUrl}/portal?${new URLSearchParams({ request: id, redirect_uri: uri })}`);
      await button(page, name).click();
    };
    await answer("Decline", back);
    await page.waitForURL(back);
    expect(await check(clinic, person)).toMatchObject({ reason: "REASON_REFUSED" });
    await answer("Allow all", back);
    await page.waitForURL(back);
    await answer("Decline", `${back}/elsewhere`);
    await link(page, "All requests").waitFor();
    expect(await page.locator(`a[href^="${site.origin}"]`).count()).toBe(0);
  });

  test("a withdrawal warns of a consent that still lets them in, before it follows redirect_uri", async () => {
    const person = await addPerson(server);
    const named = await giveConsent(server, person, clinic);
    const broad = await giveConsent(server, person, clinic, { organizationTypes: ["ngo"] });
    const query = new URLSearchParams({ consent: named.id, redirect_uri: back });
    const page = await open(person, `/portal?${query}`);
    await button(page, "Withdraw").click();
    await button(page, "Yes, withdraw").click();
    await sees(page, "They can still get some of your data");
    await button(card(page, "Non-governmental organizations"), "Withdraw").waitFor();
    await expectAccessible(page, "still");
    expect([await stateOf(named), await stateOf(broad)]).toEqual(["CONSENT_STATE_REVOKED", "CONSENT_STATE_ACTIVE"]);
    await button(page, "Withdraw").click();
    await button(page, "Yes, withdraw").click();
    await page.waitForURL(back);
    expect(await check(clinic, person)).toMatchObject({ reason: "REASON_REVOKED" });
  });

  test("it is the OAuth approval screen, for a person who must sign in first", async () => {
    const person = await addPerson(server);
    const { url, verifier } = authorizationUrl(server, clinic, { redirect_uri: back, state: "s-1" });
    const page = await browser.open(url, { ...phone, origins: [site.origin] });
    await sees(page, "An app is waiting for your answer");
    await button(page, "I have opened my link").click();
    await sees(page, "You are not signed in yet");
    await expectAccessible(page, "signed-out");
    await page.goto((await desk.createSignInLink({ subject: person.id })).url);
    await link(page, "Yes, continue").click();
    for (const label of ["Name", "Registration status"]) await page.getByLabel(label).check();
    const approval = page.url();
    await button(page, "Allow what I ticked").click();
    await page.waitForURL(`${back}?*`);
    const { code, state } = Object.fromEntries(new URL(page.url()).searchParams);
    const form = { grant_type: "authorization_code", code, redirect_uri: back, code_verifier: verifier };
    const { body } = await postForm(server, "/oauth/token", clinic, form);
    expect([state, body.scope]).toEqual(["s-1", "individual:custom"]);
    expect(await check(server.as(body.access_token), person)).toMatchObject({ allowedMask: "active,name" });

    await page.goto(approval);
    await link(page, "Continue to Sample Clinic").click();
    await sees(page, "We cannot take you back to the app");
  });

  test("a page that was opened while signed out is returned to after a link", async () => {
    const person = await addPerson(server);
    const { id } = await ask(clinic, person);
    const query = new URLSearchParams({ request: id, redirect_uri: back, return_to: `${site.origin}/elsewhere` });
    const page = await browser.open(`${server.httpUrl}/portal?${query}`, { origins: [site.origin] });
    await sees(page, "Sign in to see your data");
    await page.goto((await desk.createSignInLink({ subject: person.id })).url);
    await button(page, "Allow all").click();
    await page.waitForURL(back);
  });

  test("an ended consent is renewed for as long as before, and has a signed receipt", async () => {
    const person = await addPerson(server);
    const { id } = await giveConsent(server, person, clinic, { givenTime: inDays(-100), expireTime: inDays(-10) });
    const page = await open(person, "/portal/consents");
    await button(page, "Renew").click();
    await sees(page, "Your consent to Sample Clinic will last until");
    await expectAccessible(page, "renew");
    await button(page, "Yes, renew").click();
    await sees(page, "Your consent is renewed.");
    const { decision, expireTime } = await check(clinic, person);
    expect([decision, Math.round((Date.parse(expireTime) - Date.now()) / dayMs)]).toEqual(["DECISION_ALLOW", 90]);

    await link(page, "Details").click();
    const { receipt, jws } = await downloadBy(page, button(page, "Download the receipt"));
    const keys = createLocalJWKSet(await (await fetch(`${server.httpUrl}/.well-known/jwks.json`)).json());
    expect((await jwtVerify(jws, keys)).payload).toEqual(receipt);
    expect(JSON.stringify(receipt)).toContain(id);
  });

  test("after a part, a no and a withdrawal it says what they can still read, before it follows redirect_uri", async () => {
    const person = await addPerson(server);
    const agency = await addNamed(server, "Sample Agency", { redirectUris: [back] });
    const older = await giveConsent(server, person, agency, {
      permissions: [permission({ scope: "", fields: "photo" })],
    });
    const page = await open(person);
    const visit = (query) =>
      page.goto(`${server.httpUrl}/portal?${new URLSearchParams({ ...query, redirect_uri: back })}`);
    const warning = async () => {
      await link(page, "Continue to Sample Agency").waitFor();
      return page.locator(".allowed.warning").innerText();
    };
    await visit({ request: (await ask(agency, person)).id });
    await page.getByLabel("Name").check();
    await button(page, "Allow what I ticked").click();
    expect(await warning()).toMatch(/Sample Agency\s+By this consent and others together:\s+Name, photo\s+To give you/);
    await expectAccessible(page, "allowed-part");
    await visit({ request: (await ask(agency, person)).id });
    await button(page, "Decline").click();
    expect(await warning()).toMatch(/can still get[\s\S]*By another consent:\s+Name, photo\n/);

    const { organizationId } = agency;
    await addPartner(server, { organizationId, ...legalBasis([{ resourceType: "individual", fields: "birthDate" }]) });
    const { consents } = await desk.listConsents({ subject: person.id, state: "CONSENT_STATE_ACTIVE" });
    await desk.revokeConsent({ id: consents.find(({ id }) => id !== older.id).id });
    await visit({ consent: older.id });
    await button(page, "Withdraw").click();
    await button(page, "Yes, withdraw").click();
    const text = await warning();
    expect(text).toMatch(/No consent is needed.*public duty.*Example Act, section 1\)\s+Date of birth\n/);
    expect(text).not.toMatch(/photo/i);
    await expectAccessible(page, "allowed-basis");
  });

  test("cards say which child they are for, list a field once, and show the last day in the server's zone", async () => {
    const [parent, named, unnamed] = [await addPerson(server), await addPerson(server), await addPerson(server)];
    const permissions = [
      permission(),
      permission({ scope: "demographic" }),
      permission({ scope: "", fields: "name.given" }),
    ];
    const delegate = {
      relationship: "RELATIONSHIP_PARENT",
      subject: parent.id,
      evidence: { reference: "Birth form 7" },
    };
    const terms = { permissions, expireTime: "2099-07-01T00:00:00+03:00" };
    await giveConsent(server, named, clinic, { ...terms, delegate: { ...delegate, subjectName: "Kito" } });
    await giveConsent(server, unnamed, clinic, { ...terms, delegate });
    const { id } = await ask(clinic, parent, { permissions });
    const page = await open(parent, "/portal/consents", { timezoneId: "Pacific/Auckland" });
    expect(await card(page, "For Kito").innerText()).toMatch(
      /Until 30 June 2099\s+Identity numbers, registration status, name, date of birth, gender\n/,
    );
    await sees(page, `For your child with the code ${unnamed.id.slice(-6).toUpperCase()} (Birth form 7)`);
    await expectAccessible(page, "children");
    await button(card(page, "For Kito"), "Withdraw").click();
    await sees(page.locator("dialog"), "For Kito");
    await button(page, "Yes, withdraw").click();
    await sees(page, "Only the consents that you gave for this person are counted");
    await page.goto(`${server.httpUrl}/portal?request=${id}`);
    await page.getByLabel("Gender").waitFor();
    expect(await page.getByRole("checkbox").count()).toBe(5);
  });

  test("the history has whole days' totals, the fields that were returned, and no refusal that was never made", async () => {
    const person = await addPerson(server);
    const { subject } = person;
    const shop = await addNamed(server, "Sample Shop", { purposes: ["service_delivery", "research"] });
    await giveConsent(server, person, clinic, { permissions: [permission({ scope: "full" })] });
    const { position } = (await clinic.getIndividual({ subject, readMask: "gender,photo" })).access;
    // As version 0.1 recorded a read.
    await server.sql(`begin; alter table ledger disable trigger user;
      update ledger set body = (body::jsonb - 'returnedMask')::text where position = ${position};
      alter table ledger enable trigger user; commit`);
    await backdateLedger(server, "2020-03-01T09:00:00Z");

    // Two lines that read the same, with more than a page of others between them.
    const read = (readMask) => clinic.getIndividual({ subject, readMask });
    await read("name,photo");
    const repeated = Array(200).fill({ subject, resourceType: "individual", requestedMask: "photo" });
    await desk.batchCheckAccess({ checks: [...differentChecks(person), ...repeated] });
    for (const mask of ["name", "photo"]) await read(mask);
    const study = await addNamed(server, "Sample Study");
    await giveConsent(server, person, study);
    await study.listAllowedSubjects({ resourceType: "individual", requestedMask: "name" }).toArray();
    await study.extractIndividuals({ pseudonyms: true, readMask: "identifier,name" }).toArray();
    await giveConsent(server, person, shop, { state: "CONSENT_STATE_REFUSED" });
    await shop.extractIndividuals({}).toArray();
    for (const asked of [{}, { purpose: "research" }, { requestedMask: "photo" }]) await check(shop, person, asked);
    await server.admin.createResourceType({ resourceType: { id: "loan", fields: [{ name: "amount" }] } });
    const page = await open(person, "/portal/data");
    await downloadBy(page, button(page, "Download my data"));
    await backdateLedger(server, "2020-03-01T22:00:00Z");

    await link(page, "Who looked").click();
    await sees(page, "2 March 2020");
    const rows = (text) => page.getByRole("listitem").filter({ hasText: text }).allInnerTexts();
    expect(await rows("Sample Clinic")).toEqual([
      expect.stringContaining("Looked, but found nothing under: Photo"),
      expect.stringMatching(/2 times\s+Saw: Name\n/),
      expect.stringContaining("Looked, and saw no more than: Gender, photo"),
    ]);
    expect(await rows("Sample Study")).toEqual([
      expect.stringMatching(/With your consent\s+Saw: Name\n.*with a code in place/s),
      expect.stringMatching(/With your consent\s+Was allowed to see: Name\n.*on a list of many people\./s),
    ]);
    expect(await rows("200 times")).toEqual([expect.stringContaining("Was allowed to see: Photo")]);
    expect((await rows("Sample Shop")).map((row) => row.includes("You had said no"))).toEqual([false, false, true]);
    expect(await rows("By a sign-in link")).toEqual([expect.stringContaining("Looked at or downloaded: Identity")]);
  });

  test("older history is a tap away", async () => {
    const person = await addPerson(server);
    await check(clinic, person);
    await backdateLedger(server, "2020-04-01T09:00:00Z");
    await desk.batchCheckAccess({ checks: differentChecks(person) });
    await backdateLedger(server, "2020-04-02T09:00:00Z");
    await check(desk, person);
    const page = await open(person, "/portal/history");
    await button(page, "Show older").waitFor();
    expect(await page.getByText("2 April 2020").count()).toBe(0); // Only a part of it has been loaded.
    await button(page, "Show older").click();
    await sees(page, "Sample Clinic");
    expect(await page.getByText("Was allowed to see").count()).toBe(61);
    expect(await page.getByText("Saw:").count()).toBe(0); // A check reads nothing.
  });

  test("a write that failed is in the history as an attempt", async () => {
    const person = await addPerson(server);
    const permissions = [permission({ operation: "OPERATION_PROVIDE", purposes: [] })];
    await giveConsent(server, person, clinic, { permissions });
    await failureOf(clinic.updateIndividual({ subject: person.id, individual: { active: false, etag: '"stale"' } }));
    const page = await open(person, "/portal/history");
    await sees(page, "Tried to change, but nothing was changed");
    expect(await page.getByText("Was allowed to add or change").count()).toBe(0);
  });

  test("a person whose erasure is on hold is told why and until when, and is not offered it", async () => {
    const person = await addPerson(server);
    const page = await open(person, "/portal/forget");
    await sees(page, "A coded trace of each identity number");
    const erasureHold = { subject: person.id, reference: "Court case 7/26", expireTime: "2090-03-15T21:00:00Z" };
    await desk.createErasureHold({ erasureHold });
    await page.getByLabel("I understand").check();
    await button(page, "Erase my data").click();
    await sees(page, /Court case 7\/26 \(through (March 15,|15 March) 2090\)/);
    expect(await button(page, "Erase my data").count()).toBe(0);

    await link(page, "Go back, and get a copy first").click();
    await button(page, "Download my data").waitFor();
    await sees(page, "Court case 7/26");
    expect(await link(page, "See what would happen").count()).toBe(0);
    await expectAccessible(page, "erasure-held");
  });

  test("a person takes a copy of their data, sees what would be kept, and is erased", async () => {
    const person = await addPerson(server);
    await giveConsent(server, person, clinic);
    const page = await open(person, "/portal/data");
    const parts = await downloadBy(page, button(page, "Download my data"));
    expect(parts[0].individual.individual.telecom).toEqual(person.individual.telecom);
    expect(parts.at(-1).end.withheld).toContainEqual({ resourceType: "individual", fields: "extension.demoFarm" });
    await sees(page, "Not given: ");
    await sees(page, "Some data cannot be opened"); // The link's issuer may not read the demo's extension.

    await link(page, "See what would happen").click();
    await button(page, "Erase my data").click();
    await sees(page, "Tick the box first");
    await sees(page, "A bare note of each consent");
    await expectAccessible(page, "forget");
    expect(await check(clinic, person)).toMatchObject({ decision: "DECISION_ALLOW" });
    await page.getByLabel("I understand").check();
    await button(page, "Erase my data").click();
    await sees(page, "Your data has been erased");
    await expectAccessible(page, "erased");
    expect(await failureOf(desk.getIndividual({ subject: person.subject }))).toMatchObject({ reason: "NOT_FOUND" });
  });

  test("it speaks the browser's language, and remembers a switch on the sign-in pages too", async () => {
    const person = await addPerson(server);
    const { id } = await ask(clinic, person, { consentDuration: "31536000s" });
    const page = await open(person, `/portal?request=${id}`, { locale: "fr-SN", colorScheme: "dark" });
    for (const text of ["Date de naissance", "Pour vous fournir une aide", /1\san, jusqu’au/]) await sees(page, text);
    await expectAccessible(page, "french-dark");
    await page.getByLabel("Langue").selectOption("es");
    await sees(page, "Sample Clinic pide usar sus datos");
    await page.goto(`${server.httpUrl}/portal/consents`);
    await sees(page, "No ha dado ningún permiso");
    expect(await page.getAttribute("html", "lang")).toBe("es");
    await expectAccessible(page, "spanish-empty");
    await page.goto(`${server.httpUrl}/auth/link/spent`);
    await sees(page, "Este enlace ya no funciona");
    await expectAccessible(page, "dead-link");
  });

  test("loading, a lost connection and signing out each say what is happening", async () => {
    const page = await open(await addPerson(server));
    await sees(page, "Nobody is waiting for your answer");
    const held = new Promise((resolve) => page.route("**/ListEntryGroups", resolve, { times: 1 }));
    await link(page, "Who looked").click();
    await sees(page, "Loading…");
    await (await held).abort();
    await sees(page, "We could not reach the service");
    await expectAccessible(page, "offline");
    await button(page, "Try again").click();
    await sees(page, "Added or changed");

    const [{ value: token }] = await page.context().cookies();
    await button(page, "Sign out").click();
    await sees(page, "You are signed out");
    expect(await failureOf(server.as(token).listConsents())).toMatchObject({ reason: "INVALID_TOKEN" });
  });
});
