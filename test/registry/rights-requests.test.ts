import { readFileSync } from "node:fs";
import { describeWithBrowser, expectAccessible, useBrowser } from "../support/browser.ts";
import { runConsentd } from "../support/cli.ts";
import { dumpDecrypted } from "../support/encryption.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  dayMs,
  inDays,
  legalBasis,
  signIn,
  signInStaff,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";
import { enterConsole, field, item, region, rows } from "../web/console-support.ts";
import { addNamed, button, enter, link, sees } from "../web/portal-support.ts";

const server = useServer({ args: ["--self-erasure", "reviewed"] });

const erasure = { kind: "RIGHTS_REQUEST_KIND_ERASURE" };
const objectionTo = ({ organizationId }) => ({ kind: "RIGHTS_REQUEST_KIND_OBJECTION", organizationId });
const ask = async (caller, rightsRequest) => (await caller.createRightsRequest({ rightsRequest })).rightsRequest;
const read = async ({ id }) => (await server.admin.getRightsRequest({ id })).rightsRequest;
const stateOf = async (request) => (await read(request)).state.replace("RIGHTS_REQUEST_STATE_", "");
const reasonOf = async (call) => (await failureOf(call)).reason;
const lookUp = async (reference) =>
  (await fetch(`${server.httpUrl}/auth/erasure-request?${new URLSearchParams({ reference })}`)).json();

async function addSignedIn() {
  const person = await addPerson(server);
  return { person, own: await signIn(server, person) };
}

test("no path lets a subject erase at once", async () => {
  const { person, own } = await addSignedIn();
  expect(await reasonOf(own.eraseIndividual({}))).toBe("ERASURE_NEEDS_REVIEW");
  expect(await reasonOf(own.forgetConsentRecords({}))).toBe("ERASURE_NEEDS_REVIEW");
  expect(await own.eraseIndividual({ validateOnly: true })).toMatchObject({ reviewRequired: true, notPermitted: true });
  const { id } = await ask(own, erasure);
  expect(await reasonOf(own.grantRightsRequest({ id }))).toBe("NOT_PERMITTED");
  expect((await own.getIndividual({ subject: person.id })).individual.name.given).toBe("Ada");
});

test("a granted erasure waits for a hold, removes free text, and can be looked up by its reference", async () => {
  const [{ person, own }, agency] = [await addSignedIn(), await addPartner(server, legalBasis())];
  const declined = await ask(own, { ...erasure, statement: "private words" });
  expect(await reasonOf(server.admin.declineRightsRequest({ id: declined.id, reason: " " }))).toBe("INVALID_FIELD");
  await server.admin.declineRightsRequest({ id: declined.id, reason: "private reason" });
  expect(await reasonOf(server.admin.grantRightsRequest({ id: declined.id }))).toBe("ILLEGAL_STATE");
  const objection = await ask(own, { ...objectionTo(agency), statement: "private words" });
  const asked = await Promise.all([1, 2, 3, 4].map(() => ask(own, erasure)));
  expect(new Set(asked.map(({ id }) => id)).size).toBe(1);
  const [{ id, reference, dueTime, receiveTime }] = asked;
  expect(Date.parse(dueTime) - Date.parse(receiveTime)).toBe(30 * dayMs);

  const exported = [];
  for await (const part of own.exportSubjectData({})) exported.push(...(part.rightsRequests?.rightsRequests ?? []));
  expect(exported).toMatchObject([{ reason: "private reason" }, { statement: "private words" }, { id }]);

  const erasureHold = { subject: person.id, reference: "Case 1", expireTime: inDays(9) };
  const hold = (await server.admin.createErasureHold({ erasureHold })).erasureHold;
  expect(await reasonOf(server.admin.grantRightsRequest({ id }))).toBe("ERASURE_HELD");
  expect(await lookUp(reference)).toEqual({ state: "RIGHTS_REQUEST_STATE_PENDING" });
  await server.admin.releaseErasureHold({ id: hold.id });
  const clerk = await signInStaff(server, { scopes: ["consent:read", "consent:revoke"] });
  expect(await reasonOf(clerk.grantRightsRequest({ id }))).toBe("INSUFFICIENT_SCOPE");

  await server.admin.grantRightsRequest({ id });
  expect((await server.admin.grantRightsRequest({ id })).position).toBeUndefined();
  expect((await check(agency, person)).reason).toBe("REASON_UNKNOWN_SUBJECT");
  expect(await lookUp(reference.toLowerCase().replaceAll("-", " "))).toEqual({ state: "RIGHTS_REQUEST_STATE_GRANTED" });
  for (const wrong of ["", id, "0000-0000-0000-0000", "\0'"]) expect(await lookUp(wrong)).toEqual({});
  expect(await stateOf(objection)).toBe("CLOSED");
  const stored = JSON.stringify([
    (await dumpDecrypted(server)).rights_requests,
    await server.sql("select * from ledger"),
  ]);
  expect(stored).toContain(id);
  expect(stored).not.toContain("private ");
});

