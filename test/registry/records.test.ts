import { randomUUID } from "node:crypto";
import { entriesAfter, headOf, whenBlocked } from "../guarantees/ledger.ts";
import { allPages } from "../support/api.ts";
import { connect } from "../support/database.ts";
import { addController, addPartner, addPerson, giveConsent, legalBasis, signIn } from "../support/fixtures.ts";
import { addApp, boundToken } from "../support/oauth.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();
const resourceType = "harvest";
const maize = { crop: "maize", kilograms: 420, picked_on: "2026-03-15" };
const named = (fields) => (fields ? { fields } : { scope: "full" });
const consume = (fields) => ({ resourceType, purposes: ["service_delivery"], ...named(fields) });
const provide = (fields) => ({ resourceType, operation: "OPERATION_PROVIDE", ...named(fields) });

beforeAll(async () => {
  const types = { crop: "STRING", kilograms: "NUMBER", picked_on: "DATE", weights: "LIST" };
  const fields = Object.entries(types).map(([name, type]) => ({ name, type: `FIELD_TYPE_${type}` }));
  for (const id of [resourceType, "seeding"]) await server.admin.createResourceType({ resourceType: { id, fields } });
});

async function partnerOf(person, ...permissions) {
  const partner = await addPartner(server);
  return { ...partner, consent: await giveConsent(server, person, partner, { permissions }) };
}

/** Adds a record, and returns what names it. */
async function add(api, { subject }, data = maize) {
  const { record } = await api.createRecord({ subject, record: { resourceType, data } });
  return { subject, resourceType, id: record.id };
}
const update = (api, { subject, id }, data, { etag, ...rest } = {}) =>
  api.updateRecord({ subject, record: { id, resourceType, data, etag }, ...rest });
const list = (api, { subject }, rest = {}) => api.listRecords({ subject, resourceType, ...rest });
const dataOf = async (api, named) => (await api.getRecord(named)).record.data;

test("one partner provides a record, and another reads the fields that it was granted", async () => {
  const person = await addPerson(server);
  const [provider, reader] = [await partnerOf(person, provide()), await partnerOf(person, consume("crop"))];
  const start = await headOf(server);
  const created = await provider.createRecord({ subject: person.subject, record: { resourceType, data: maize } });
  expect(Object.keys(created.record)).toEqual(["id", "etag"]);
  expect(await entriesAfter(server, start)).toMatchObject([
    { decision: "DECISION_ALLOW", operation: "OPERATION_PROVIDE", allowedMask: "crop,kilograms,pickedOn" },
    { position: created.position, target: { type: "record", id: created.record.id }, subjectId: person.id },
  ]);

  const at = { subject: person.subject, resourceType, id: created.record.id };
  const read = await reader.getRecord({ ...at, readMask: "crop,kilograms" });
  expect(read.record).toEqual({ ...created.record, subjectId: person.id, resourceType, data: { crop: "maize" } });
  expect(read.access).toMatchObject({ allowedMask: "crop", withheldMask: "kilograms" });
  const listed = await list(reader, person);
  expect(listed.records).toEqual([read.record]);
  for (const { headers } of [read, listed]) {
    expect(headers).toMatchObject({ "x-consent-status": "active", "x-consent-scope": "harvest:custom" });
  }
  expect((await failureOf(provider.getRecord(at))).reason).toBe("CONSENT_REQUIRED");
  expect((await failureOf(add(reader, person, { crop: "rye" }))).reason).toBe("CONSENT_REQUIRED");

  const whole = (await (await partnerOf(person, consume())).getRecord(at)).record;
  expect(whole).toMatchObject({ data: maize, createTime: expect.any(String) });
  expect(whole.providerId).toBeUndefined();
});

test("a write with one field too many, or after a revocation, writes nothing", async () => {
  const person = await addPerson(server);
  const provider = await partnerOf(person, provide("crop"));
  const at = await add(provider, person, { crop: "rye" });
  const failures = [await failureOf(add(provider, person)), await failureOf(update(provider, at, maize))];
  failures.push(await failureOf(update(provider, at, { crop: "oats" }, { updateMask: "*" })));
  await server.admin.revokeConsent({ id: provider.consent.id });
  failures.push(await failureOf(update(provider, at, { crop: "oats" })), await failureOf(provider.deleteRecord(at)));
  expect(failures.map(({ metadata }) => metadata.decision_reason)).toEqual([
    ...Array(3).fill("REASON_SCOPE_MISMATCH"),
    ...Array(2).fill("REASON_REVOKED"),
  ]);
  expect((await list(await signIn(server, person), person)).records).toMatchObject([{ data: { crop: "rye" } }]);
});

