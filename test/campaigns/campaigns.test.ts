import { randomUUID } from "node:crypto";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Campaigns } from "../../src/store/migrations/008-campaigns/index.ts";
import { allPages, eventsThrough } from "../support/api.ts";
import { runConsentd, scratchDir } from "../support/cli.ts";
import { connect } from "../support/database.ts";
import { dumpDecrypted, insertSubjects } from "../support/encryption.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  idSystem,
  inDays,
  permission,
  restrict,
  signIn,
  signInStaff,
  unique,
} from "../support/fixtures.ts";
import { startServer, useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";
import { draft, launch, usageStatement, whenState } from "./helpers.ts";

const server = useServer({ args: ["--expiry-notice-days", "30"] });
const addPeople = (count) => Promise.all(Array.from({ length: count }, () => addPerson(server)));
const requestsTo = async (person) =>
  (await server.admin.listConsentRequests({ subject: person.id })).consentRequests ?? [];
const accept = ({ id, etag }, fields = {}) => server.admin.acceptConsentRequest({ id, etag, ...fields });
const onlyName = { permissions: [permission({ scope: "", fields: "name" })] };

async function post(path, url, body = {}) {
  const response = await fetch(`${server.httpUrl}/answer/${path}`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ secret: new URL(url).hash.slice(1), etag: '"1"', ...body }),
  });
  return { status: response.status, cookie: response.headers.get("set-cookie"), body: await response.json() };
}

async function issue(caller, id) {
  const links = await allPages(caller.createCampaignLinks, { id, pageSize: 2 }, "links");
  return (person) => links.find(({ subjectId }) => subjectId === person.id)?.url;
}

/** Runs `work` while another transaction holds a person, as a slow change would. */
async function whileLocked(person, work) {
  const session = await connect(server.databaseUrl);
  try {
    await session.query("begin");
    await session.query("select from subjects where id = $1 for no key update", [person.id]);
    await work(session);
  } finally {
    await session.end();
  }
}

test("a campaign skips and counts by cause, also what happens between the upload and a person's turn", async () => {
  const partner = await addPartner(server);
  const people = await addPeople(14);
  const [
    yes,
    part,
    no,
    silent,
    returned,
    elsewhere,
    refused,
    withdrew,
    blocked,
    late,
    covered,
    erased,
    survivor,
    twin,
  ] = people;
  const give = (person, fields = {}) => giveConsent(server, person, partner, fields);
  await give(refused, { state: "CONSENT_STATE_REFUSED" });
  await server.admin.revokeConsent({ id: (await give(withdrew, { organizationTypes: ["ngo"] })).id });
  await give(returned, { state: "CONSENT_STATE_REFUSED", givenTime: inDays(-9) });
  await give(returned, { givenTime: inDays(-8), expireTime: inDays(-1) });
  await restrict(server.admin, elsewhere, { purposes: ["research"] });
  await restrict(server.admin, blocked, { kind: "RESTRICTION_KIND_DECEASED" });
  await give(covered, { permissions: [permission({ scope: "full" })] });
  await give(silent, onlyName);

  const stranger = `${idSystem}|${unique("nobody")}`;
  const subjects = [...people.map(({ subject }) => subject), yes.id, stranger];
  const id = await draft(server, partner, subjects);
  expect(await failureOf(server.admin.startCampaign({ id, subjectCount: 17 }))).toMatchObject({
    metadata: { field: "subject_count" },
  });
  await restrict(server.admin, late, { organizationIds: [partner.organizationId] });
  await server.admin.eraseIndividual({ subject: erased.id });
  await server.admin.mergeIndividuals({ subject: survivor.id, duplicate: twin.id });
  expect(await server.sql("select from campaign_subjects where subject_id = $1", [erased.id])).toEqual([]);
  expect(JSON.stringify(await dumpDecrypted(server))).not.toContain(stranger);
  expect(await requestsTo(yes)).toEqual([]);
  await server.admin.startCampaign({ id, subjectCount: 16 });
  await whenState(server, id, "SENT");

  await accept((await requestsTo(yes))[0]);
  await accept((await requestsTo(part))[0], { subset: onlyName });
  await (await signIn(server, no)).rejectConsentRequest({ id: (await requestsTo(no))[0].id });
  await server.admin.eraseIndividual({ subject: elsewhere.id });
  expect((await server.admin.getCampaign({ id })).campaign.counts).toEqual({
    ...{ listed: 16, asked: 7, accepted: 1, partlyAccepted: 1, declined: 1, unanswered: 3, erased: 1 },
    ...{ saidNo: 4, alreadyConsenting: 1, unknown: 2, duplicate: 2 },
  });
  expect(await server.sql("select from campaign_subjects where campaign_id = $1", [id])).toEqual([]);
});

