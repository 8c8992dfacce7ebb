import { ConsentStarts } from "../../src/store/migrations/005-consent-starts/index.ts";
import { whenBlocked } from "../guarantees/ledger.ts";
import { heard } from "../guarantees/streams.ts";
import { connect } from "../support/database.ts";
import { addPartner, addPerson, check, giveConsent, inDays, inMs } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";

const server = useServer();
const second = useServer(() => ({ beside: server }));
const expired = "EVENT_TYPE_CONSENT_EXPIRED";
const evidence = { reference: "form 2" };
const setUp = async () => ({ partner: await addPartner(server), person: await addPerson(server) });
const typesFor = (events, { id }) =>
  events.filter(({ consentId }) => consentId === id).map(({ type }) => type.replace("EVENT_TYPE_CONSENT_", ""));

async function nextExpiry(stream, { id }) {
  const isIt = ({ type, consentId }) => type === expired && consentId === id;
  return (await stream.until(({ events = [] }) => events.some(isIt))).events.find(isIt);
}

test("an end is announced within 5 seconds, again after a renewal, and only if it ended access", async () => {
  const { partner, person } = await setUp();
  const stranger = await addPartner(server);
  const stream = second.as(partner.token).watchEvents();
  const { position: start } = await stream.next();
  const give = (fields) => giveConsent(server, person, partner, fields);
  const historic = await give({ givenTime: inDays(-9), expireTime: inDays(-1) });
  const expireTime = inMs(2000);
  const [consent, revoked, invalidated, extended] = await Promise.all([1, 2, 3, 4].map(() => give({ expireTime })));
  await server.admin.renewConsent({ id: extended.id, evidence });
  await server.admin.revokeConsent({ id: revoked.id });
  await server.admin.invalidateConsent({ id: invalidated.id, reason: "Wrong person" });

  const first = await nextExpiry(stream, consent);
  expect(first.subjectId).toBe(person.id);
  expect(Date.parse(first.time)).toBeGreaterThanOrEqual(Date.parse(expireTime));
  expect(Date.parse(first.time)).toBeLessThan(Date.parse(expireTime) + 5000);

  // The revocation would bar a renewal, so this one is of another person's consent.
  const other = await giveConsent(server, await addPerson(server), partner, { expireTime: inMs(700) });
  await nextExpiry(stream, other);
  await server.admin.renewConsent({ id: other.id, evidence, expireTime: inMs(700) });
  const { position } = await nextExpiry(stream, other);
  stream.close();

  const events = await heard(partner, start, position);
  expect([consent, revoked, invalidated, extended, historic, other].map((one) => typesFor(events, one))).toEqual([
    ["GIVEN", "EXPIRED"],
    ["GIVEN", "REVOKED"],
    ["GIVEN", "INVALIDATED"],
    ["GIVEN", "RENEWED"],
    ["GIVEN"],
    ["GIVEN", "EXPIRED", "RENEWED", "EXPIRED"],
  ]);
  expect(await heard(stranger, start, position)).toEqual([]);
});

test("a scheduled start is announced once, unless the consent has ended, and decisions around it replay", async () => {
  const { partner, person } = await setUp();
  const other = await addPerson(server);
  const stream = second.as(partner.token).watchEvents();
  const { position: start } = await stream.next();
  const at = Date.now() + 1500;
  const effectiveTime = new Date(at).toISOString();
  const [brief, revoked] = await Promise.all([
    giveConsent(server, other, partner, { effectiveTime, expireTime: new Date(at + 1).toISOString() }),
    giveConsent(server, other, partner, { effectiveTime }),
  ]);
  await server.admin.revokeConsent({ id: revoked.id });
  const consent = await giveConsent(server, person, partner, { effectiveTime: inMs(at + 100 - Date.now()) });
  const before = await check(partner, person);

  const isStart = ({ type, consentId }) => type === "EVENT_TYPE_CONSENT_STARTED" && consentId === consent.id;
  const { events: announced } = await stream.until(({ events = [] }) => events.some(isStart));
  stream.close();
  expect(announced.find(isStart).subjectId).toBe(person.id);
  expect(Date.parse(announced.find(isStart).time)).toBeGreaterThanOrEqual(at);
  await eventually(async () =>
    expect(await server.sql("select from pending_expiries where consent_id = $1", [brief.id])).toEqual([]),
  );
  const after = await check(partner, person);
  expect([before.reason, after.reason]).toEqual(["REASON_NO_CONSENT", "REASON_CONSENT"]);
  for (const { position } of [before, after]) {
    expect(await server.admin.replayDecision({ position })).toMatchObject({ result: "REPLAY_RESULT_RIGHT" });
  }
  const events = await heard(partner, start, after.position);
  expect([consent, revoked, brief].map((one) => typesFor(events, one))).toEqual([
    ["GIVEN", "STARTED"],
    ["GIVEN", "REVOKED"],
    ["GIVEN", "EXPIRED"],
  ]);
});