test("a denial, and its entry, are the same whether or not the record or the person exists", async () => {
  const [person, stranger] = await Promise.all([addPerson(server), addPartner(server)]);
  const at = await add(server.admin, person);
  const calls = [
    (named) => stranger.getRecord(named),
    (named) => list(stranger, named),
    (named) => add(stranger, named),
    (named) => update(stranger, named, maize, { etag: '"stale"' }),
    (named) => stranger.deleteRecord(named),
  ];
  for (const call of calls) {
    const seen = [];
    for (const named of [at, { ...at, id: randomUUID() }, { ...at, subject: "urn:example:id|nobody" }]) {
      const { reason, message, metadata, headers } = await failureOf(call(named));
      const { position, time, ...entry } = (await stranger.getEntry({ position: metadata.position })).entry;
      seen.push({ reason, message, why: metadata.decision_reason, status: headers["x-consent-status"], entry });
    }
    expect(seen[0].reason).toBe("CONSENT_REQUIRED");
    expect(seen).toEqual([seen[0], seen[0], seen[0]]);
  }
});

test("leave for one subject or type reaches no record of another", async () => {
  const [person, other] = await Promise.all([addPerson(server), addPerson(server)]);
  const partner = await partnerOf(person, consume(), provide());
  await giveConsent(server, other, partner, { permissions: [provide(), { ...provide(), resourceType: "seeding" }] });
  const seeding = await server.admin.createRecord({
    subject: person.id,
    record: { resourceType: "seeding", data: maize },
  });
  for (const id of [(await add(partner, other)).id, seeding.record.id]) {
    const at = { subject: person.subject, resourceType, id };
    for (const call of [partner.getRecord, partner.deleteRecord])
      expect((await failureOf(call(at))).code).toBe("not_found");
  }
});

test("a provider changes only its own records, and a controller any", async () => {
  const person = await addPerson(server);
  const [provider, rival] = [await partnerOf(person, provide(), consume()), await partnerOf(person, provide())];
  const at = await add(provider, person);
  for (const call of [(named) => update(rival, named, { crop: "rye" }), rival.deleteRecord]) {
    const [theirs, none] = [await failureOf(call(at)), await failureOf(call({ ...at, id: randomUUID() }))];
    expect([theirs.code, theirs.message]).toEqual(["not_found", none.message]);
  }
  const sibling = await addPartner(server, { organizationId: provider.organizationId });
  await update(sibling, at, { crop: "rye", picked_on: null });
  await update(server.admin, at, { crop: "ignored", weights: [1, 2] }, { updateMask: "weights,kilograms" });
  const { record } = await provider.getRecord(at);
  expect([record.data, record.providerId]).toEqual([{ crop: "rye", weights: [1, 2] }, provider.organizationId]);
  expect((await failureOf(server.admin.getRecord(at))).reason).toBe("CONSENT_REQUIRED");
  await server.admin.deleteRecord(at);
  expect((await failureOf(provider.getRecord(at))).code).toBe("not_found");
});

test("a failure that follows an allow is recorded with its reason, and with no change", async () => {
  const person = await addPerson(server);
  const partner = await partnerOf(person, provide(), consume());
  const at = await add(partner, person, { crop: "maize" });
  const [absent, etag] = [{ ...at, id: randomUUID() }, '"stale"'];
  for (const [reason, call] of [
    ["STALE_ETAG", () => update(partner, at, maize, { etag })],
    ["STALE_ETAG", () => partner.deleteRecord({ ...at, etag })],
    ["NOT_FOUND", () => update(partner, absent, maize)],
    ["NOT_FOUND", () => partner.deleteRecord(absent)],
    ["NOT_FOUND", () => partner.getRecord(absent)],
    // This says that the record has no other field.
    ["INVALID_FIELD", () => update(partner, at, { crop: null })],
  ]) {
    const start = await headOf(server);
    expect((await failureOf(call())).reason).toBe(reason);
    expect(await entriesAfter(server, start)).toMatchObject([
      { subjectId: person.id, decision: "DECISION_ALLOW", errorReason: `ERROR_REASON_${reason}` },
    ]);
    expect((await server.admin.replayDecision({ position: start + 1 })).result).toBe("REPLAY_RESULT_RIGHT");
  }
  expect(await dataOf(partner, at)).toEqual({ crop: "maize" });
});

test("a stale etag is aborted, and a retry takes effect once", async () => {
  const person = await addPerson(server);
  const partner = await partnerOf(person, provide(), consume());
  const request = { subject: person.subject, record: { resourceType, data: maize }, requestId: "create" };
  const [created, again] = await Promise.all([partner.createRecord(request), partner.createRecord(request)]);
  expect(again).toEqual(created);
  expect((await list(partner, person)).records).toHaveLength(1);

  const { id, etag } = created.record;
  const at = { subject: person.subject, resourceType, id };
  const change = () => update(partner, at, { crop: "rye" }, { etag, requestId: "update" });
  const updated = await change();
  expect(await change()).toEqual(updated);
  expect((await failureOf(update(partner, at, { crop: "oats" }, { etag }))).code).toBe("aborted");
  expect((await failureOf(partner.deleteRecord({ ...at, etag }))).code).toBe("aborted");
  expect(await dataOf(partner, at)).toEqual({ ...maize, crop: "rye" });

  const remove = () => partner.deleteRecord({ ...at, etag: updated.record.etag, requestId: "delete" });
  expect(await remove()).toEqual(await remove());
  expect((await failureOf(partner.deleteRecord(at))).code).toBe("not_found");
});