test("the partner learns of a campaign's request only once it is accepted", async () => {
  const [partner, [yes, silent]] = [await addPartner(server), await addPeople(2)];
  await launch(server, partner, [yes.subject, silent.subject]);
  const { position, consentRequest } = await accept((await requestsTo(yes))[0]);
  const [hidden] = await requestsTo(silent);
  expect((await partner.listConsentRequests()).consentRequests.map(({ id }) => id)).toEqual([consentRequest.id]);
  expect(await partner.listConsentRequests({ subject: silent.subject })).toEqual({});
  expect((await failureOf(partner.getConsentRequest({ id: hidden.id }))).reason).toBe("NOT_FOUND");
  expect(JSON.stringify(await partner.listEntries({ pageSize: 100 }))).not.toContain(hidden.id);
  const stream = partner.watchEvents({ afterPosition: 0 });
  const events = await eventsThrough(stream, position);
  stream.close();
  expect(events.filter((event) => event.consentRequestId).map(({ type }) => type)).toEqual([
    "EVENT_TYPE_CONSENT_REQUEST_ACCEPTED",
  ]);
});

test("the job passes over someone who is being changed, and then sees their no", async () => {
  const [partner, [busy, free]] = [await addPartner(server), await addPeople(2)];
  const { id: consentId } = await giveConsent(server, busy, partner, onlyName);
  const id = await draft(server, partner, [busy.id, free.id]);
  await whileLocked(busy, async (session) => {
    await session.query("update consents set status = 'revoked', body = body || $2 where id = $1", [
      consentId,
      { revocation: { time: inDays(0) } },
    ]);
    await server.admin.startCampaign({ id, subjectCount: 2 });
    await eventually(async () => expect(await requestsTo(free)).toHaveLength(1));
    await session.query("commit");
  });
  expect((await whenState(server, id, "SENT")).counts).toMatchObject({ asked: 1, saidNo: 1 });
});

test("two nodes ask each person once, also when one is killed inside a batch", async () => {
  const other = await startServer({ beside: server });
  const session = await connect(server.databaseUrl);
  try {
    const people = Array.from({ length: 500 }, () => crypto.randomUUID());
    await insertSubjects(server, people);
    for (const isKilled of [false, true]) {
      const partner = await addPartner(server);
      const ids = [await draft(server, partner, people.slice(0, 250)), await draft(server, partner, people.slice(250))];
      // Each node writes a batch of requests, and then waits for this.
      await session.query("begin; lock campaign_subjects in share mode");
      for (const id of ids) await server.admin.startCampaign({ id, subjectCount: 250 });
      const waiting = `select from pg_locks where relation = 'campaign_subjects'::regclass and not granted
        and database = (select oid from pg_database where datname = current_database())`;
      await eventually(async () => expect(await server.sql(waiting)).toHaveLength(2));
      if (isKilled) await other.halt("SIGKILL");
      await session.query("commit");
      for (const id of ids) {
        expect((await whenState(server, id, "SENT")).counts).toEqual({ listed: 250, asked: 250, unanswered: 250 });
      }
      const counted =
        "select count(*)::int made, count(distinct subject_id)::int people from consent_requests where client_id = $1";
      expect(await server.sql(counted, [partner.clientId])).toEqual([{ made: 500, people: 500 }]);
    }
  } finally {
    await Promise.all([session.end(), other.stop()]);
  }
});

