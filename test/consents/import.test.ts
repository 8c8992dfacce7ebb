import { addPartner, addPerson, check, giveConsent, inDays, permission, unique } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer({ args: ["--time-zone", "Asia/Manila"] });
let partner: Awaited<ReturnType<typeof addPartner>>;
beforeAll(async () => {
  partner = await addPartner(server);
});

const row = ({ subject }, fields = {}, dates = {}) => ({
  consent: { subject, organizationIds: [partner.organizationId], permissions: [permission()], ...fields },
  ...dates,
});
const refusal = { state: "CONSENT_STATE_REFUSED" };
const late = "CONSENT_WITHDRAWN consent.given_time";
const consentsOf = async ({ subject }) => (await server.admin.listConsents({ subject })).consents ?? [];
const reasonFor = async (person) => (await check(partner, person)).reason;

async function run(rows, options = {}) {
  const { results } = await server.admin.importConsents({ rows, ...options });
  return results.map(({ outcome, error }) =>
    error ? `${error.reason} ${error.metadata.field}` : outcome.replace("IMPORT_OUTCOME_", ""),
  );
}

const stored = () =>
  server.sql(`select (select position from ledger_head), (select count(*) from consents) consents,
    (select count(*) from import_marks) marks, (select sum(version) from subjects) versions`);

test("each row has its own outcome, a dry run finds the same, and a second run changes nothing", async () => {
  const [person, refuser] = [await addPerson(server), await addPerson(server)];
  const purposes = (...purposes) => ({ permissions: [permission({ purposes })] });
  const cases = [
    [row(person, purposes("research", "audit")), "CREATED"],
    [row({ subject: person.id }, purposes("audit", "research")), "UNCHANGED"],
    [row({ subject: "urn:example:id|nobody" }), "NOT_FOUND consent.subject"],
    [{}, "INVALID_FIELD consent"],
    [row(person, { usageStatement: "\0" }), "INVALID_FIELD consent.usage_statement"],
    [row(person, purposes("unheard_of")), "INVALID_FIELD consent.permissions[0].purposes[0]"],
    [row(person, {}, { givenDate: "2024-02-30" }), "INVALID_FIELD given_date"],
    [row(person, { givenTime: inDays(-1) }, { givenDate: "2024-02-03" }), "INVALID_FIELD given_date"],
    [row(person, { agreementId: "unheard-of" }), "NOT_FOUND consent.agreement_id"],
    [row(refuser, { ...refusal, givenTime: inDays(-5) }), "CREATED"],
    [row(refuser, { givenTime: inDays(-6) }), late],
    [row(refuser), late],
    [row(refuser, { givenTime: inDays(-4) }), "CREATED"],
  ];
  const [rows, expected] = [cases.map(([one]) => one), cases.map(([, outcome]) => outcome)];
  const before = await stored();
  expect(await run(rows, { validateOnly: true })).toEqual(expected);
  expect(await stored()).toEqual(before);
  expect(await run(rows)).toEqual(expected);
  const after = await stored();
  expect(await run(rows)).toEqual(expected.map((outcome) => (outcome === "CREATED" ? "UNCHANGED" : outcome)));
  expect(await stored()).toEqual(after);
});

test("an imported consent is stored, announced and enforced as one that was recorded alone", async () => {
  const [alone, person, guardian] = [await addPerson(server), await addPerson(server), await addPerson(server)];
  const terms = {
    givenTime: inDays(-1),
    evidence: { reference: "Form 'A' \\ ?" },
    delegate: { relationship: "RELATIONSHIP_GUARDIAN", subject: guardian.subject, evidence: { reference: "Order 1" } },
  };
  expect(await reasonFor(person)).toBe("REASON_NO_CONSENT");
  await giveConsent(server, alone, partner, terms);
  await run([row(person, terms)]);
  expect(await reasonFor(person)).toBe("REASON_CONSENT");

  const tracesOf = ({ id }) =>
    server.sql(
      `select to_jsonb(c) - '{id,sequence,subject_id,body,personal}'::text[] columns,
         c.body - '{id,subjectId,createTime}'::text[] body,
         r.number, r.subject_version, r.snapshot::jsonb -> 'data' = c.body snapshot, e.event_type, e.client_id,
         e.body::jsonb -> 'audience' audience, e.body::jsonb #>> '{target,revisionHash}' = r.hash hash, x.due_time,
         array(select key from search_grants where consent_id = c.id order by key) grants
       from consents c join revisions r on r.object_id = c.id::text join pending_expiries x on x.consent_id = c.id
         join ledger e on e.consent_ids[1] = c.id and e.event_type is not null
       where c.subject_id = $1`,
      [id],
    );
  expect(await tracesOf(person)).toEqual([(await tracesOf(alone))[0]]);
  const [consent] = (await server.admin.listConsents({ subject: person.id })).consents;
  const [{ snapshot }] = (await server.admin.listConsentRevisions({ id: consent.id })).revisions;
  const personal = { evidence: terms.evidence, delegate: { evidence: terms.delegate.evidence } };
  expect([consent, JSON.parse(snapshot).data]).toMatchObject([personal, personal]);
});

