import { listSearchTerms } from "../../src/registry/search/terms.ts";
import { allPages } from "../support/api.ts";
import { dumpDecrypted } from "../support/encryption.ts";
import { addController, addPartner, giveConsent, inDays, legalBasis, permission, signIn } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { protocols } from "../support/transports.ts";
import { entriesAfter, headOf } from "./ledger.ts";
import { heard } from "./streams.ts";

const server = useServer({ args: ["--log-level", "debug"] });

// Every value is a marker that names its field, so a search of any text tells which fields have leaked into it.
const photo = btoa("photo bytes.");
const individual = {
  identifier: [
    { system: "urn:zq-askedBy", value: "zq-askedBy" },
    { system: "urn:zq-identifier", value: "zq-identifier" },
  ],
  active: true,
  name: { given: "zq-name", family: "zq-name", text: "zq-name" },
  birthDate: "1931-07-19",
  gender: "GENDER_OTHER",
  telecom: [{ system: "zq-telecom", value: "zq-telecom", use: "zq-telecom" }],
  address: [{ text: "zq-address", line: ["zq-address"], city: "zq-city", postalCode: "zq-address" }],
  photo,
  extension: { farmer: { crop: "zq-farmer" }, health: { note: "zq-health" } },
};
const subject = "urn:zq-askedBy|zq-askedBy";
const paperwork = {
  evidence: { description: "zq-evidence", reference: "zq-evidence", userAgent: "zq-evidence" },
  delegate: { relationship: "RELATIONSHIP_GUARDIAN", name: "zq-delegate", evidence: { description: "zq-delegate" } },
};
const unmarked = { birthDate: individual.birthDate, gender: individual.gender, photo };

function markersIn(value) {
  const text = JSON.stringify(value);
  const others = Object.keys(unmarked).filter((field) => text.includes(unmarked[field]));
  return [...new Set([...(text.match(/(?<=zq-)\w+/g) ?? []), ...others])].sort();
}

/** All that a caller gets from a call, whether it succeeds or fails. */
const outcomeOf = (call) =>
  call.then(
    (reply) => ({ ...reply, headers: reply.headers }),
    (error) => ({ ...error, message: error.message }),
  );

const basic = ["askedBy", "identifier", "name"];
const full = [...basic, "address", "birthDate", "city", "gender", "photo", "telecom"];
const only = (fields) => ({ permissions: [permission({ scope: "", fields })] });

/** Who reads, under what consent, and the markers that they may get. `askedBy` alone is a minimal answer. */
const readers = [
  { name: "basic consent", consent: {}, gets: basic },
  { name: "full consent", consent: { permissions: [permission({ scope: "full" })] }, gets: full },
  { name: "one extension", consent: only("extension.farmer"), gets: ["farmer"] },
  { name: "part of a list's items", consent: only("address.city"), gets: ["city"] },
  { name: "a ceiling below its consent", client: only("name"), consent: {}, gets: ["name"] },
  { name: "no consent", gets: ["askedBy"] },
  { name: "an expired consent", consent: { effectiveTime: inDays(-9), expireTime: inDays(-1) }, gets: ["askedBy"] },
  { name: "a scheduled consent", consent: { effectiveTime: inDays(1) }, gets: ["askedBy"] },
  { name: "another purpose", consent: { permissions: [permission({ purposes: ["research"] })] }, gets: [] },
  { name: "a refusal", consent: { state: "CONSENT_STATE_REFUSED" }, gets: [] },
  { name: "a revoked consent", consent: {}, revoked: true, gets: [] },
];

let person: unknown;
let created: unknown;

beforeAll(async () => {
  for (const id of ["farmer", "health"]) await server.admin.createExtension({ extension: { id } });
  created = await server.admin.createIndividual({ individual, requestId: "zq-requestId" });
  person = { id: created.individual.id, subject };
});

/** Reads in every way, and checks each reply against the markers allowed and against its own entry. */
async function expectReads(token, clientId, gets) {
  const byId = gets.includes("identifier") ? gets : gets.filter((marker) => marker !== "askedBy");
  for (const protocol of protocols) {
    const api = server.as(token, protocol);
    const reads = [
      [() => api.getIndividual({ subject }), gets],
      [
        () =>
          api.getIndividual({ subject, readMask: "identifier,name,birthDate,gender,telecom,address,photo,extension" }),
        gets,
      ],
      [() => api.getIndividual({ subject: person.id }), byId],
      [() => api.batchGetIndividuals({ subjects: [subject] }), gets],
      [() => api.checkAccess({ subject, resourceType: "individual" }), []],
      [() => api.batchCheckAccess({ checks: [{ subject, resourceType: "individual" }] }), []],
    ];
    for (const [read, allowed] of reads) {
      const outcome = await outcomeOf(read());
      expect(markersIn(outcome)).toEqual(allowed.toSorted());
      const access = (outcome.results?.[0] ?? outcome).access;
      const { entry } = await server.admin.getEntry({ position: access?.position ?? outcome.metadata.position });
      expect(entry).toMatchObject({ clientId, subjectId: person.id, decision: access?.decision ?? "DECISION_DENY" });
      expect(entry.allowedMask).toBe(access?.allowedMask);
    }
  }
}