test("cancelling stops the job, ends the links at once, retracts what is unanswered and keeps the answers", async () => {
  const [partner, [yes, silent, busy]] = [await addPartner(server), await addPeople(3)];
  const { id } = await launch(server, partner, [yes.id, silent.id]);
  const linkTo = await issue(server.admin, id);
  await post("submit", linkTo(yes));
  const [pending] = await requestsTo(silent);
  await whileLocked(busy, async (session) => {
    // So that it is the link that ends, before its request has been retracted.
    await session.query("select from consent_requests where id = $1 for update", [pending.id]);
    await server.admin.cancelCampaign({ id });
    expect([(await post("read", linkTo(silent))).status, (await post("submit", linkTo(silent))).status]).toEqual([
      410, 410,
    ]);
    const running = await draft(server, partner, [busy.id]);
    await server.admin.startCampaign({ id: running, subjectCount: 1 });
    await server.admin.cancelCampaign({ id: running });
    expect((await whenState(server, running, "CANCELLED")).counts).toEqual({ listed: 1, waiting: 1 });
  });
  expect((await whenState(server, id, "CANCELLED")).counts).toEqual({
    listed: 2,
    asked: 2,
    accepted: 1,
    unanswered: 1,
  });
  expect((await requestsTo(silent))[0].state).toBe("CONSENT_REQUEST_STATE_RETRACTED");
  expect((await check(partner, yes)).decision).toBe("DECISION_ALLOW");
  expect((await failureOf(server.admin.createCampaignLinks({ id }))).reason).toBe("ILLEGAL_STATE");

  const abandoned = await draft(server, partner, [busy.id]);
  await server.sql("update campaigns set create_time = now() - interval '25 hours' where id = $1", [abandoned]);
  await whenState(server, abandoned, "CANCELLED");
  expect([await requestsTo(busy), await server.sql("select from campaign_subjects")]).toEqual([[], []]);
});

test("a renewal leaves no gap, widens nothing, and revives no consent that was withdrawn", async () => {
  const [partner, people] = [await addPartner(server, { type: "un" }), await addPeople(7)];
  const [plain, byType, withdraws, optsOut, renewed, beyond, outside] = people;
  const give = (person, fields = {}) => giveConsent(server, person, partner, { expireTime: inDays(50), ...fields });
  const [own, wide, withdrawn] = [
    await give(plain),
    await give(byType, { organizationTypes: ["un"] }),
    await give(withdraws),
  ];
  await Promise.all([give(plain), give(optsOut), give(renewed), give(renewed, { expireTime: inDays(300) })]);
  await give(beyond, { permissions: [permission({ purposes: ["research"] })] });
  await give(outside, { expireTime: inDays(100) });
  const renewal = { endTime: inDays(90) };
  const tooShort = { displayName: "Short", usageStatement, renewal, consentDuration: "86400s" };
  expect((await failureOf(server.admin.createCampaign({ campaign: tooShort }))).metadata.field).toBe(
    "campaign.consent_duration",
  );
  const { counts } = await launch(server, partner, [], { permissions: [], renewal });
  expect(counts).toEqual({ listed: 7, asked: 4, unanswered: 4, duplicate: 1, alreadyConsenting: 1, ineligible: 1 });

  const [request] = await requestsTo(plain);
  const { consent } = await accept(request);
  expect(consent).toMatchObject({ id: request.renewedConsentId, state: "CONSENT_STATE_ACTIVE", revision: 2 });
  expect(consent.effectiveTime < request.createTime && consent.effectiveTime >= own.effectiveTime).toBe(true);
  expect((await check(partner, plain)).expireTime > inDays(364)).toBe(true);
  const narrow = (await accept((await requestsTo(byType))[0])).consent;
  expect(narrow).toMatchObject({ organizationIds: [partner.organizationId], state: "CONSENT_STATE_ACTIVE" });
  expect((await server.admin.getConsent({ id: wide.id })).consent.expireTime).toBe(wide.expireTime);

  await server.admin.revokeConsent({ id: withdrawn.id });
  await restrict(server.admin, optsOut);
  for (const person of [withdraws, optsOut]) {
    const [stale] = await requestsTo(person);
    for (const subset of [undefined, onlyName])
      expect((await failureOf(accept(stale, { subset }))).reason).toBe("CONSENT_WITHDRAWN");
    expect((await check(partner, person)).decision).toBe("DECISION_DENY");
  }
});

