import { allPages } from "../support/api.ts";
import { addPartner, addPerson, check, giveConsent } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf, sleep } from "../support/wait.ts";

const server = useServer();
const story = {};
const at = {};

beforeAll(async () => {
  const [partner, other] = [await addPartner(server), await addPartner(server)];
  const [person, unasked] = [await addPerson(server), await addPerson(server)];
  const consent = await giveConsent(server, person, partner);
  Object.assign(story, { partner, other, person, consent });
  const steps = {
    read: async () => (await partner.getIndividual({ subject: person.subject, readMask: "name,telecom" })).access,
    minimal: () => check(partner, unasked),
    others: () => check(other, person),
    revoked: () => server.admin.revokeConsent({ id: consent.id }),
    denied: () => check(partner, person),
  };
  for (const [name, step] of Object.entries(steps)) {
    await sleep(2); // The pause is the input: each step needs a millisecond of its own.
    at[name] = (await server.admin.getEntry({ position: (await step()).position })).entry;
  }
});

/** The names of the story's steps that a listing finds. */
async function found(caller, filter) {
  const entries = await allPages(caller.listEntries, { pageSize: 2, startTime: at.read.time, ...filter }, "entries");
  return entries.map(({ position }) => Object.keys(at).find((name) => at[name].position === position));
}

test("an entry says who had which fields of whom, why and when", () => {
  expect(at.read).toMatchObject({
    kind: "ENTRY_KIND_DECISION",
    call: "GetIndividual",
    clientId: story.partner.clientId,
    subjectId: story.person.id,
    resourceType: "individual",
    purpose: "service_delivery",
    requestedMask: "name,telecom",
    allowedMask: "name",
    withheldMask: "telecom",
    decision: "DECISION_ALLOW",
    reason: "REASON_CONSENT",
    consentIds: [story.consent.id],
    time: expect.stringMatching(/^\d{4}-.*Z$/),
  });
});

test.each([
  ["nothing, newest first", () => ({}), ["denied", "revoked", "others", "minimal", "read"]],
  ["nothing, oldest first", () => ({ oldestFirst: true }), ["read", "minimal", "others", "revoked", "denied"]],
  ["subject", () => ({ subject: story.person.subject }), ["denied", "revoked", "others", "read"]],
  ["an unknown subject", () => ({ subject: "urn:example:id|nobody" }), []],
  ["client", () => ({ clientId: story.partner.clientId }), ["denied", "minimal", "read"]],
  ["consent", () => ({ consentId: story.consent.id }), ["denied", "revoked", "read"]],
  ["outcome", () => ({ decision: "DECISION_MINIMAL" }), ["others", "minimal"]],
  ["kind", () => ({ kind: "ENTRY_KIND_CHANGE" }), ["revoked"]],
  [
    "time, whose end is exclusive",
    () => ({ startTime: at.minimal.time, endTime: at.revoked.time }),
    ["others", "minimal"],
  ],
])("ListEntries filters by %s", async (_, filter, expected) => {
  expect(await found(server.admin, filter())).toEqual(expected);
});

