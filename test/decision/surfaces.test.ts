import * as fc from "fast-check";
import { allPages } from "../support/api.ts";
import { addPartner, addPerson, dayMs, idSystem, unique } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { protocols } from "../support/transports.ts";
import { everything, snakeCase, valuesIn, valuesUnder } from "./people.ts";
import { leavesUnder, referenceDecision } from "./reference.ts";
import { checksOn, client, consentsAt, extensions, harvest, individual } from "./scenarios.ts";

const server = useServer();

// A tick is a day, and the present one began an hour ago, so that nothing starts or ends while the test runs.
const nowTick = 4;
const began = Date.now() - 3_600_000;
const instantOf = (tick) => began + (tick - nowTick) * dayMs;
const timeOf = (tick) => (tick === undefined ? undefined : new Date(instantOf(tick)).toISOString());
const tickOf = (time) => time && nowTick + (Date.parse(time) - began) / dayMs;
const maskOf = (paths) => paths.join(",").replace(/_(.)/g, (_, letter) => letter.toUpperCase()) || undefined;
const operationOf = (operation) => `OPERATION_${operation.toUpperCase()}`;
const permissionOf = (made) => ({ ...made, operation: operationOf(made.operation), fields: maskOf(made.fields) });

const world = fc.record({
  client,
  people: fc.array(consentsAt(nowTick), { minLength: 3, maxLength: 3 }),
  inputs: fc.tuple(checksOn(individual), checksOn(individual), checksOn(individual), checksOn(harvest)),
});

beforeAll(async () => {
  const { admin } = server;
  for (const extension of extensions) await admin.createExtension({ extension });
  await admin.createResourceType({ resourceType: { id: "harvest", fields: harvest.leaves.map((name) => ({ name })) } });
  await admin.createOrganization({ organization: { id: "theirs", type: "private" } });
});

function addClient({ purposes, ceiling, legalBasis }, protocol) {
  const basis = legalBasis && {
    legalBasis: "LEGAL_BASIS_CONTRACT",
    legalBasisReference: "Example contract",
    legalBasisExpireTime: timeOf(legalBasis.end),
  };
  return addPartner(server, { protocol, purposes, permissions: ceiling?.map(permissionOf), ...basis });
}

/** Enrols a person, and returns them with their consents under the ids and revocation times that the server gave. */
async function enrol(shapes, partner) {
  const person = await addPerson(server, { ...everything, identifier: [{ system: idSystem, value: unique("P") }] });
  const consents = [];
  // Refusals and revocations come last, or the rest would be late paperwork.
  for (const shape of ["given", "revoked", "refused"].flatMap((status) =>
    shapes.filter((one) => one.status === status),
  )) {
    const consent = {
      subject: person.subject,
      organizationIds: shape.organizationIds.map((id) => (id === "ours" ? partner.organizationId : id)),
      organizationTypes: shape.organizationTypes,
      permissions: shape.permissions.map(permissionOf),
      effectiveTime: timeOf(shape.start),
      ...(shape.status === "refused" ? { state: "CONSENT_STATE_REFUSED" } : { expireTime: timeOf(shape.end) }),
    };
    consents.push({ ...shape, id: (await server.admin.createConsent({ consent })).consent.id });
  }
  for (const consent of consents.filter(({ status }) => status === "revoked")) {
    consent.revokedAt = tickOf((await server.admin.revokeConsent({ id: consent.id })).consent.revocation.time);
  }
  return { ...person, consents };
}

const leavesOf = (type, mask) => leavesUnder(type.leaves, mask?.split(",").map(snakeCase) ?? []);

/** What an answer and a ledger entry have in common, in the reference's words. */
function gistOf(type, { decision, reason, allowedMask, withheldMask, consentIds = [] }) {
  const masks = { allowed: leavesOf(type, allowedMask), withheld: leavesOf(type, withheldMask) };
  return { decision: decision.replace("DECISION_", ""), reason: reason.replace("REASON_", ""), ...masks, consentIds };
}

function expectRecorded({ partner, person, input, expected }, call, entry) {
  const { row, granted, expires, ...gist } = expected;
  expect(gistOf(input.type, entry)).toEqual(gist);
  expect(entry).toMatchObject({ call, clientId: partner.clientId, operation: operationOf(input.operation) });
  expect([entry.subjectId, entry.resourceType, entry.purpose ?? ""]).toEqual([person.id, input.type.id, input.purpose]);
  expect(leavesOf(input.type, entry.requestedMask)).toEqual(leavesUnder(input.type.leaves, input.mask));
}