test("a granted objection blocks, and no partner learns of the request", async () => {
  const [{ person, own }, agency, desk] = [
    await addSignedIn(),
    await addPartner(server, legalBasis()),
    await addController(server),
  ];
  const sibling = await addPartner(server, { organizationId: desk.organizationId });
  expect(await reasonOf(ask(own, objectionTo(await addPartner(server))))).toBe("INVALID_FIELD");
  const { id } = await ask(own, objectionTo(agency));
  expect((await check(agency, person)).decision).toBe("DECISION_ALLOW");
  const stranger = (await addSignedIn()).own;
  expect(await reasonOf(stranger.retractRightsRequest({ id }))).toBe("NOT_FOUND");
  expect(await stranger.listRightsRequests({ subject: person.id })).toEqual({});
  const clerk = await signInStaff(server, { scopes: ["consent:read", "registry:write"] });
  expect(await reasonOf(clerk.grantRightsRequest({ id }))).toBe("INSUFFICIENT_SCOPE");

  const { restrictionId } = (await desk.grantRightsRequest({ id })).rightsRequest;
  expect((await check(agency, person)).reason).toBe("REASON_RESTRICTED");
  expect((await own.getRestriction({ id: restrictionId })).restriction.kind).toBe("RESTRICTION_KIND_OBJECTION");
  expect(await reasonOf(own.retractRightsRequest({ id }))).toBe("ILLEGAL_STATE");
  expect((await own.listEntries({})).entries.filter((entry) => entry.rightsRequest)).toHaveLength(2);
  for (const partner of [agency, sibling]) {
    expect(JSON.stringify(await partner.listEntries({ pageSize: 1000 }))).not.toMatch(/rights_?request/i);
    expect(await reasonOf(partner.listRightsRequests({}))).toBe("NOT_PERMITTED");
  }
});

test("a delegate may only object, and their words go when they are erased", async () => {
  const [ward, guardian, agency] = [await addSignedIn(), await addSignedIn(), await addPartner(server, legalBasis())];
  const authority = {
    relationship: "RELATIONSHIP_GUARDIAN",
    evidence: { reference: "Order 1" },
    expireTime: inDays(9),
  };
  await server.admin.createDelegation({
    delegation: { subject: ward.person.id, delegate: guardian.person.id, ...authority },
  });
  const acting = server.as(guardian.own.token, "grpc", { "consentd-acting-for": ward.person.id });
  expect(await reasonOf(ask(acting, erasure))).toBe("NOT_PERMITTED");
  const { id } = await ask(ward.own, erasure);
  expect(await reasonOf(acting.retractRightsRequest({ id }))).toBe("NOT_FOUND");
  const objection = await ask(acting, { ...objectionTo(agency), statement: "As her guardian" });
  expect((await acting.listRightsRequests({})).rightsRequests).toEqual([objection]);
  await server.admin.eraseIndividual({ subject: guardian.person.id });
  expect((await read(objection)).statement).toBeUndefined();
});

