import { ledger } from "../../src/store/migrations/001-initial/ledger.ts";
import { tallies } from "../../src/store/migrations/001-initial/tallies.ts";
import { actorTallies } from "../../src/store/migrations/002-corrections/actor-tallies.ts";
import { createDatabase, dropDatabase, query } from "../support/database.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  inDays,
  inMs,
  signIn,
  signInStaff,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";

const server = useServer();
const countsOf = ({ allowCount = 0, minimalCount = 0, denyCount = 0 }) =>
  [allowCount, minimalCount, denyCount].map(Number);

/** Appends entries of every outcome and kind, a millisecond apart, as quickly as only SQL can. */
function appendMany(count) {
  return `
    with head as (
      update ledger_head set position = position + ${count}, time = time + ${count} * interval '1 ms' returning *)
    insert into ledger (position, time, kind, decision, body)
    select position - ${count} + n, time - (${count} - n) * interval '1 ms',
      case when n % 11 = 0 then 'ENTRY_KIND_SEARCH' else 'ENTRY_KIND_DECISION' end,
      case when n % 11 = 0 then null when n % 7 = 0 then 'DECISION_DENY' when n % 5 = 0 then 'DECISION_MINIMAL'
        else 'DECISION_ALLOW' end,
      case when n % 3 = 0 then '{"call":"CheckAccess","actor":{"subject":true}}' else '{"call":"CheckAccess"}' end
    from head, generate_series(1, ${count}) n`;
}

test("counts each outcome, and neither changes nor reported uses", async () => {
  const [partner, yes, silent] = await Promise.all([addPartner(server), addPerson(server), addPerson(server)]);
  await giveConsent(server, yes, partner);
  const { position } = await check(partner, yes);
  await check(partner, yes);
  await check(partner, silent);
  for (let i = 0; i < 3; i++) await check(partner, yes, { purpose: "research" });
  await partner.reportAccess({
    uses: [{ decisionPosition: position, subjectId: yes.id, count: 5, firstTime: inMs(0), lastTime: inMs(0) }],
  });

  const { buckets } = await server.admin.countDecisions({ startTime: inDays(-2.5), bucketDuration: "86400s" });
  expect(buckets.map(countsOf)).toEqual([
    [0, 0, 0],
    [0, 0, 0],
    [2, 1, 3],
  ]);
  await expect(partner.countDecisions({ startTime: inDays(-1) })).rejects.toMatchObject({ reason: "NOT_PERMITTED" });
  const subject = await signIn(server, yes);
  await expect(subject.countDecisions({ startTime: inDays(-1) })).rejects.toMatchObject({ code: "permission_denied" });
});

test("tells staff's and subjects' own access from clients'", async () => {
  const [desk, partner, person] = await Promise.all([addController(server), addPartner(server), addPerson(server)]);
  const [staff, subject] = [
    await signInStaff(server, { client: desk }),
    await signIn(server, person, { issuer: desk }),
  ];
  const { entry } = await desk.getEntry({ position: (await check(partner, person)).position });
  await check(staff, person, { clientId: partner.clientId });
  for (let i = 0; i < 2; i++) await staff.getIndividual({ subject: person.id });
  await check(staff, person, { purpose: "research" });
  await subject.getIndividual({ subject: person.id });

  const [bucket] = (await desk.countDecisions({ startTime: entry.time })).buckets;
  expect([bucket, bucket.clients, bucket.staff, bucket.subjects].map(countsOf)).toEqual([
    [3, 2, 1],
    [0, 2, 0],
    [2, 0, 1],
    [1, 0, 0],
  ]);
});

test.each([
  ["start_time", {}],
  ["start_time", { startTime: inDays(1) }],
  ["bucket_duration", { startTime: inMs(-1000), bucketDuration: "0.5s" }],
  ["bucket_duration", { startTime: inDays(-1), bucketDuration: "60s" }],
])("a bad %s is named", async (field, request) => {
  await expect(server.admin.countDecisions(request)).rejects.toMatchObject({ metadata: { field } });
});

test("buckets that straddle stored totals agree with a plain count", async () => {
  await server.sql(appendMany(6000));
  await eventually(async () => expect((await server.sql("select from ledger_tallies")).length).toBeGreaterThan(5));
  const [{ time }] = await server.sql("select time from ledger_head");
  const startTime = new Date(time.getTime() - 7123).toISOString();
  const { buckets } = await server.admin.countDecisions({ startTime, bucketDuration: "1.3s" });
  expect(buckets.length).toBeGreaterThan(5);
  for (const bucket of buckets) {
    const [plain] = await server.sql(
      `select count(*) filter (where decision = 'DECISION_ALLOW') "allowCount",
         count(*) filter (where decision = 'DECISION_MINIMAL') "minimalCount",
         count(*) filter (where decision = 'DECISION_DENY') "denyCount",
         count(*) filter (where decision = 'DECISION_ALLOW' and body::jsonb #> '{actor,subject}' = 'true') own
       from ledger where time >= $1 and time < $2`,
      [bucket.startTime, bucket.endTime],
    );
    expect([...countsOf(bucket), bucket.incomplete]).toEqual([...countsOf(plain), undefined]);
    expect(countsOf(bucket.subjects)[0]).toBe(Number(plain.own));
  }
});

test("a count reads only so far past the stored totals, and says when it stopped short", async () => {
  await server.sql(appendMany(3));
  const totals = (reach) =>
    server.sql(
      `select allowed + minimal + denied total, complete from ledger_tallies_at('{epoch, infinity}', ${reach})`,
    );
  const [[, near], [first, far]] = [await totals(100_000), await totals(1)];
  expect([first.complete, near.complete, far.complete]).toEqual([true, true, false]);
  expect(Number(far.total)).toBeLessThan(Number(near.total));
});

test("an upgrade keeps the stored totals, and adds those of subjects", async () => {
  const url = await createDatabase();
  try {
    await query(url, `${ledger}${tallies}${appendMany(30)}; select ledger_add_tallies(10, 3)`);
    const stored = () => query(url, "select * from ledger_tallies order by position");
    const before = await stored();
    await query(url, actorTallies);
    const after = await stored();
    expect(after).toMatchObject(before);
    expect(after.map((row) => Number(row.subject_allowed))).toEqual([0, 3, 5, 7]);
  } finally {
    await dropDatabase(url);
  }
});
