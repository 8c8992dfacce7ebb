import { hash, randomUUID } from "node:crypto";
import { join } from "node:path";
import { listSearchTerms } from "../../src/registry/search/terms.ts";
import { allPages } from "../support/api.ts";
import { runConsentd } from "../support/cli.ts";
import { connect } from "../support/database.ts";
import { dumpDecrypted } from "../support/encryption.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  inDays,
  insertDeletion,
  permission,
  restrict,
  signIn,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";
import { expectNoGaps, headOf, whenBlocked } from "./ledger.ts";
import { heard } from "./streams.ts";

const server = useServer({ args: ["--log-level", "debug"] });

// Every value is a marker that says where it was planted: one lower-case word, so that it survives the search index.
const mark = (name) => `zqxjkvw${name}`;
const [birthDate, photo] = ["1931-07-19", btoa("photo bytes.")];
const identifier = [{ system: "urn:example:id", value: mark("identifier") }];
const subject = `urn:example:id|${mark("identifier")}`;
const individual = {
  identifier,
  name: { given: mark("name"), family: mark("name"), text: mark("name") },
  birthDate,
  telecom: [{ system: mark("telecom"), value: mark("telecom"), use: mark("telecom") }],
  address: [{ text: mark("address"), line: [mark("address")], city: mark("address") }],
  photo,
  extension: { notes: { [mark("extension")]: mark("extension") } },
};

function evidence(name) {
  return { description: mark(name), reference: mark(name), userAgent: mark(name), ipAddress: "192.0.2.77" };
}
const delegate = (name, fields = {}) => ({
  relationship: "RELATIONSHIP_GUARDIAN",
  name: mark(name),
  evidence: { description: mark(name) },
  ...fields,
});
const paperwork = (name) => ({ evidence: evidence(name), delegate: delegate(name), usageStatement: mark(name) });

/** The markers in a text, and in whatever it holds in base64, as a receipt does. */
function markersIn(text) {
  const decoded = (text.match(/[\w-]{60,}/g) ?? []).map((run) => Buffer.from(run, "base64url").toString());
  const all = [text, ...decoded].join(" ");
  const others = Object.entries({ birthDate, photo, ip: "192.0.2.77" }).filter(([, value]) => all.includes(value));
  return [...new Set([...(all.match(/(?<=zqxjkvw)[a-z]+/g) ?? []), ...others.map(([name]) => name)])].sort();
}

/** The markers in the database, by table. Rows that hold one of the ids in `except` are passed over. */
async function markersStored(except = []) {
  const guesses = [subject, ...listSearchTerms({ ...individual, birth_date: birthDate })];
  const tables = Object.entries(await dumpDecrypted(server, guesses)).map(([table, text]) => {
    const rows = text.split("\n").filter((row) => !except.some((id) => row.includes(id)));
    return [table, markersIn(rows.join("\n"))];
  });
  return Object.fromEntries(tables.filter(([, markers]) => markers.length > 0));
}

const revisionsOf = async ({ id }) => (await server.admin.listConsentRevisions({ id })).revisions;

/** Signs a consent's latest revision, in two steps, and has its receipt issued. */
async function attach(consent, name, signerRole = mark(name)) {
  const revisionId = (await revisionsOf(consent)).at(-1).id;
  const sent = { revisionId, method: "thumbprint", signer: mark(name), signerRole };
  const { signature } = await server.admin.createSignature({ signature: sent });
  await server.admin.completeSignature({ id: signature.id, value: mark(name), artifact: mark(name) });
  await server.admin.getConsentReceipt({ id: consent.id });
  return consent;
}

async function boundToken(partner, consent) {
  const token = `cdt_${randomUUID()}`;
  await server.sql(
    "insert into tokens (id, hash, client_id, scopes, subject_id, consent_id, expire_time) values ($1, $2, $3, '{}', $4, $5, $6)",
    [randomUUID(), hash("sha256", token, "base64url"), partner.clientId, consent.subjectId, consent.id, inDays(1)],
  );
  return server.as(token);
}