describe.each(readers)("a partner with $name", ({ client, consent, revoked, gets }) => {
  let partner: unknown;
  let given: unknown;
  let start: unknown;
  beforeAll(async () => {
    partner = await addPartner(server, client);
    start = await headOf(server);
    given = consent && (await giveConsent(server, person, partner, { ...paperwork, ...consent }));
    if (revoked) await server.admin.revokeConsent({ id: given.id, reason: "zq-reason" });
  });

  test("reads what is allowed and no more, each time with an entry", () =>
    expectReads(partner.token, partner.clientId, gets));

  test("finds no value in consents, entries or events", async () => {
    await server.admin.updatePurpose({ purpose: { id: "audit", description: partner.clientId } });
    const consents = await allPages(partner.listConsents, {}, "consents");
    const entries = await allPages(partner.listEntries, {}, "entries");
    const events = await heard(partner, start, await headOf(server));
    const one = given && (await partner.getConsent({ id: given.id }));
    expect([consents.length, entries.length > 0]).toEqual([given ? 1 : 0, true]);
    expect(markersIn([consents, entries, events, one])).toEqual([]);
    const denials = entries.filter(({ decision }) => decision && decision !== "DECISION_ALLOW");
    expect(JSON.stringify(denials)).not.toContain(person.id);
  });
});

test("a controller reads under its legal basis, and the admin, who has none, reads nothing", async () => {
  const controller = await addController(server);
  await expectReads(controller.token, controller.clientId, full);
  await expectReads(server.admin.token, server.adminCredentials.clientId, []);
  const baseless = await addPartner(server, { role: "ROLE_CONTROLLER" });
  await expectReads(baseless.token, baseless.clientId, ["askedBy"]);
  const onBehalf = server.admin.checkAccess({ subject, resourceType: "individual", clientId: controller.clientId });
  const entries = allPages(server.admin.listEntries, { subject, pageSize: 1000 }, "entries");
  expect(markersIn([await onBehalf, await entries, await heard(server.admin, 0, await headOf(server))])).toEqual([]);
});

test("a write gives nothing back, and a partner's has its decision on record", async () => {
  const [provider, stranger] = await Promise.all([addPartner(server), addPartner(server)]);
  const provide = permission({ operation: "OPERATION_PROVIDE", purposes: [], scope: "", fields: "telecom" });
  await giveConsent(server, person, provider, { permissions: [provide] });
  const start = await headOf(server);
  const { telecom, name } = individual;
  const outcomes = [
    await outcomeOf(server.admin.createIndividual({ individual, requestId: "zq-requestId" })),
    await outcomeOf(server.admin.updateIndividual({ subject, individual })),
    await outcomeOf(provider.updateIndividual({ subject, individual: { telecom } })),
    await outcomeOf(provider.updateIndividual({ subject, individual: { telecom, name } })),
    await outcomeOf(stranger.updateIndividual({ subject, individual: { telecom } })),
  ];
  expect(outcomes.map(({ reason }) => reason ?? "ok")).toEqual([
    "ok",
    "ok",
    "ok",
    "CONSENT_REQUIRED",
    "CONSENT_REQUIRED",
  ]);
  expect(markersIn([created, outcomes])).toEqual([]);
  expect((await entriesAfter(server, start)).filter(({ decision }) => decision)).toMatchObject([
    { clientId: provider.clientId, decision: "DECISION_ALLOW", allowedMask: "telecom" },
    { clientId: provider.clientId, decision: "DECISION_DENY" },
    { clientId: stranger.clientId, decision: "DECISION_DENY" },
  ]);
});