test.each([
  ["record.data", { data: { colour: "red" } }],
  ["record.data.kilograms", { data: { kilograms: "many" } }],
  ["record.data.picked_on", { data: { picked_on: "2026-02-30" } }],
  ["record.data", { data: { crop: null } }],
  ["record.data", { data: { crop: "x".repeat(70_000) } }],
  ["record.resource_type", { resourceType: "individual" }],
  ["record.resource_type", { resourceType: "livestock" }],
])("a bad %s is refused by name (%#)", async (field, fields) => {
  const { subject } = await addPerson(server);
  const failure = await failureOf(
    server.admin.createRecord({ subject, record: { resourceType, data: maize, ...fields } }),
  );
  expect(failure).toMatchObject({ code: "invalid_argument", metadata: { field } });
});

test("pages are full, say nothing of withheld fields, and end early when records are large", async () => {
  const person = await addPerson(server);
  const [reader, wide] = [await partnerOf(person, consume("crop")), await partnerOf(person, consume())];
  const hidden = await add(server.admin, person, { kilograms: 1 });
  const weights = ["x".repeat(60_000)];
  const crops = Array.from({ length: 14 }, (_, i) => `crop ${i}`);
  for (const crop of crops) await add(server.admin, person, { crop, weights });
  await add(server.admin, person, { kilograms: 1 });

  const first = await list(reader, person, { pageSize: 7 });
  const second = await list(reader, person, { pageSize: 7, pageToken: first.nextPageToken });
  expect([...first.records, ...second.records].map(({ data }) => data)).toEqual(crops.map((crop) => ({ crop })));
  expect(second.nextPageToken).toBeUndefined();
  expect((await failureOf(reader.getRecord(hidden))).code).toBe("not_found");
  expect((await list(reader, person, { pageSize: 1000 })).records).toHaveLength(14);
  expect(
    await allPages(wide.listRecords, { subject: person.id, resourceType, pageSize: 1000 }, "records"),
  ).toHaveLength(16);

  expect((await list(wide, person, { pageSize: 1000 })).nextPageToken).toBeDefined();

  await server.admin.revokeConsent({ id: reader.consent.id });
  expect((await failureOf(list(reader, person, { pageToken: first.nextPageToken }))).reason).toBe("CONSENT_REQUIRED");
});

test("subjects read their own records, under a link only as its issuer could, and write none", async () => {
  const [person, other] = await Promise.all([addPerson(server), addPerson(server)]);
  const at = await add(server.admin, person);
  const self = await signIn(server, person);
  expect((await self.listRecords({ resourceType })).records).toMatchObject([{ data: maize, providerId: "operator" }]);
  const issuer = await addController(server, legalBasis([{ resourceType, fields: "crop" }]));
  expect(await dataOf(await signIn(server, person, { issuer }), at)).toEqual({ crop: "maize" });
  expect((await failureOf((await signIn(server, other)).getRecord(at))).reason).toBe("CONSENT_REQUIRED");
  for (const call of [() => add(self, person), () => update(self, at, maize), () => self.deleteRecord(at)]) {
    expect((await failureOf(call())).reason).toBe("NOT_PERMITTED");
  }
});

test("a bound token reads and writes under its own consent alone", async () => {
  const [person, other] = await Promise.all([addPerson(server), addPerson(server)]);
  const partner = await addApp(server);
  for (const one of [person, other]) await giveConsent(server, one, partner, { permissions: [provide(), consume()] });
  const subset = { permissions: [provide(), consume("crop")] };
  const bound = await boundToken(server, person, partner, { scope: "harvest:provide harvest:full" }, subset);
  const at = await add(bound, {});
  await update(bound, at, { crop: "rye" });
  expect(await dataOf(bound, at)).toEqual({ crop: "rye" });
  for (const call of [add, list]) expect((await failureOf(call(bound, other))).reason).toBe("CONSENT_REQUIRED");
  await bound.deleteRecord(at);
});

test("a read that fetched before a deletion, and is recorded after it, fetches again", async () => {
  const person = await addPerson(server);
  const reader = await partnerOf(person, consume());
  const at = await add(server.admin, person);
  const session = await connect(server.databaseUrl);
  try {
    // Both queue for the head, the deletion first; the read has by then fetched the record.
    await session.query("begin; select from ledger_head for update");
    const deleted = server.admin.deleteRecord(at);
    await whenBlocked(server, 1);
    const read = list(reader, person);
    await whenBlocked(server, 2);
    await session.query("rollback");
    expect(Number((await read).access.position)).toBeGreaterThan(Number((await deleted).position));
    expect((await read).records).toBeUndefined();
  } finally {
    await session.end();
  }
});