describe("a person with something in every table", () => {
  const [partners, own, wards, decisions, seen] = [{}, {}, {}, {}, {}];
  const idsOf = (...consents) => consents.map(({ id }) => id);

  async function plantRequests() {
    const addRequest = async (name) => {
      const consentRequest = { subject, permissions: [permission()], usageStatement: mark("request") };
      return (await partners[name].createConsentRequest({ consentRequest })).consentRequest;
    };
    const answer = { evidence: evidence("answer"), delegate: delegate("answer") };
    const [accepted, rejected, retracted, pending] = await Promise.all(
      ["requester", "refused", "requester", "requester"].map(addRequest),
    );
    own.accepted = (await server.admin.acceptConsentRequest({ id: accepted.id, etag: accepted.etag, answer })).consent;
    own.rejected = (await server.admin.rejectConsentRequest({ id: rejected.id, answer })).consent;
    await partners.requester.retractConsentRequest({ id: retracted.id });
    await partners.requester.updateConsentRequest({
      consentRequest: { id: pending.id, usageStatement: mark("edited") },
    });
  }

  async function plantConsents(person) {
    const give = async (name, fields = {}) => {
      own[name] = await attach(
        await giveConsent(server, person, partners[name], { ...paperwork(name), ...fields }),
        name,
      );
    };
    await give("active");
    await server.admin.renewConsent({ id: own.active.id, expireTime: inDays(500), evidence: evidence("renewal") });
    await give("expired", { effectiveTime: inDays(-9), expireTime: inDays(-1) });
    await give("scheduled", { effectiveTime: inDays(9) });
    await give("revoked");
    await seen.self.revokeConsent({ id: own.revoked.id, reason: mark("revocation") });
    await give("invalidated");
    await server.admin.invalidateConsent({ id: own.invalidated.id, reason: mark("invalidation") });
    await give("retained", { agreementId: "retained" });
    await give("forgettable", { agreementId: "forgettable" });
    const signature = { method: "thumbprint", value: mark("answer"), signer: mark("answer") };
    const answer = { subject, agreementId: "newsletter", optIn: true, evidence: evidence("answer"), signature };
    own.newsletter = (await server.admin.setConsentRecord(answer)).consentRecord.consent;
  }

  async function plantDelegations() {
    const give = async (name, fields = {}) => {
      const ward = await addPerson(server);
      const sent = { delegate: delegate(name, { subject }), usageStatement: "the ward's own", ...fields };
      wards[name] = await attach(await giveConsent(server, ward, partners.retained, sent), name, "delegate");
      decisions[name] = await check(partners.retained, ward);
    };
    await give("ward");
    await give("formerward");
    await server.admin.renewConsent({ id: wards.formerward.id, expireTime: inDays(500), evidence: { reference: "7" } });
    await give("revokedward");
    await seen.self.revokeConsent({ id: wards.revokedward.id, reason: mark("revokedward") });
    await give("retainedward", { agreementId: "retained" });
    const other = (await addPerson(server)).id;
    const names = { subjectName: mark("delegation"), delegateName: mark("delegation") };
    const terms = { relationship: "RELATIONSHIP_GUARDIAN", evidence: evidence("delegation"), ...names };
    await server.admin.createDelegation({ delegation: { ...terms, subject: other, delegate: subject } });
    const { delegation } = await server.admin.createDelegation({ delegation: { ...terms, subject, delegate: other } });
    await server.admin.endDelegation({ id: delegation.id, reason: mark("delegation") });
  }

  beforeAll(async () => {
    const { admin } = server;
    const names = "active expired scheduled revoked invalidated retained forgettable requester refused stranger".split(
      " ",
    );
    for (const name of names) partners[name] = await addPartner(server);
    await admin.createExtension({ extension: { id: "notes" } });
    await admin.createResourceType({ resourceType: { id: "visit", fields: [{ name: "note" }] } });
    for (const id of ["retained", "forgettable"]) {
      const terms = { organizationIds: [partners[id].organizationId], permissions: [permission()] };
      await admin.createAgreement({ agreement: { id, purpose: "Aid", [id]: true, ...terms } });
    }
    await admin.createAgreement({ agreement: { id: "newsletter", purpose: "News" } });

    // A request can come before the person is enrolled, if the registry does not say who is.
    await admin.updateResourceType({ resourceType: { id: "individual", onMissingConsent: "FALLBACK_DENY" } });
    const early = { subject, permissions: [permission()], usageStatement: mark("early") };
    await partners.stranger.createConsentRequest({ consentRequest: early });
    await admin.updateResourceType({ resourceType: { id: "individual", onMissingConsent: "FALLBACK_MINIMAL" } });

    const { id } = (await admin.createIndividual({ individual, requestId: mark("requestid") })).individual;
    seen.person = { id, subject };
    seen.self = await signIn(server, seen.person);
    await server.admin.createSignInLink({ subject: seen.person.id, returnTo: `/portal?${mark("link")}` });
    for (const list of [[...identifier, { system: "urn:example:old", value: mark("former") }], identifier]) {
      await admin.updateIndividual({ subject, individual: { identifier: list }, updateMask: "identifier" });
    }
    await admin.updateIndividual({ subject, individual: { name: { given: mark("updated") } } });
    const { record } = await admin.createRecord({
      subject,
      record: { resourceType: "visit", data: { note: "first" } },
    });
    await admin.updateRecord({ subject, record: { ...record, resourceType: "visit", data: { note: mark("record") } } });
    await plantRequests();
    await plantConsents(seen.person);
    await plantDelegations();
    seen.bound = await boundToken(partners.active, own.active);
    await seen.bound.getIndividual({ subject });
    for (const name of ["active", "revoked", "forgettable"]) decisions[name] = await check(partners[name], seen.person);

    await restrict(admin, seen.person, { purposes: ["research"], evidence: evidence("restriction") });
    const erasureHold = { subject, reference: mark("hold"), expireTime: inDays(1) };
    await admin.createErasureHold({ erasureHold });
    await server.sql("update erasure_holds set expire_time = ledger_now()");
    const declined = {
      state: "DELETION_STATE_DECLINED",
      ground: "RETENTION_GROUND_CONTRACT",
      reference: mark("deletion"),
    };
    const deletionId = await insertDeletion(server, seen.person, partners.revoked);
    await partners.revoked.answerDeletions({ answers: [{ id: deletionId, ...declined }] });
    const rightsRequest = { kind: "RIGHTS_REQUEST_KIND_ERASURE", statement: mark("statement") };
    const asked = (await seen.self.createRightsRequest({ rightsRequest })).rightsRequest;
    await admin.declineRightsRequest({ id: asked.id, reason: mark("declined") });
    await seen.self.createRightsRequest({ rightsRequest });

    seen.stored = await markersStored();
    seen.revisions = await revisionsOf(own.active);
    seen.start = await headOf(server);
    seen.preview = await seen.self.eraseIndividual({ validateOnly: true });
    seen.afterPreview = [await headOf(server), await markersStored()];
    seen.report = await seen.self.eraseIndividual({});
  }, 60_000);

  test("had markers in every table that is tied to a subject, but those that hold only ids", async () => {
    const tied = await server.sql(
      "select table_name from information_schema.columns where table_schema = 'public' and column_name = 'subject_id'",
    );
    // A new table fails here until it is planted, and then below until erasure reaches it.
    const expected = ["subjects", ...tied.map((row) => row.table_name)];
    const unmarked = ["campaign_subjects", "former_identifiers", "ledger", "receipts", "search_grants", "tokens"];
    expect([...Object.keys(seen.stored), ...unmarked].sort()).toEqual(expected.sort());
  });

  test("is shown beforehand exactly what will be kept, and the preview changes nothing", () => {
    const { position, ...report } = seen.report;
    expect(seen.preview).toEqual(report);
    expect(seen.afterPreview).toEqual([seen.start, seen.stored]);
    const { retained, forgettable, ...history } = own;
    expect(report).toMatchObject({
      subjectId: seen.person.id,
      removedConsentIds: [forgettable.id],
      kept: [
        { reason: "KEPT_REASON_LEDGER" },
        { reason: "KEPT_REASON_IDENTIFIER_HASHES" },
        { reason: "KEPT_REASON_HISTORY", consentIds: idsOf(...Object.values(history)) },
        { reason: "KEPT_REASON_RETAINED", consentIds: [retained.id], agreementIds: ["retained"] },
        { reason: "KEPT_REASON_RETAINED_AS_DELEGATE", consentIds: [wards.retainedward.id] },
      ],
    });
  });

  test("leaves no marker outside what was reported as kept whole, nor in the log", async () => {
    const whole = seen.report.kept.filter(({ reason }) => reason.includes("RETAINED")).flatMap((one) => one.consentIds);
    const revisions = (await Promise.all(whole.map((id) => revisionsOf({ id })))).flat();
    expect(await markersStored([...whole, ...idsOf(...revisions)])).toEqual({});
    expect([...new Set(Object.values(await markersStored()).flat())].sort()).toEqual([
      "ip",
      "retained",
      "retainedward",
    ]);
    expect(markersIn(JSON.stringify(server.output))).toEqual([]);
    for (const table of [
      "records",
      "consent_requests",
      "identifiers",
      "former_identifiers",
      "search_terms",
      "search_grants",
    ]) {
      expect(await server.sql(`select from ${table} where subject_id = $1`, [seen.person.id])).toEqual([]);
    }
  });

  test("has every consent and token ended, and the terms and hashes left as history", async () => {
    const consents = await allPages(server.admin.listConsents, { subject: seen.person.id }, "consents");
    expect(consents).toHaveLength(Object.keys(own).length - 1);
    expect(consents.filter(({ state }) => !/REVOKED|REFUSED|INVALIDATED/.test(state))).toEqual([]);
    const refusalOf = async (api) => (await failureOf(api.getIndividual({ subject: seen.person.id }))).reason;
    expect([await refusalOf(seen.self), await refusalOf(seen.bound)]).toEqual(["INVALID_TOKEN", "CONSENT_REQUIRED"]);
    for (const name of [subject, seen.person.id]) {
      expect((await check(partners.active, { subject: name })).reason).toBe("REASON_UNKNOWN_SUBJECT");
    }

    const history = consents.find(({ id }) => id === own.active.id);
    expect(history).toMatchObject({ permissions: own.active.permissions, renewal: { time: expect.any(String) } });
    const revisions = await revisionsOf(own.active);
    expect(revisions.slice(0, 2).map(({ hash }) => hash)).toEqual(seen.revisions.map(({ hash }) => hash));
    expect(revisions.map(({ erased }) => erased)).toEqual([true, true, true]);
    const [kept] = await revisionsOf(own.retained);
    expect([kept.erased, hash("sha256", kept.snapshot), kept.signatures.length]).toEqual([undefined, kept.hash, 1]);
    const receipts = await server.sql("select revision_id from receipts where subject_id = $1", [seen.person.id]);
    expect(receipts).toEqual([{ revision_id: kept.id }]);
  });

  test("leaves the consents that they gave for others in force", async () => {
    const { consent } = await server.admin.getConsent({ id: wards.ward.id });
    expect(consent).toEqual({
      ...wards.ward,
      subject: consent.subjectId,
      delegate: { relationship: "RELATIONSHIP_GUARDIAN" },
    });
    expect((await check(partners.retained, consent)).decision).toBe("DECISION_ALLOW");
  });

  test("is announced to those who had consent, and to nobody else", async () => {
    const told = [];
    const streams = await Promise.all(
      Object.values(partners).map((one) => heard(one, seen.start, seen.report.position)),
    );
    for (const [i, name] of Object.keys(partners).entries()) {
      const events = streams[i];
      const erased = events.find(({ type }) => type === "EVENT_TYPE_SUBJECT_ERASED");
      if (erased) told.push(name);
      expect(erased ?? events).toMatchObject(
        erased ? { subjectId: seen.person.id, position: seen.report.position } : [],
      );
    }
    expect(told).toEqual(Object.keys(partners).filter((name) => !["refused", "stranger"].includes(name)));
  });

  test("leaves decisions that replay, and a ledger that verifies", async () => {
    for (const [name, { position }] of Object.entries(decisions)) {
      const { result } = await server.admin.replayDecision({ position });
      expect([name, result]).toEqual([name, name === "forgettable" ? "REPLAY_RESULT_ERASED" : "REPLAY_RESULT_RIGHT"]);
    }
    await expectNoGaps(server);
    const credentials = join(server.dataDir, "admin.json");
    const verified = await runConsentd(["audit", "verify", "--url", server.httpUrl, "--credentials", credentials]);
    expect(verified).toMatchObject({ status: 0 });
  });

  test("can be erased again to no effect, and enrolled again as a stranger", async () => {
    const head = await headOf(server);
    const { removedConsentIds, ...report } = seen.report;
    expect(await server.admin.eraseIndividual({ subject: seen.person.id })).toEqual(report);
    expect(await headOf(server)).toBe(head);
    expect((await failureOf(server.admin.eraseIndividual({ subject }))).code).toBe("not_found");

    const again = await addPerson(server, { identifier });
    expect(again.id).not.toBe(seen.person.id);
    for (const name of ["active", "refused"])
      expect((await check(partners[name], again)).reason).toBe("REASON_NO_CONSENT");
    expect(await server.admin.listConsents({ subject })).toEqual({});
    expect(await server.admin.listConsentRequests({ subject })).toEqual({});
  });
});