function expectAccess(sample, call, access) {
  const { type } = sample.input;
  const { row, consentIds, ...expected } = sample.expected;
  const allows = expected.decision === "ALLOW";
  expect({
    ...gistOf(type, access),
    granted: leavesOf(type, access.grantedMask),
    expires: tickOf(access.expireTime),
    subjectId: access.subjectId,
  }).toEqual({ ...expected, consentIds: allows ? consentIds : [], subjectId: allows ? sample.person.id : undefined });
  sample.answered.push({ sample, call, position: access.position });
}

function expectReleased({ person, expected }, released) {
  if (expected.decision === "DENY") return expect(released).toBeUndefined();
  if (expected.decision === "MINIMAL") return expect(released).toEqual({ identifier: person.individual.identifier });
  const { id, etag, ...data } = released;
  expect([id, valuesIn(data)]).toEqual([person.id, valuesUnder(person.individual, expected.allowed)]);
}

const errorOf = ({ reason }) => (reason === "UNKNOWN_SUBJECT" ? "NOT_FOUND" : "CONSENT_REQUIRED");

async function expectRead(sample, request) {
  const reply = await sample.partner
    .getIndividual({ ...request, subject: sample.person.subject })
    .catch((error) => error);
  expectReleased(sample, reply.individual);
  if (reply.individual) return expectAccess(sample, "GetIndividual", reply.access);
  expect(reply).toMatchObject({
    reason: errorOf(sample.expected),
    metadata: { decision_reason: `REASON_${sample.expected.reason}` },
  });
  sample.answered.push({ sample, call: "GetIndividual", position: reply.metadata.position });
}

/** Makes one check of several people in every way that it can be made. */
async function expectAgreement(samples, disabled) {
  const [{ partner, input }] = samples;
  const { type, operation, purpose, mask } = input;
  const subjects = samples.map(({ person }) => person.subject);
  const check = { resourceType: type.id, operation: operationOf(operation), purpose, requestedMask: maskOf(mask) };
  const checks = subjects.map((subject) => ({ ...check, subject }));
  const each = (expectOne) => Promise.all(samples.map(expectOne));

  const onBehalf = await server.admin.batchCheckAccess({
    checks: checks.map((one) => ({ ...one, clientId: partner.clientId })),
  });
  await each((sample, i) => expectAccess(sample, "BatchCheckAccess", onBehalf.results[i].access));
  // A disabled client has no token left to call with.
  if (disabled) return;
  await each(async (sample, i) => expectAccess(sample, "CheckAccess", (await partner.checkAccess(checks[i])).access));
  if (type !== individual || operation !== "consume") return;

  const request = { purpose, readMask: maskOf(mask) };
  await each((sample) => expectRead(sample, request));
  const { results } = await partner.batchGetIndividuals({ ...request, subjects });
  await each((sample, i) => {
    expectReleased(sample, results[i].individual);
    expect(results[i].error?.reason).toBe(sample.expected.decision === "DENY" ? errorOf(sample.expected) : undefined);
    return expectAccess(sample, "BatchGetIndividuals", results[i].access);
  });
}

const worlds = await fc.sample(world, { seed: 20260315, numRuns: 10 });
const answerFor = (client, person, input) =>
  referenceDecision({ now: nowTick, client, subject: person.consents && person, ...input });
const nobody = { subject: `${idSystem}|nobody` };

test.each([...worlds.entries()])(
  "checks, reads, their batches and the ledger match the reference in world %i",
  async (n, { client, people, inputs }) => {
    const partner = await addClient(client, protocols[n % protocols.length]);
    if (client.disabled)
      await server.admin.updateClient({ client: { id: partner.clientId, disabled: true }, updateMask: "disabled" });
    const everyone = [...(await Promise.all(people.map((consents) => enrol(consents, partner)))), nobody];
    const answered = [];
    for (const input of inputs) {
      const samples = everyone.map((person) => ({
        partner,
        person,
        input,
        answered,
        expected: answerFor(client, person, input),
      }));
      await expectAgreement(samples, client.disabled);
    }
    const entries = await allPages(server.admin.listEntries, { clientId: partner.clientId, pageSize: 1000 }, "entries");
    const entryAt = new Map(entries.map((entry) => [entry.position, entry]));
    expect(answered.length).toBeGreaterThanOrEqual(inputs.length * everyone.length);
    for (const { sample, call, position } of answered) expectRecorded(sample, call, entryAt.get(position));
  },
);

test("those worlds reach every row that a client can", () => {
  const rows = worlds.flatMap(({ client, people, inputs }) =>
    [...people.map((consents) => ({ consents })), nobody].flatMap((person) =>
      inputs.map((input) => answerFor(client, person, input).row),
    ),
  );
  expect([...new Set(rows)].sort()).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9]);
});