describe("a partner", () => {
  test("sees only its own entries", async () => {
    const { partner, other } = story;
    expect(await found(partner, {})).toEqual(["denied", "minimal", "read"]);
    expect((await failureOf(partner.getEntry({ position: at.others.position }))).reason).toBe("NOT_FOUND");
    expect((await failureOf(partner.listEntries({ clientId: other.clientId }))).reason).toBe("NOT_PERMITTED");
  });

  test("sees the entries of its organization's clients as one list, in either order", async () => {
    const first = await addPartner(server);
    const sibling = () => addPartner(server, { organizationId: first.organizationId });
    const clients = [first, await sibling(), await sibling(), story.other];
    const startTime = (await server.admin.listEntries({ pageSize: 1 })).entries[0].time;
    await sibling();
    for (const turn of [0, 1, 1, 3, 2, 0, 0, 0, 3, 1, 2, 2, 1]) await check(clients[turn], story.person);
    const rows = await server.sql(
      `select position, time from ledger where client_id in (
         select id from catalog_revisions where kind = 'client' and body ->> 'organizationId' = $1) order by position`,
      [first.organizationId],
    );
    const listed = async (filter) => (await allPages(first.listEntries, filter, "entries")).map((one) => one.position);
    const positions = rows.map(({ position }) => position);
    expect(positions).toHaveLength(15);
    for (const pageSize of [2, 50]) {
      expect(await listed({ pageSize, oldestFirst: true })).toEqual(positions);
      expect(await listed({ pageSize })).toEqual(positions.toReversed());
    }
    const since = rows.filter(({ time }) => time >= new Date(startTime)).map(({ position }) => position);
    expect(await listed({ pageSize: 3, startTime })).toEqual(since.toReversed());
    expect(await listed({ pageSize: 3, decision: "DECISION_MINIMAL" })).toEqual(positions.slice(4).toReversed());
    expect(await listed({ decision: "DECISION_ALLOW" })).toEqual([]);
  });

  test("cannot learn the subject behind a denial, by reading or by filtering", async () => {
    const { entry } = await story.partner.getEntry({ position: at.denied.position });
    expect(entry.reason).toBe("REASON_REVOKED");
    expect(JSON.stringify(entry)).not.toContain(story.person.id);
    expect(await found(story.partner, { subject: story.person.id })).toEqual(["read"]);
    expect(await found(story.partner, { consentId: story.consent.id })).toEqual(["read"]);
  });
});

test("where a page of a partner's denials ends does not show whether they name anyone", async () => {
  const fields = Array.from({ length: 90 }, (_, i) => ({ name: `${"x".repeat(40)}${i}` }));
  await server.admin.createResourceType({ resourceType: { id: "wide", fields } });
  const request = { resourceType: "wide", requestedMask: fields.map(({ name }) => name).join() };
  const prober = await addPartner(server);
  async function pagesAfterAsking(subject) {
    const checks = Array.from({ length: 300 }, () => ({ ...request, subject }));
    const checkAll = async () => (await prober.batchCheckAccess({ checks })).results[0].access.position;
    const [afterPosition] = [await checkAll(), await checkAll(), await checkAll()];
    const [part] = await prober.exportEntries({ afterPosition }).toArray();
    return [part.entries.length, (await prober.listEntries({ pageSize: 900 })).entries.length];
  }
  const known = await pagesAfterAsking((await addPerson(server)).subject);
  const unknown = await pagesAfterAsking("urn:example:id|nobody");
  expect(known[0] < 500 && known[1] < 900).toBe(true);
  // Positions gain a digit on the way, which can move the end of a page by one.
  expect(known.map((length, i) => Math.abs(length - unknown[i]) <= 1)).toEqual([true, true]);
});

test("a client's entries can include the changes that others made to it and to its tokens", async () => {
  const [partner, other] = [await addPartner(server), await addPartner(server)];
  const { clientId } = partner;
  await check(partner, story.person);
  const asked = { clientId, includeChangesToClient: true };
  await expect(partner.listEntries(asked)).rejects.toMatchObject({ reason: "NOT_PERMITTED" });
  for (const { clientId: id } of [partner, other]) {
    await server.admin.updateClient({ client: { id, disabled: true }, updateMask: "disabled" });
  }
  const list = async (filter) => {
    const entries = await allPages(server.admin.listEntries, { pageSize: 2, ...filter }, "entries");
    return entries.map(({ call, target }) => (target?.type === "token" ? "token" : call));
  };
  const all = ["CreateClient", "token", "CheckAccess", "UpdateClient", "token"];
  const inOrder = await list({ ...asked, oldestFirst: true });
  expect(inOrder.toSorted()).toEqual(all.toSorted());
  expect(inOrder.slice(0, 3)).toEqual(all.slice(0, 3));
  expect(await list(asked)).toEqual(inOrder.toReversed());
  // Once the tallier has passed them, they are read from its list.
  await server.sql("select ledger_add_tallies(1, 1000)");
  expect(await list(asked)).toEqual(inOrder.toReversed());
  expect(await list({ clientId })).toEqual(["CheckAccess", "token"]);
  expect(await list({ ...asked, kind: "ENTRY_KIND_DECISION" })).toEqual(["CheckAccess"]);
  await expect(list({ includeChangesToClient: true })).rejects.toMatchObject({ reason: "INVALID_FIELD" });
});