test("a stale etag is aborted, and a retry does not erase whoever has the identifier next", async () => {
  const [person, reader] = await Promise.all([addPerson(server), addController(server)]);
  const { subject } = person;
  const { etag: stale } = (await reader.getIndividual({ subject })).individual;
  const { etag } = (await server.admin.updateIndividual({ subject, individual: { birthDate: "1990-01-01" } }))
    .individual;
  expect((await failureOf(server.admin.eraseIndividual({ subject, etag: stale }))).code).toBe("aborted");
  const erased = await server.admin.eraseIndividual({ subject, etag, requestId: "erase" });
  const next = await addPerson(server, person.individual);
  expect(await server.admin.eraseIndividual({ subject, etag, requestId: "erase" })).toEqual(erased);
  expect((await reader.getIndividual({ subject })).individual.id).toBe(next.id);
});

test("a subject erases nobody else, and under a link only if its issuer could", async () => {
  const [person, other] = await Promise.all([addPerson(server), addPerson(server)]);
  const self = await signIn(server, person);
  for (const validateOnly of [true, false]) {
    expect((await failureOf(self.eraseIndividual({ subject: other.id, validateOnly }))).code).toBe("not_found");
  }
  const linked = await signIn(server, person, { issuer: await addController(server, { scopes: ["signin:issue"] }) });
  expect((await linked.eraseIndividual({ validateOnly: true })).subjectId).toBe(person.id);
  expect((await failureOf(linked.eraseIndividual({}))).reason).toBe("NOT_PERMITTED");
  const trusted = await signIn(server, person, { issuer: await addController(server) });
  expect(Number((await trusted.eraseIndividual({})).position)).toBeGreaterThan(0);
});

test("an erasure reaches a consent that is naming the person as a delegate at that moment", async () => {
  const [person, ward, partner] = await Promise.all([addPerson(server), addPerson(server), addPartner(server)]);
  const session = await connect(server.databaseUrl);
  try {
    await session.query("begin; select from ledger_head for update");
    const given = giveConsent(server, ward, partner, { delegate: delegate("racing", { subject: person.id }) });
    await whenBlocked(server, 1);
    const erased = server.admin.eraseIndividual({ subject: person.id });
    await whenBlocked(server, 2);
    await session.query("rollback");
    await Promise.all([given, erased]);
  } finally {
    await session.end();
  }
  expect(Object.values(await markersStored()).flat()).not.toContain("racing");
});