test("a link answers its one request once, shows nothing of the person, and is on record with its issuer", async () => {
  const [partner, desk, [person, other, objector]] = [
    await addPartner(server),
    await addController(server),
    await addPeople(3),
  ];
  const { id } = await launch(server, partner, [person.id, other.id, objector.id]);
  await restrict(server.admin, objector);
  const clerk = await signInStaff(server, { client: desk });
  const linkTo = await issue(clerk, id);
  const url = linkTo(person);
  const secret = new URL(url).hash.slice(1);
  expect(linkTo(objector)).toBeUndefined();

  expect((await fetch(server.httpUrl + new URL(url).pathname)).status).toBe(200);
  await fetch(`${server.httpUrl}/answer/submit?secret=${secret}`);
  const shown = await post("read", url);
  expect(shown).toMatchObject({ status: 200, cookie: null, body: { consentRequest: { usageStatement } } });
  for (const hidden of [person.id, "Ada", "research", id]) expect(JSON.stringify(shown.body)).not.toContain(hidden);
  expect((await failureOf(server.as(secret).listConsentRequests())).reason).toBe("INVALID_TOKEN");
  expect((await fetch(`${server.httpUrl}/auth/link/${secret}`, { redirect: "manual" })).status).toBe(410);
  expect((await post("submit", url, { subset: { permissions: [permission({ scope: "full" })] } })).status).toBe(400);
  expect((await post("read", `${url}x`)).status).toBe(404);

  const tap = { subset: onlyName, requestId: randomUUID() };
  const taps = await Promise.all([post("submit", url, tap), post("submit", url, tap)]);
  expect(taps).toMatchObject([
    { status: 200, cookie: null },
    { status: 200, cookie: null },
  ]);
  expect([(await post("submit", url)).status, (await post("read", url)).status]).toEqual([410, 410]);
  expect((await check(partner, person)).allowedMask).toBe("name");
  const { entries } = await server.admin.listEntries({ subject: person.id });
  const actor = { subject: true, requestLink: true, linkIssuerId: desk.clientId, linkIssuerStaffId: clerk.staffId };
  expect(entries.filter(({ call }) => call === "AnswerByLink")).toMatchObject([{ actor }, { actor }]);
  expect(JSON.stringify(await dumpDecrypted(server)) + server.output.stderr).not.toContain(secret);

  const second = (await issue(server.admin, id))(other);
  expect((await post("read", linkTo(other))).status).toBe(200);
  await server.admin.updateClient({ client: { id: desk.clientId, disabled: true }, updateMask: "disabled" });
  expect([(await post("submit", linkTo(other))).status, (await post("read", second)).status]).toEqual([404, 200]);
  await server.admin.eraseIndividual({ subject: other.id });
  expect((await post("read", second)).status).toBe(404);
});

test("a link cannot undo a no that came after it was sent, though the person can when signed in", async () => {
  const [partner, people] = [await addPartner(server), await addPeople(4)];
  const [optsOut, withdraws, declines, busy] = people;
  const { id } = await launch(server, partner, [optsOut.id, withdraws.id, declines.id, busy.id]);
  const linkTo = await issue(server.admin, id);
  for (const person of [optsOut, declines]) await restrict(server.admin, person);
  await server.admin.revokeConsent({ id: (await giveConsent(server, withdraws, partner)).id });
  for (const person of [optsOut, withdraws]) {
    expect((await post("submit", linkTo(person))).status).toBe(410);
    expect((await post("submit", linkTo(person), { subset: onlyName })).status).toBe(410);
    expect((await post("read", linkTo(person))).status).toBe(410);
    expect((await check(partner, person)).decision).not.toBe("DECISION_ALLOW");
  }
  expect((await post("submit", linkTo(declines), { subset: {} })).status).toBe(200);

  const { id: consentId } = await giveConsent(server, busy, partner, onlyName);
  await whileLocked(busy, async (session) => {
    await session.query("update consents set status = 'revoked', body = body || $2 where id = $1", [
      consentId,
      { revocation: { time: inDays(0) } },
    ]);
    const tap = post("submit", linkTo(busy));
    const waiting = "select from pg_stat_activity where datname = current_database() and wait_event = 'transactionid'";
    await eventually(async () => expect(await server.sql(waiting)).toHaveLength(1));
    await session.query("commit");
    expect((await tap).status).toBe(410);
  });

  const [{ id: requestId, etag }] = await requestsTo(optsOut);
  await (await signIn(server, optsOut)).acceptConsentRequest({ id: requestId, etag });
  expect((await check(partner, optsOut)).decision).toBe("DECISION_ALLOW");
});