test("dates are read in the deployment's zone, and an end runs through its day", async () => {
  const person = await addPerson(server);
  const dates = { givenDate: "2024-03-01", effectiveDate: "2024-03-02T09:00", expireDate: "2024-03-31" };
  await run([row(person, { organizationIds: [] }, { ...dates, grantee: partner.clientId })]);
  expect(await consentsOf(person)).toMatchObject([
    {
      organizationIds: [partner.organizationId],
      givenTime: "2024-02-29T16:00:00Z",
      effectiveTime: "2024-03-02T01:00:00Z",
      expireTime: "2024-03-31T16:00:00Z",
    },
  ]);
});

test("with no time, a no outranks every yes of its day, and a yes outranks no no", async () => {
  const [person, other] = [await addPerson(server), await addPerson(server)];
  const on = (givenDate, who, fields = {}) => row(who, fields, { givenDate });
  const afterBareNo = [on("2024-03-01", person, refusal), on("2024-03-01T23:30", person), on("2024-03-02", person)];
  expect(await run(afterBareNo)).toEqual(["CREATED", late, "CREATED"]);
  const afterTimedNo = [on("2024-03-01T09:00", other, refusal), on("2024-03-01", other), on("2024-03-01T09:01", other)];
  expect(await run(afterTimedNo)).toEqual(["CREATED", late, "CREATED"]);
});

test("a no dated today counts from now, and one dated in the future is a bad row", async () => {
  const person = await addPerson(server);
  const day = (days) => new Date(inDays(days)).toLocaleDateString("sv", { timeZone: "Asia/Manila" });
  const justBefore = row(person, { givenTime: inDays(0) });
  const rows = [row(person, refusal, { givenDate: day(0) }), justBefore, row(person, refusal, { givenDate: day(2) })];
  expect(await run(rows)).toEqual(["CREATED", late, "INVALID_FIELD consent.given_time"]);
  expect(await reasonFor(person)).toBe("REASON_REFUSED");
});

test("a consent cannot start before the day of its decision in the deployment's zone, imported or created", async () => {
  const person = await addPerson(server);
  const starting = (effectiveTime) => row(person, { givenTime: "2024-03-02T09:00:00+08:00", effectiveTime });
  const [early, sameDay] = [starting("2024-03-01T23:59:00+08:00"), starting("2024-03-02T00:00:00+08:00")];
  expect(await run([early, sameDay])).toEqual(["INVALID_FIELD consent.effective_time", "CREATED"]);
  expect((await failureOf(server.admin.createConsent(early))).metadata.field).toBe("consent.effective_time");
  expect((await server.admin.createConsent(sameDay)).consent.effectiveTime).toBe("2024-03-01T16:00:00Z");
});

test.each([
  ["dated", { givenTime: inDays(-3) }],
  ["undated", {}],
])("a %s row never brings back a consent that was revoked, or erased with its subject", async (_, fields) => {
  const person = await addPerson(server);
  const rows = [row(person, fields)];
  await run([row({ subject: person.id }, fields)]);
  await server.admin.revokeConsent({ id: (await consentsOf(person))[0].id });
  const edited = row(person, { ...fields, evidence: { reference: unique("form") } });
  expect(await run([...rows, edited])).toEqual(["UNCHANGED", late]);
  expect(await reasonFor(person)).toBe("REASON_REVOKED");

  const { kept } = await server.admin.eraseIndividual({ subject: person.id });
  expect(kept.map(({ reason }) => reason)).toContain("KEPT_REASON_IMPORT_MARKS");
  expect(await run(rows)).toEqual(["NOT_FOUND consent.subject"]);
  await server.admin.importIndividuals({ individuals: [person.individual], allowErased: true });
  expect(await run([...rows, edited])).toEqual(["UNCHANGED", late]);
  expect(await reasonFor(person)).toBe("REASON_NO_CONSENT");
});

test("imports at once, in opposite orders, record each consent once", async () => {
  const values = Array.from({ length: 200 }, () => unique("C"));
  await server.admin.importIndividuals({
    individuals: values.map((value) => ({ identifier: [{ system: "s", value }] })),
  });
  const rows = values.map((value) => row({ subject: `s|${value}` }));
  const outcomes = await Promise.all([rows, rows.toReversed(), rows].map((batch) => run(batch)));
  expect(outcomes.flat().sort()).toEqual([...Array(200).fill("CREATED"), ...Array(400).fill("UNCHANGED")]);
});

test("the limit on live consents counts those stored and those earlier in the batch", async () => {
  const person = await addPerson(server);
  await giveConsent(server, person, partner);
  const rows = Array.from({ length: 1000 }, (_, i) => row(person, { evidence: { reference: `form ${i}` } }));
  expect((await run(rows, { validateOnly: true })).slice(-2)).toEqual(["CREATED", "QUOTA_EXCEEDED consent.subject"]);
});

test("a partner cannot import", async () => {
  const rows = [row(await addPerson(server))];
  expect((await failureOf(partner.importConsents({ rows }))).reason).toBe("NOT_PERMITTED");
});
