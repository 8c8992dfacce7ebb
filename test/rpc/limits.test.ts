import { jest } from "@jest/globals";
import { createBatcher } from "../../src/common/batcher.ts";
import { limits } from "../../src/common/limits.ts";
import { addController, addPartner, addPerson, giveConsent, permission } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { protocols } from "../support/transports.ts";
import { eventually, failureOf } from "../support/wait.ts";
import { times } from "./bad-requests.ts";

// The limits that take more than one bad field to reach. The others are in bad-requests.ts.

const server = useServer();
const quota = (limit) => ({ code: "resource_exhausted", reason: "QUOTA_EXCEEDED", metadata: { limit: String(limit) } });

test.each(protocols)("a message past the limit is refused over %s, and the next is served", async (protocol) => {
  const admin = server.as(server.admin.token, protocol);
  const error = await failureOf(admin.getPurpose({ id: "x".repeat(limits.messageBytes) }));
  expect(error).toMatchObject(quota(limits.messageBytes));
  expect(error.message).toContain(String(limits.messageBytes));
  expect((await admin.getPurpose({ id: "audit" })).purpose.id).toBe("audit");
});

test("a full batch and a full mask are accepted, and a page is cut to its limit", async () => {
  const partner = await addPartner(server);
  const ask = { subject: (await addPerson(server)).subject, resourceType: "individual" };
  await partner.checkAccess({ ...ask, requestedMask: times(limits.maskPaths, "name").join() });
  expect((await partner.batchCheckAccess({ checks: times(limits.batch, ask) })).results).toHaveLength(limits.batch);
  expect((await partner.listEntries()).entries).toHaveLength(limits.defaultPage);
  const page = await partner.listEntries({ pageSize: limits.page + 1 });
  expect(page.entries).toHaveLength(limits.page);
  expect(page.nextPageToken).toBeDefined();
});

test("values at their limits are stored whole, and a reply too large to send is refused", async () => {
  const controller = await addController(server);
  const fields = {
    name: { given: "é".repeat(limits.name) },
    address: [{ text: "x".repeat(limits.text) }],
    telecom: times(limits.list, { value: "555" }),
    photo: btoa("x".repeat(limits.photoBytes)),
  };
  const { subject } = await addPerson(server, fields);
  expect((await controller.getIndividual({ subject })).individual).toMatchObject(fields);
  // On a busy machine, so many photos can outlast a decision's deadline first, which asks for a retry.
  await eventually(async () => {
    const error = await failureOf(controller.batchGetIndividuals({ subjects: times(13, subject) }));
    expect(error).toMatchObject(quota(limits.messageBytes));
  });
  // The refusal tells how large the person's data is, so it is on record, and needs a consent that still holds.
  const { entries } = await controller.listEntries({ subject, pageSize: 13 });
  expect(entries.map(({ errorReason }) => errorReason)).toEqual(times(13, "ERROR_REASON_QUOTA_EXCEEDED"));
  const partner = await addPartner(server);
  const { id } = await giveConsent(server, { subject }, partner, { permissions: [permission({ scope: "full" })] });
  await partner.checkAccess({ subject, resourceType: "individual" });
  await server.admin.revokeConsent({ id });
  const { results } = await eventually(() => partner.batchGetIndividuals({ subjects: times(13, subject) }));
  expect(results.map(({ access }) => access.reason)).toEqual(times(13, "REASON_REVOKED"));
});

test("a subject's live consents are limited, until one is revoked", async () => {
  const [partner, person] = [await addPartner(server), await addPerson(server)];
  const first = await giveConsent(server, person, partner);
  const columns = "subject_id, recipients, status, start_time, end_time, expire_time, terms, body";
  await server.sql(
    `insert into consents (id, ${columns})
     select gen_random_uuid(), ${columns} from consents, generate_series(3, $2) where id = $1`,
    [first.id, limits.liveConsents],
  );
  const last = await giveConsent(server, person, partner);
  const another = () => giveConsent(server, person, partner, { permissions: [permission({ purposes: ["audit"] })] });
  expect(await failureOf(another())).toMatchObject(quota(limits.liveConsents));
  await server.admin.revokeConsent({ id: last.id });
  expect((await another()).state).toBe("CONSENT_STATE_ACTIVE");
});

test("a client's open streams are limited, and a closed one gives its permit back on every protocol", async () => {
  const partner = await addPartner(server);
  const streams = [];
  const open = async (protocol) => {
    const stream = server.as(partner.token, protocol).watchEvents();
    await stream.next();
    streams.push(stream);
  };
  while (streams.length < limits.streamsPerClient) await Promise.all(times(100, "grpc").map(open));
  for (const protocol of [...protocols, "grpc"]) {
    expect(await failureOf(open(protocol))).toMatchObject(quota(limits.streamsPerClient));
    streams.pop().close();
    await eventually(() => open(protocol));
  }
  for (const stream of streams) stream.close();
});

test("a full queue sheds the next item at once, and takes more when it has drained", async () => {
  // On a busy machine the items would otherwise pass their deadline, which is another test's matter.
  const clock = jest.spyOn(performance, "now").mockReturnValue(0);
  const submit = createBatcher(async (inputs) => inputs);
  const waiting = Promise.allSettled(times(limits.queue, 0).map(submit));
  expect(await failureOf(submit(1))).toMatchObject({ reason: "OVERLOADED", metadata: { limit: String(limits.queue) } });
  await waiting;
  expect(await submit(2)).toBe(2);
  clock.mockRestore();
});

test("lists share a batch as far as their items fit, and none is split", async () => {
  const batches = [];
  const run = async (lists) => batches.push(lists.map(({ length }) => length)) && lists;
  const submit = createBatcher(run, 5, ({ length }) => length);
  const lists = [2, 3, 1, 9, 4].map((length) => times(length, length));
  expect(await Promise.all(lists.map(submit))).toEqual(lists);
  expect(batches).toEqual([[2, 3], [1], [9], [4]]);
});