test("a merge moves requests, the command lists them by due date, and one answer settles twins", async () => {
  const [one, other] = [await addPerson(server), await addPerson(server)];
  const recent = await ask(server.admin, { ...erasure, subject: one.id });
  const late = await ask(server.admin, { ...erasure, subject: other.id, receiveTime: inDays(-31) });
  await server.admin.mergeIndividuals({ subject: one.id, duplicate: other.id });
  const filter = { subject: one.id, pageSize: 1 };
  const { rightsRequests, nextPageToken: pageToken } = await server.admin.listRightsRequests(filter);
  expect(rightsRequests).toMatchObject([{ id: late.id, subject: one.id, overdue: true }]);
  expect((await server.admin.listRightsRequests({ ...filter, pageToken })).rightsRequests).toEqual([recent]);

  const run = (...args) => runConsentd(["rights-requests", ...args, "--data-dir", server.dataDir]);
  expect((await run("list", "--subject", one.id)).stdout).toMatch(new RegExp(`${late.id}.* overdue .*\n${recent.id}`));
  expect((await run("decline", late.id, "--reason", "A payment is open.")).stdout).toContain("A payment is open.");
  expect(await stateOf(recent)).toBe("DECLINED");
});

describeWithBrowser("in the pages", () => {
  const browser = useBrowser();

  test("a person objects and asks to be erased, staff answer, and the person sees each outcome", async () => {
    await server.sql("delete from rights_requests");
    const [desk, person] = [await addController(server), await addPerson(server)];
    await addNamed(server, "Sample Tax Office", legalBasis());
    const page = await enter(browser, desk, person, "/portal/consents");
    await button(item(page, "Sample Tax Office"), "Object").click();
    await page.getByRole("textbox").fill("<b>My uncle</b> works there.");
    await expectAccessible(page, "portal-object");
    await button(page, "Send my request").click();
    const mine = region(page, "What you asked of the office");
    await sees(mine, "Waiting for an answer");
    await link(page, "My data").click();
    async function askForErasure() {
      await link(page, "See what would happen").click();
      await button(page, "Send my request").click();
      return item(mine, "Write down").locator("strong").innerText();
    }
    await askForErasure();
    await button(item(mine, "Write down"), "Take it back").click();
    await sees(mine, "Taken back");
    const reference = await askForErasure();

    const office = await enterConsole(browser, server, desk, "/rights-requests");
    await sees(rows(office).first(), "<b>My uncle</b> works there.");
    await expectAccessible(office, "console-rights-requests");
    await button(rows(office).first(), "Decline").click();
    await field(office, "Reason").fill("The Tax Act requires it.");
    await button(office, "Decline the request").click();
    await sees(office, "The request is declined.");
    await page.reload();
    await sees(mine, "The Tax Act requires it.");
    await expectAccessible(page, "portal-rights-requests");
    const [file] = await Promise.all([
      page.waitForEvent("download"),
      button(page, "Download a report to read").click(),
    ]);
    expect(readFileSync(await file.path(), "utf8")).toMatch(
      /Ada Example.*Objection to Sample Tax Office.*The Tax Act/s,
    );
    await link(page, "Who looked").click();
    await sees(item(page, "Objection to Sample Tax Office"), "Declined");

    await button(rows(office).filter({ hasText: "Erasure" }), "Grant").click();
    await sees(office.getByRole("dialog"), "Ada Example");
    await button(office, "Erase this person").click();
    await sees(office, "The person is erased.");
    await page.reload();
    await page.getByRole("textbox").fill(reference);
    await button(page, "See the answer").click();
    await sees(page, "Your data has been erased");
    await expectAccessible(page, "portal-reference");
  });
});