test("the commands ask the people in a file, and contact details come only through the gate", async () => {
  const [partner, desk, person, dir] = [
    await addPartner(server),
    await addController(server),
    await addPerson(server),
    scratchDir(),
  ];
  const [file, out, credentials] = ["people.csv", "links.csv", "client.json"].map((name) => join(dir, name));
  const run = ({ clientId, clientSecret }, ...args) => {
    writeFileSync(credentials, JSON.stringify({ clientId, clientSecret }));
    return runConsentd(["campaign", ...args, "--url", server.httpUrl, "--credentials", credentials]);
  };
  const terms = [
    "--name",
    "Meals",
    "--client",
    partner.clientId,
    "--usage",
    "For meals",
    "--purposes",
    "service_delivery",
  ];
  const create = () =>
    run(desk, "create", file, "--id-system", idSystem, ...terms, "--scope", "basic", "--wait", "--json");
  const rows = `National ID;Note\n${person.subject.split("|")[1]};first\n`;
  writeFileSync(file, `${rows};no identifier\n`);
  expect(await create()).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('line 3: column "National ID": is empty'),
  });
  writeFileSync(file, rows);
  const { id, counts } = JSON.parse((await create()).stdout);
  expect([counts.asked, (await requestsTo(person)).length]).toEqual([1, 1]);

  await run(desk, "links", id, "--with", "phone", "--out", out);
  expect(readFileSync(out, "utf8")).toMatch(new RegExp(`,phone\r\n${person.id},.*/answer#.*,\\+1-555-0100\r\n$`));
  expect(statSync(out).mode & 0o777).toBe(0o600);
  const { stdout, stderr } = await run(server.adminCredentials, "links", id, "--with", "phone", "--out", "-");
  expect([stdout, stderr]).toEqual([expect.stringMatching(/Z,\r\n$/), expect.stringContaining("may not read")]);
});

describe("the notice that a consent ends soon", () => {
  async function countNotices({ id }) {
    const { entries } = await server.admin.listEntries({ consentId: id });
    return entries.filter(({ eventType }) => eventType === "EVENT_TYPE_CONSENT_EXPIRING").length;
  }

  test("is given once for each end, and never for a consent that has ended", async () => {
    const [partner, person] = [await addPartner(server), await addPerson(server)];
    const give = (days) => giveConsent(server, person, partner, { expireTime: inDays(days) });
    const [far, revoked, missed] = [
      await give(31),
      await give(40),
      await giveConsent(server, await addPerson(server), partner),
    ];
    await server.admin.invalidateConsent({ id: revoked.id, reason: "In error" });
    // As after an outage that outlasted it.
    await server.sql("update consents set end_time = now() - interval '1 hour' where id = $1", [missed.id]);
    const soon = await give(10);
    await eventually(async () => expect(await countNotices(soon)).toBe(1));
    const { position } = await check(partner, person);
    await server.admin.renewConsent({ id: soon.id, expireTime: inDays(20), evidence: { description: "Form" } });
    await eventually(async () => expect(await countNotices(soon)).toBe(2));
    expect(await Promise.all([far, revoked, missed].map(countNotices))).toEqual([0, 0, 0]);
    expect(await server.admin.replayDecision({ position })).toMatchObject({
      result: "REPLAY_RESULT_RIGHT",
    });

    const stream = partner.watchEvents({ afterPosition: 0 });
    const events = await eventsThrough(stream, position);
    stream.close();
    const first = events.find(({ type }) => type === "EVENT_TYPE_CONSENT_EXPIRING");
    expect(first).toMatchObject({ consentId: soon.id, subjectId: person.id });
  });

  test("is owed for the consents that an upgrade finds", async () => {
    const [partner, person] = [await addPartner(server), await addPerson(server)];
    const live = await giveConsent(server, person, partner);
    const ended = await giveConsent(server, person, partner, { givenTime: inDays(-9), expireTime: inDays(-1) });
    const migration = new Campaigns(undefined, undefined);
    migration.up();
    const session = await connect(server.databaseUrl);
    try {
      await session.query(
        "begin; drop function add_expiry_notices, track_expiry_notice cascade; drop table pending_expiry_notices",
      );
      await session.query(migration.getQueries().at(-1));
      const { rows } = await session.query(
        "select consent_id from pending_expiry_notices where consent_id = any ($1)",
        [[live.id, ended.id]],
      );
      expect(rows).toEqual([{ consent_id: live.id }]);
    } finally {
      await session.end();
    }
  });
});
