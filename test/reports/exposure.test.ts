import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "csv-parse/sync";
import { entriesPerPage } from "../../src/audit/recipient.ts";
import { entriesPerSlice, pagesPerSlice } from "../../src/ledger/reports/slices.ts";
import { launch } from "../campaigns/helpers.ts";
import { withLocked } from "../guarantees/ledger.ts";
import { allPages } from "../support/api.ts";
import { scratchDir } from "../support/cli.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  openLink,
  permission,
  signIn,
} from "../support/fixtures.ts";
import { boundToken, redirectUri } from "../support/oauth.ts";
import { getToken, useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";
import { markTime, runReport } from "./support.ts";

const server = useServer();

/** The report, with its sources as `{ NAME: people }`, and its list as `{ id: "LEVEL fields" }`. */
async function exposureOf({ clientId }, period = {}) {
  const messages = await server.admin.getExposureReport({ clientId, includePeople: true, ...period }).toArray();
  const { report } = messages.find((message) => message.report);
  const listed = messages
    .flatMap(({ people = [] }) => people)
    .flatMap(({ subjectIds, level, fields = [] }) =>
      subjectIds.map((id) => [id, [level.replace("EXPOSURE_LEVEL_", ""), ...fields.map(({ mask }) => mask)].join(" ")]),
    );
  const list = Object.fromEntries(listed);
  expect(Object.keys(list)).toHaveLength(listed.length);
  const sources = (report.sources ?? []).map(({ source, people }) => [source.replace("EXPOSURE_SOURCE_", ""), people]);
  return { report, list, sources: Object.fromEntries(sources) };
}

async function consenting(partner, count, fields = {}) {
  const people = await Promise.all(Array.from({ length: count }, () => addPerson(server, fields)));
  await Promise.all(
    people.map((person) => giveConsent(server, person, partner, { permissions: [permission({ scope: "full" })] })),
  );
  return people;
}

const name = { requestedMask: "name" };
const read = (caller, { subject }, readMask = "name") => caller.getIndividual({ subject, readMask });
const reportUse = (caller, { position, subjectId }, firstTime = new Date().toISOString()) =>
  caller.reportAccess({ uses: [{ decisionPosition: position, subjectId, count: 3, firstTime }] });
const [returned, allowed, confirmed] = ["returned", "allowed", "confirmed"].map((level) => (count) => ({
  [`${level}Count`]: String(count),
}));

test("a partner's exposure holds every way in which it got an answer, and the log filters in the same way", async () => {
  const [partner, service] = [await addPartner(server, { redirectUris: [redirectUri] }), await addController(server)];
  const [checked, got, byId, byToken, before, other] = await consenting(partner, 6);
  const [searched] = await consenting(partner, 1, { name: { family: "Searchable" } });
  const [bound, stranger, denied] = [await addPerson(server), await addPerson(server), await addPerson(server)];
  await server.admin.revokeConsent({ id: (await giveConsent(server, denied, partner)).id });
  const earlier = await check(service, before, { ...name, clientId: partner.clientId });

  const start = await markTime(server);
  await check(partner, checked, name);
  await read(partner, got, "name,photo");
  await partner.searchIndividuals({ name: "Searchable", readMask: "name" });
  await check(service, byId, { ...name, clientId: partner.clientId });
  await check(service, byToken, { requestedMask: "telecom", accessToken: partner.token });
  await reportUse(service, earlier);
  await read(await boundToken(server, bound, partner), bound);
  await check(partner, stranger);
  await check(partner, denied);
  await check(partner, other, { operation: "OPERATION_PROVIDE" });
  await read(service, other);

  const { report, list, sources } = await exposureOf(partner, { start });
  expect(list).toEqual({
    [checked.id]: "ALLOWED name",
    [got.id]: "RETURNED name,photo",
    [searched.id]: "RETURNED name",
    [byId.id]: "ALLOWED name",
    [byToken.id]: "ALLOWED telecom",
    [before.id]: "ALLOWED name",
    [bound.id]: "RETURNED name",
    [stranger.id]: "CONFIRMED",
  });
  expect(sources).toEqual({
    CHECK: { ...allowed(1), ...confirmed(1) },
    READ: returned(2),
    ON_ITS_BEHALF: allowed(2),
    REPORTED_USE: allowed(1),
    BOUND_TOKEN: returned(1),
  });
  const people = { ...returned(3), ...allowed(4), ...confirmed(1) };
  expect(report).toMatchObject({ people, purposes: [{ purpose: "service_delivery", people }] });
  expect(report.fields.map(({ field, people }) => [field, people])).toEqual([
    ["name", { ...returned(3), ...allowed(3) }],
    ["photo", allowed(1)],
    ["telecom", allowed(1)],
  ]);

  const listFor = async ({ clientId }) => {
    const request = { recipientClientId: clientId, startTime: start, pageSize: 3 };
    return (await allPages(server.admin.listEntries, request, "entries")).map(({ subjectId }) => subjectId).sort();
  };
  expect(await listFor(partner)).toEqual(Object.keys(list).sort());
  // What a service asks on a partner's behalf is filed under the partner, so a filter by client does not find it.
  const filed = await server.admin.listEntries({ clientId: service.clientId, startTime: start });
  expect(filed.entries.map(({ subjectId }) => subjectId)).toEqual([other.id]);
  const ofPartner = await server.admin.listEntries({ clientId: partner.clientId, subject: byToken.id });
  expect(ofPartner.entries).toMatchObject([{ actor: { clientId: service.clientId } }]);
  const ofService = await exposureOf(service, { start });
  expect(ofService.sources).toEqual({ FOR_OTHERS: allowed(2), REPORTED_USE: allowed(1), READ: returned(1) });
  expect(await listFor(service)).toEqual(Object.keys(ofService.list).sort());
});

test("an extract exposes everyone in its pages, a merged person counts once, and an erased one is not listed", async () => {
  const [partner, desk] = [await addPartner(server), await addController(server)];
  const [survivor, duplicate, erased] = await consenting(partner, 3);
  const [nameless] = await consenting(partner, 1, { name: undefined });
  await partner.listAllowedSubjects({ resourceType: "individual", requestedMask: "gender" }).toArray();
  await desk.extractIndividuals({ clientId: partner.clientId, readMask: "name" }).toArray();
  await partner.extractIndividuals({ readMask: "name.given", pseudonyms: true }).toArray();
  await read(partner, duplicate, "telecom");
  await server.admin.mergeIndividuals({ subject: survivor.id, duplicate: duplicate.id });
  await server.admin.eraseIndividual({ subject: erased.id });

  const { report, list, sources } = await exposureOf(partner);
  expect(list).toEqual({ [survivor.id]: "RETURNED gender,name,telecom", [nameless.id]: "ALLOWED gender,name" });
  const people = { ...returned(2), ...allowed(1) };
  expect(report).toMatchObject({ people, erasedCount: "1" });
  expect(sources).toEqual({ EXTRACT: people, PSEUDONYMOUS_EXTRACT: people, READ: returned(1) });
  expect(report.sources.map(({ entryCount }) => entryCount)).toEqual(["2", "1", "1"]);
  expect((await exposureOf(desk)).sources).toEqual({ EXTRACT: people });
  const { entries } = await server.admin.listEntries({ recipientClientId: desk.clientId, subject: nameless.id });
  expect(entries).toMatchObject([{ call: "ExtractIndividuals", clientId: partner.clientId }]);
});

test("after the period, only what came of it counts: its tokens, and late reports of its uses", async () => {
  const [partner, service] = [await addPartner(server), await addController(server)];
  const [own, shown, reported, usedLater, byOlder, byNewer] = await consenting(partner, 6);
  const allows = [await check(partner, reported, name), await check(partner, usedLater, name)];
  const start = await markTime(server);
  const stolen = server.as(await getToken(server, partner));
  const end = await markTime(server);
  await read(stolen, own);
  await check(service, shown, { ...name, accessToken: stolen.token });
  await reportUse(partner, allows[0], start);
  await reportUse(partner, allows[1], end);
  await read(partner, byOlder);
  await read(server.as(await getToken(server, partner)), byNewer);

  const { report, list } = await exposureOf(partner, { start, end });
  expect(Object.keys(list).sort()).toEqual([own.id, shown.id, reported.id].sort());
  expect(report.laterEntryCount).toBe("3");
});

test("a controller's secret leads to sessions under its links, also of another client's staff, and to new clients", async () => {
  const [leaked, desk] = [await addController(server), await addController(server)];
  const [linked, late, byStaff, byNextStaff, untouched] = await consenting(desk, 5);
  const staffLink = async (issuer) =>
    (await issuer.createStaffSignInLink({ staffId: "clerk", clientId: desk.clientId })).url;
  const enter = async (url) => server.as(await openLink(server, url));
  const start = await markTime(server);
  await read(await signIn(server, linked, { issuer: leaked }), linked);
  const links = [(await leaked.createSignInLink({ subject: late.id })).url, await staffLink(leaked)];
  await leaked.createClient({ client: { id: "planted", organizationId: desk.organizationId } });
  await read(await enter(await staffLink(desk)), untouched);
  const end = await markTime(server);
  await read(await enter(links[0]), late);
  const staff = await enter(links[1]);
  await read(staff, byStaff);
  await (await enter(await staffLink(staff))).exportSubjectData({ subject: byNextStaff.id }).toArray();
  await read(await signIn(server, untouched, { issuer: leaked }), untouched);

  const { report, list, sources } = await exposureOf(leaked, { start, end });
  expect(Object.keys(list).sort()).toEqual([linked.id, late.id, byStaff.id, byNextStaff.id].sort());
  expect(sources).toEqual({ SUBJECT_SESSION: returned(2), STAFF_SESSION: returned(2) });
  expect(report.changedClientIds).toEqual(["planted"]);
});

test("the report names the campaigns whose links were issued with the secret, also by a token after the period", async () => {
  const [leaked, partner, person] = [await addController(server), await addPartner(server), await addPerson(server)];
  const [before, during, after, byOther] = await Promise.all(
    Array.from({ length: 4 }, async () => (await launch(server, partner, [person.id])).id),
  );
  await leaked.createCampaignLinks({ id: before });
  const start = await markTime(server);
  const stolen = server.as(await getToken(server, leaked));
  await leaked.createCampaignLinks({ id: during });
  await server.admin.createCampaignLinks({ id: byOther });
  await leaked.cancelCampaign({ id: byOther });
  const end = await markTime(server);
  await stolen.createCampaignLinks({ id: after });
  await leaked.createCampaignLinks({ id: before });

  const ids = [during, after].sort();
  expect((await exposureOf(leaked, { start, end })).report.linkedCampaignIds).toEqual(ids);
  const args = ["exposure", "--client", leaked.clientId, "--from", start, "--to", end];
  expect((await runReport(server, server.adminCredentials, ...args)).stdout).toContain(ids.join(", "));
});

test("bad requests and partners are refused, and a client that did nothing exposed nobody", async () => {
  const partner = await addPartner(server);
  const { clientId } = partner;
  const refusal = async (request, caller = server.admin) =>
    (await failureOf(caller.getExposureReport(request).toArray())).message;
  expect(await refusal({})).toMatch(/^client_id: /);
  expect(await refusal({ clientId: "nobody" })).toMatch(/^client_id: /);
  expect(await refusal({ clientId, start: "2026-02-30" })).toMatch(/^start: must be a date/);
  expect(await refusal({ clientId, start: "2020-01-02", end: "2020-01-01" })).toMatch(/^end: must be after/);
  expect(await refusal({ clientId, start: "9000-01-01" })).toMatch(/^start: must not be in the future/);
  expect(await refusal({ clientId }, partner)).toMatch(/controller/);
  expect((await failureOf(partner.listEntries({ recipientClientId: clientId }))).code).toBe("permission_denied");
  expect(await exposureOf(partner)).toEqual({ report: expect.objectContaining({ people: {} }), list: {}, sources: {} });
});

test("a node makes two reports at once, and closes their connections when the callers leave", async () => {
  const { clientId } = await addPartner(server);
  const countConnections = async () =>
    (
      await server.sql(
        "select from pg_stat_activity where datname = current_database() and query like '%table survivors%' and pid <> pg_backend_pid()",
      )
    ).length;
  await withLocked(server, "lock table merged_subjects", async () => {
    const streams = [1, 2].map(() => server.admin.getExposureReport({ clientId }));
    const ended = Promise.allSettled(streams.map((stream) => stream.toArray()));
    await eventually(async () => expect(await countConnections()).toBe(2));
    expect((await failureOf(server.admin.getActivityReport().toArray())).reason).toBe("OVERLOADED");
    for (const stream of streams) stream.close();
    await ended;
  });
  await eventually(async () =>
    expect(await server.sql("select from pg_class where relname = 'survivors'")).toEqual([]),
  );
  await eventually(() => exposureOf({ clientId }));
});

test("the command writes each format, with contact details only through the gate", async () => {
  const [partner, desk] = [await addPartner(server), await addController(server)];
  const [person] = await consenting(partner, 1, { name: { given: "=1+1", family: "<b>Risky</b>" } });
  await read(partner, person);
  const run = (caller, ...args) => runReport(server, caller, "exposure", "--client", partner.clientId, ...args);
  const out = join(scratchDir(), "leak.json");
  const [html, letters] = await Promise.all([
    run(desk, "--language", "fr"),
    run(desk, "--format", "csv", "--only", "people", "--contacts"),
  ]);
  const [withheld, json, bad] = await Promise.all([
    run(server.adminCredentials, "--contacts"),
    run(desk, "--out", out, "--contacts"),
    run(desk, "--to", "yesterday"),
  ]);
  expect(html.stdout).toContain('Personnes à prévenir</th><td class="number">1<');
  expect(html.stdout).toContain(`<td>${person.id}</td><td>Valeurs transmises</td><td>individual: name</td>`);
  expect(parse(letters.stdout, { bom: true })).toEqual([
    ["Person's id", "Exposure", "Fields allowed", "Name", "Phone and email", "Address"],
    [person.id, "Values returned", "individual: name", "'=1+1 <b>Risky</b>", "'+1-555-0100", "Sampleton, XX"],
  ]);
  expect(withheld).toMatchObject({ status: 0, stderr: expect.stringMatching(/may not read, and are left out: 1/) });
  expect(html.stdout + withheld.stdout).not.toContain("Risky");
  expect(json.status).toBe(0);
  expect(JSON.parse(readFileSync(out, "utf8"))).toMatchObject({
    report: { people: returned(1) },
    people: [{ subjectId: person.id, level: "EXPOSURE_LEVEL_RETURNED", individual: { name: { given: "=1+1" } } }],
  });
  expect(bad).toMatchObject({
    status: 1,
    stdout: "",
    stderr: expect.stringMatching(/^consentd: --to: must be a date/),
  });
  expect((await server.admin.listEntries({ clientId: desk.clientId, subject: person.id })).entries).toHaveLength(2);
});

// Last, since it leaves a ledger that has gaps.
test("a long ledger is read whole, in slices and in pages, and a read of release 0.1.0 counts as returned", async () => {
  const [partner, desk] = [await addPartner(server), await addController(server)];
  const [person] = await consenting(partner, 1);
  const start = await markTime(server);
  await desk.extractIndividuals({ clientId: partner.clientId, readMask: "name" }).toArray();
  await read(desk, person);
  /** Appends copies of the last entry of a kind. */
  const copy = (kind, count, subject) =>
    server.sql(`with head as (update ledger_head set position = position + ${count} returning *)
      insert into ledger select head.position - n + 1, head.time, ${subject}, consent_ids, kind, client_id, decision, null,
        case when kind = 'ENTRY_KIND_DECISION' then replace(body, ',"returnedMask":"name"', '') else body end
      from head, generate_series(1, ${count}) n,
        (select * from ledger where kind = 'ENTRY_KIND_${kind}' order by position desc limit 1) model`);
  await copy("EXTRACT", pagesPerSlice + 1, "null");
  await copy("DECISION", entriesPerSlice + 1, "md5((n % 2500)::text)::uuid");

  const { report, list } = await exposureOf(desk, { start });
  expect(report.people).toEqual(returned(2501));
  expect(Object.keys(list)).toHaveLength(2501);
  expect(report.sources.map(({ entryCount }) => Number(entryCount))).toEqual([pagesPerSlice + 2, entriesPerSlice + 2]);

  await server.sql(`update ledger_head set position = position + ${entriesPerPage}`);
  const request = { recipientClientId: desk.clientId, pageSize: 1 };
  const empty = await server.admin.listEntries(request);
  expect(empty).toEqual({ nextPageToken: expect.any(String) });
  const [{ last }] = await server.sql("select max(position) as last from ledger");
  expect((await server.admin.listEntries({ ...request, pageToken: empty.nextPageToken })).entries[0].position).toBe(
    last,
  );
});