describe("records", () => {
  const resourceType = "visit";
  const data = { place: "zq-place", finding: "zq-finding" };
  const visit = (fields) => ({ permissions: [permission({ resourceType, scope: "", ...fields })] });
  let at: unknown;
  beforeAll(async () => {
    const fields = [{ name: "place" }, { name: "finding" }];
    await server.admin.createResourceType({ resourceType: { id: resourceType, fields } });
    const reply = await server.admin.createRecord({ subject, record: { resourceType, data } });
    expect(markersIn(reply)).toEqual([]);
    at = { subject, resourceType, id: reply.record.id };
  });

  test.each([
    ["every field", visit({ scope: "full" }), ["finding", "place"]],
    ["one field", visit({ fields: "place" }), ["place"]],
    ["another type", { permissions: [permission({ scope: "full" })] }, []],
    ["another purpose", visit({ scope: "full", purposes: ["research"] }), []],
    ["providing", visit({ scope: "full", operation: "OPERATION_PROVIDE", purposes: [] }), []],
  ])("are read as far as consent to %s allows, each time with an entry", async (_, consent, gets) => {
    const partner = await addPartner(server);
    await giveConsent(server, person, partner, consent);
    for (const protocol of protocols) {
      const api = server.as(partner.token, protocol);
      for (const readMask of [undefined, "place,finding"]) {
        for (const read of [
          () => api.getRecord({ ...at, readMask }),
          () => api.listRecords({ subject, resourceType, readMask }),
        ]) {
          const { access, ...outcome } = await outcomeOf(read());
          expect(markersIn(outcome)).toEqual(gets);
          const { entry } = await server.admin.getEntry({ position: access?.position ?? outcome.metadata.position });
          expect(entry).toMatchObject({ clientId: partner.clientId, subjectId: person.id, resourceType });
          expect(entry.allowedMask).toBe(access?.allowedMask);
        }
      }
    }
    expect(markersIn(await outcomeOf(partner.createRecord({ subject, record: { resourceType, data } })))).toEqual([]);
  });

  test("are exported through the gate, and not shown by an erasure's preview", async () => {
    const ceiling = legalBasis([
      { resourceType: "individual", fields: "name" },
      { resourceType, fields: "place" },
    ]);
    const issuer = await addController(server, ceiling);
    const exporters = [
      [server.admin, []],
      [await addPartner(server, { role: "ROLE_CONTROLLER" }), []],
      [issuer, ["name", "place"]],
      [await signIn(server, person, { issuer }), ["name", "place"]],
      [await signIn(server, person), [...full, "farmer", "health", "place", "finding"]],
    ];
    for (const [api, gets] of exporters) {
      // They may all read the consents, with their paperwork.
      const expected = [...gets, "delegate", "evidence", "reason"].sort();
      expect(markersIn(await api.exportSubjectData({ subject }).toArray())).toEqual(expected);
      expect(markersIn(await api.eraseIndividual({ subject, validateOnly: true }))).toEqual([]);
    }
  });
});

test("an error repeats no value, even when the database's own words do", async () => {
  const { admin } = server;
  const unknown = "urn:zq-unknown|zq-unknown";
  const calls = [
    () => admin.createIndividual({ individual }),
    () => admin.createIndividual({ individual: { ...individual, birthDate: "zq-birthDate" } }),
    () => admin.createIndividual({ individual: { identifier: [{ system: "urn:zq-bad", value: " zq-bad" }] } }),
    () => admin.updateIndividual({ subject, individual: { ...individual, etag: "zq-etag" } }),
    () => admin.updateIndividual({ subject: unknown, individual }),
    () => admin.getIndividual({ subject: unknown }),
    () => admin.getIndividual({ subject: "zq-malformed" }),
    () => giveConsent(server, { subject: unknown }, undefined, { organizationTypes: ["ngo"], ...paperwork }),
  ];
  const outcomes = [];
  for (const call of calls) outcomes.push(await outcomeOf(call()));

  await server.sql(`
    create function fault() returns trigger language plpgsql as $$
      begin raise exception 'cannot store %', new.data using errcode = 'disk_full', detail = new.data::text; end $$;
    create trigger fault before update on subjects for each row execute function fault()`);
  outcomes.push(await outcomeOf(admin.updateIndividual({ subject, individual })));
  await server.sql("drop function fault cascade");

  expect(outcomes.filter(({ reason }) => !reason)).toEqual([]);
  expect(markersIn(outcomes)).toEqual([]);
});

test("after all that, no value is in the log or the ledger, nor a token or secret anywhere", async () => {
  const terms = listSearchTerms({ ...individual, birth_date: individual.birthDate });
  const { subjects, identifiers, search_terms, records, consents, revisions, ...rest } = await dumpDecrypted(
    server,
    terms,
  );
  expect(markersIn(subjects)).toEqual(expect.arrayContaining(full));
  expect(markersIn(search_terms)).toEqual(["askedBy", "birthDate", "identifier"]);
  expect(markersIn(records)).toEqual(["finding", "place"]);
  expect(markersIn([consents, revisions])).toEqual(["delegate", "evidence", "reason"]);
  expect(server.output.stderr).toContain("the database failed a call");
  expect(markersIn([rest, server.output])).toEqual([]);
  const everything = JSON.stringify([
    subjects,
    identifiers,
    search_terms,
    records,
    consents,
    revisions,
    rest,
    server.output,
  ]);
  for (const secret of [server.admin.token, server.adminCredentials.clientSecret])
    expect(everything).not.toContain(secret);
});
