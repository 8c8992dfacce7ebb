import { readFileSync } from "node:fs";
import { parse } from "csv-parse/sync";
import { splitPeriod } from "../../src/reports/buckets.ts";
import { ask } from "../consents/requests/helpers.ts";
import { backdateLedger } from "../support/backdate.ts";
import { describeWithBrowser, expectAccessible, useBrowser } from "../support/browser.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  insertDeletion,
  signIn,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";
import { enterConsole, field, rows } from "../web/console-support.ts";
import { button, link, sees } from "../web/portal-support.ts";
import { runReport } from "./support.ts";

const server = useServer({ args: ["--time-zone", "Pacific/Auckland"] });
const activity = async (period = {}) => (await server.admin.getActivityReport(period).toArray()).at(-1).report;
const displayName = "<b>Sample</b> Pantry";
const world = {};

beforeAll(async () => {
  await server.admin.createOrganization({ organization: { id: "pantry", type: "ngo", displayName } });
  const [partner, desk] = [await addPartner(server, { organizationId: "pantry" }), await addController(server)];
  const [early, person, leaving] = [await addPerson(server), await addPerson(server), await addPerson(server)];
  await giveConsent(server, early, partner);
  // It is 2 March in Auckland.
  await backdateLedger(server, "2024-03-01T11:30:00Z");

  const expiring = await giveConsent(server, await addPerson(server), partner);
  await server.sql("update consents set end_time = now() where id = $1", [expiring.id]);
  await giveConsent(server, person, partner);
  await server.admin.revokeConsent({ id: (await giveConsent(server, leaving, partner)).id });
  for (const one of [person, early, leaving, await addPerson(server)]) await check(partner, one);
  await check(desk, person);
  await server.admin.updateClient({
    client: { id: desk.clientId, legalBasis: "LEGAL_BASIS_CONTRACT" },
    updateMask: "legalBasis",
  });
  await check(desk, person);
  const asked = await addPerson(server);
  const me = await signIn(server, asked);
  await me.getIndividual({ subject: asked.id });
  await me.rejectConsentRequest({ id: (await ask(partner, asked)).id });
  const { id } = await ask(partner, early);
  await ask(partner, person);
  await server.sql("update consent_requests set expire_time = now() where id = $1", [id]);
  await insertDeletion(server, leaving, partner);
  await eventually(async () => expect((await activity()).consents.expiredCount).toBe("1"));
  await partner.extractIndividuals().toArray();
  Object.assign(world, { partner, desk, person });
});

test("it counts a period's consents, decisions, requests and deletions", async () => {
  const report = await activity();
  expect(report.consents).toEqual({ givenCount: "3", revokedCount: "1", refusedCount: "1", expiredCount: "1" });
  expect(report.consentRequests).toEqual({ createdCount: "3", rejectedCount: "1", expiredCount: "1" });
  expect(report.deletions).toEqual([{ organizationId: "pantry", owedCount: "1", overdueCount: "1" }]);
  expect(report.buckets).toHaveLength(30);
  const total = (organizationId, decision, reason, more = {}) => ({
    ...(organizationId && { organizationId, purpose: "service_delivery" }),
    ...{ decision: `DECISION_${decision}`, reason: `REASON_${reason}`, count: "1", ...more },
  });
  expect(new Set(report.decisions)).toEqual(
    new Set([
      total("pantry", "ALLOW", "CONSENT", { count: "2", extractedCount: "2" }),
      total("pantry", "DENY", "REVOKED"),
      total("pantry", "MINIMAL", "NO_CONSENT"),
      total(world.desk.organizationId, "ALLOW", "LEGAL_BASIS", { legalBasis: "LEGAL_BASIS_PUBLIC_TASK" }),
      total(world.desk.organizationId, "ALLOW", "LEGAL_BASIS", { legalBasis: "LEGAL_BASIS_CONTRACT" }),
      total("", "ALLOW", "SELF"),
    ]),
  );
});