test("a renewal that comes before the announcer does not lose the end", async () => {
  const { partner, person } = await setUp();
  const consent = await giveConsent(server, person, partner, { expireTime: inMs(700) });
  // The announcer skips a locked row, and the renewal waits for it.
  const session = await connect(server.databaseUrl);
  await session.query("begin");
  await session.query("select from pending_expiries where consent_id = $1 for update", [consent.id]);
  await eventually(async () => expect((await check(partner, person)).reason).toBe("REASON_EXPIRED"));
  const renewal = server.admin.renewConsent({ id: consent.id, evidence });
  await whenBlocked(server);
  await session.end();
  expect(typesFor(await heard(partner, "0", (await renewal).position), consent)).toEqual([
    "GIVEN",
    "EXPIRED",
    "RENEWED",
  ]);
});

test("two nodes announce a crowd of ends once each, in batches that go on from the one before", async () => {
  const { partner, person } = await setUp();
  const model = await giveConsent(server, person, partner);
  const count = 3000;
  await server.sql(
    `insert into consents (id, subject_id, recipients, status, start_time, end_time, expire_time, terms, body)
     select gen_random_uuid(), subject_id, recipients, status, start_time, end_time, expire_time, terms, body
     from consents, generate_series(1, ${count}) where id = $1`,
    [model.id],
  );
  // Holding the head keeps the first node's batch open until the second has taken one too.
  const session = await connect(server.databaseUrl);
  await session.query("begin; select from ledger_head for update");
  await server.sql("update consents set end_time = now() - interval '1 second' where subject_id = $1 and id <> $2", [
    person.id,
    model.id,
  ]);
  const waitingSql = "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
  await eventually(async () => expect(await server.sql(waitingSql)).toHaveLength(2));
  // Starting each batch afresh would cost the square of the crowd. So an end behind both waits for the next pass.
  const [behind] = await server.sql(
    `update consents set end_time = end_time - interval '1 second'
     where id = (select id from consents where subject_id = $1 and id <> $2 order by id desc limit 1) returning id`,
    [person.id, model.id],
  );
  await session.end();

  const dueSql = "select from pending_expiries where due_time <= now() limit 1";
  await eventually(async () => expect(await server.sql(dueSql)).toEqual([]));
  const [announced] = await server.sql(
    `select count(*)::int events, count(distinct consent_ids)::int consents, max(batch)::int largest,
       max(batch) filter (where consent_ids[1] = $3)::int "withBehind"
     from (select consent_ids, count(*) over (partition by xmin::text) batch
       from ledger where subject_id = $1 and event_type = $2) announced`,
    [person.id, expired, behind.id],
  );
  expect(announced).toEqual({ events: count, consents: count, largest: 1000, withBehind: 1 });
});

test("an upgrade finds the consents that are already scheduled", async () => {
  const { partner, person } = await setUp();
  const give = (fields) => giveConsent(server, person, partner, fields);
  const [scheduled, revoked] = [await give({ effectiveTime: inDays(1) }), await give({ effectiveTime: inDays(1) })];
  await give({});
  await server.admin.revokeConsent({ id: revoked.id });
  const migration = new ConsentStarts(undefined, undefined);
  migration.up();
  const session = await connect(server.databaseUrl);
  try {
    await session.query("begin; drop function add_starts, cancel_start cascade; drop table pending_starts");
    await session.query(migration.getQueries().join(";"));
    expect((await session.query("select consent_id from pending_starts")).rows).toEqual([{ consent_id: scheduled.id }]);
  } finally {
    await session.end();
  }
});