test("it counts people's requests that were answered, answered late, or overdue at its end", async () => {
  const kind = "RIGHTS_REQUEST_KIND_ERASURE";
  async function receive(due, closed = null, state = 1) {
    const rightsRequest = { subject: (await addPerson(server)).id, kind };
    const { id } = (await world.desk.createRightsRequest({ rightsRequest })).rightsRequest;
    const sql =
      "update rights_requests set receive_time = '2023-05-10', due_time = $2, close_time = $3, state = $4 where id = $1";
    await server.sql(sql, [id, due, closed, state]);
  }
  await receive("2023-06-09", "2023-05-20", 2);
  await receive("2023-06-09", "2023-06-20", 3);
  await receive("2023-06-09", "2023-07-20", 2);
  await receive("2023-06-09");
  const counts = async (start, end) => (await activity({ start, end })).rightsRequests;
  expect(await counts("2023-04-01", "2023-04-30")).toBeUndefined();
  expect(await counts("2023-05-01", "2023-05-31")).toEqual([{ kind, receivedCount: "4", grantedCount: "1" }]);
  expect(await counts("2023-06-01", "2023-06-30")).toEqual([
    { kind, declinedCount: "1", lateCount: "1", overdueCount: "2" },
  ]);
});

test("a date is a day in the server's zone, and a long period has a bucket for each month", async () => {
  const given = async (start, end) =>
    (await activity({ start, end })).buckets.map(({ label, consents }) => `${label} ${consents.givenCount ?? 0}`);
  expect(await given("2024-03-01", "2024-03-02")).toEqual(["2024-03-01 0", "2024-03-02 1"]);
  expect(await given("2024-03-01", "2024-03-01")).toEqual(["2024-03-01 0"]);
  expect(await given("2024-01-31", "2024-05-15")).toEqual([
    "2024-01 0",
    "2024-02 0",
    "2024-03 1",
    "2024-04 0",
    "2024-05 0",
  ]);
  await expect(activity({ start: "1900-01-01" })).rejects.toMatchObject({
    message: expect.stringMatching(/400 months/),
  });
});

test("a day on which the clocks change is one bucket", () => {
  const buckets = splitPeriod(Date.parse("2024-03-30T23:00Z"), Date.parse("2024-04-01T12:00Z"), "Europe/Paris");
  expect(buckets).toEqual([
    { label: "2024-03-31", end: Date.parse("2024-03-31T22:00Z") },
    { label: "2024-04-01", end: Date.parse("2024-04-01T12:00Z") },
  ]);
});

test("the command writes charts in HTML, tables in CSV, and the API's JSON", async () => {
  const run = async (...args) => (await runReport(server, world.desk, "activity", ...args)).stdout;
  const [html, csv] = await Promise.all([run("--language", "es"), run("--format", "csv")]);
  const json = await run("--format", "json");
  expect(html.match(/<svg /g)).toHaveLength(2);
  expect(html).toContain("Permitidas (5)");
  expect(html).not.toContain("<b>");
  const table = parse(csv, { bom: true, relax_column_count: true });
  expect(table).toContainEqual([displayName, "2", "1", "1", "2"]);
  expect(table).toContainEqual([displayName, "Service delivery", "Consent", "2", "0", "0", "2"]);
  expect(table).toContainEqual(["Public task", "1", "0", "0", "0"]);
  expect(table).toContainEqual(["Erasure", "0", "0", "0", "0", "1"]);
  expect(JSON.parse(json).consents).toEqual((await activity()).consents);
});

describeWithBrowser("the console", () => {
  const browser = useBrowser();

  test("shows both reports, downloads the people to notify, and leads to their entries", async () => {
    const page = await enterConsole(browser, server, world.desk, "/reports");
    await button(page, "Make the report").click();
    await sees(page, "Allowed (5)");
    await sees(page, displayName);
    await expectAccessible(page, "console-report-activity");

    await field(page, "Report").selectOption("processing");
    await button(page, "Make the report").click();
    await sees(rows(page).filter({ hasText: "Data protection officer" }), "[Not recorded]");
    await expectAccessible(page, "console-report-processing");

    await field(page, "Report").selectOption("exposure");
    await field(page, "Client").selectOption(world.partner.clientId);
    await button(page, "Make the report").click();
    await sees(rows(page).filter({ hasText: "People to notify" }), "3");
    await expectAccessible(page, "console-report-exposure");
    const [saved] = await Promise.all([
      page.waitForEvent("download"),
      button(page, "Download the people to notify").click(),
    ]);
    const people = parse(readFileSync(await saved.path()), { bom: true, columns: true });
    expect(people).toHaveLength(3);
    expect(people).toContainEqual(
      expect.objectContaining({ "Person's id": world.person.id, Exposure: "Values returned" }),
    );

    await link(page, "See the entries").click();
    await sees(page, "Disclosed to");
    await eventually(async () => expect(await rows(page).count()).toBe(4));
  });
});
