import { calculateJwkThumbprint, compactVerify, createLocalJWKSet } from "jose";
import { addSigningKey } from "../../src/ledger/signing-keys.ts";
import { openDatabase } from "../../src/store/database.ts";
import { openKeyring } from "../../src/store/keyring/open.ts";
import { addPartner, addPerson, giveConsent, permission, signIn, unique } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { addAgreement, addPolicy, checkChain, consentUnder, newSigner, race, refusal } from "./helpers.ts";

const secret = "a secret with which this suite makes a new signing key";
const server = useServer({ env: { CONSENTD_SECRET: secret } });
let partner: Awaited<ReturnType<typeof addPartner>>;
beforeAll(async () => {
  partner = await addPartner(server);
});

const history = async (id) => (await server.admin.listConsentRevisions({ id })).revisions;
const sign = async (revision, fields, caller = server.admin) =>
  (await caller.createSignature({ signature: { revisionId: revision.id, method: "jws", ...fields } })).signature;

async function setUp() {
  const person = await addPerson(server);
  const { id } = await giveConsent(server, person, partner);
  return { person, id, revision: (await history(id))[0], me: await signIn(server, person) };
}

describe("signatures", () => {
  test.each(["ES256", "EdDSA"])("%s is verified, and voided by the next revision", async (alg) => {
    const { id, revision, me } = await setUp();
    const signer = await newSigner(alg);
    expect(JSON.parse(revision.signingPayload).revisionHash).toBe(revision.hash);
    const value = await signer.sign(revision.signingPayload);
    expect(await sign(revision, { value }, me)).toMatchObject({
      state: "SIGNATURE_STATE_VERIFIED",
      keyThumbprint: await calculateJwkThumbprint(signer.jwk),
    });
    const detached = (await signer.sign(revision.signingPayload, {})).replace(/\..*\./, "..");
    expect((await sign(revision, { value: detached, publicKey: signer.publicKey })).state).toBe(
      "SIGNATURE_STATE_VERIFIED",
    );

    await me.revokeConsent({ id });
    const { revisions } = await me.listConsentRevisions({ id });
    expect(checkChain(revisions).map((consent) => "revocation" in consent)).toEqual([false, true]);
    expect(revisions[0].signatures.map(({ state }) => state)).toEqual(["SIGNATURE_STATE_VOID", "SIGNATURE_STATE_VOID"]);
    expect(await refusal(sign(revision, { value }))).toBe("failed_precondition superseded");
    expect(await refusal(sign(revisions[1], { value }))).toBe("invalid_argument signature.value");
  });

  test("a JWS that does not verify is refused and not stored", async () => {
    const { id, revision } = await setUp();
    const [signer, other, p384] = await Promise.all([newSigner(), newSigner(), newSigner("ES384")]);
    const text = revision.signingPayload;
    const unsecured = `${Buffer.from('{"alg":"none"}').toString("base64url")}..`;
    for (const [fields, field] of [
      [{ value: "not a JWS" }, "value"],
      [{ value: unsecured, publicKey: signer.publicKey }, "value"],
      [{ value: await p384.sign(text) }, "value"],
      [{ value: await other.sign(text), publicKey: signer.publicKey }, "value"],
      [{ value: (await signer.sign("other")).replace(/\..*\./, "..") }, "value"],
      [{ value: await signer.sign(text, {}) }, "public_key"],
      [{ value: await signer.sign(text), publicKey: signer.privateKey }, "public_key"],
    ]) {
      expect(await refusal(sign(revision, fields))).toBe(`invalid_argument signature.${field}`);
    }
    expect((await history(id))[0].signatures).toBeUndefined();
  });

  test("a pending one is completed once, with the key that it named", async () => {
    const { id: consentId, revision, me } = await setUp();
    const [signer, other] = await Promise.all([newSigner(), newSigner()]);
    const { id, state, payload } = await sign(revision, { publicKey: signer.publicKey });
    const late = await sign(revision, {});
    expect(state).toBe("SIGNATURE_STATE_PENDING");
    const forged = { id, value: await other.sign(payload) };
    expect(await refusal(me.completeSignature(forged))).toBe("invalid_argument value");
    expect(await refusal(me.completeSignature({ ...forged, publicKey: other.publicKey }))).toBe(
      "invalid_argument public_key",
    );
    const value = await signer.sign(payload);
    expect((await me.completeSignature({ id, value })).signature.state).toBe("SIGNATURE_STATE_VERIFIED");
    expect(await refusal(me.completeSignature({ id, value }))).toBe("failed_precondition verified");
    await me.revokeConsent({ id: consentId });
    expect(await refusal(me.completeSignature({ id: late.id, value }))).toBe("failed_precondition void");
  });

  test("a signed-in delegate cannot sign as the subject", async () => {
    const [child, parent] = [await addPerson(server), await addPerson(server)];
    const delegate = { relationship: "RELATIONSHIP_PARENT", subject: parent.id, evidence: { reference: "form 1" } };
    const [revision] = await history((await giveConsent(server, child, partner, { delegate })).id);
    expect((await sign(revision, { signerRole: "individual" }, await signIn(server, parent))).signerRole).toBe(
      "delegate",
    );
  });

  test("policies and agreements are signed by controllers; other methods are unverified evidence", async () => {
    const { me } = await setUp();
    const [policy, agreement] = [await addPolicy(server), await addAgreement(server, partner)];
    for (const { revision } of [policy, agreement]) {
      const request = {
        signature: { revisionId: revision.id, method: "ink", value: "page 4" },
        requestId: unique("request"),
      };
      expect(await server.admin.createSignature(request)).toEqual(await server.admin.createSignature(request));
      expect(await refusal(me.createSignature(request))).toBe("permission_denied");
    }
    const { id } = agreement.agreement;
    expect((await server.admin.getAgreement({ id })).revision.signatures).toMatchObject([
      { state: "SIGNATURE_STATE_UNVERIFIED" },
    ]);
    expect((await partner.getPublishedAgreement({ id })).revision.signatures).toBeUndefined();
  });
});

test("history, signing and receipts are closed to partners and to other subjects", async () => {
  const { id, revision } = await setUp();
  const pending = await sign(revision, {});
  const stranger = await signIn(server, await addPerson(server));
  for (const [caller, code] of [
    [partner, /^permission_denied/],
    [stranger, /^not_found/],
  ]) {
    expect(await refusal(caller.listConsentRevisions({ id }))).toMatch(code);
    expect(await refusal(caller.getConsentReceipt({ id }))).toMatch(code);
    expect(await refusal(sign(revision, {}, caller))).toMatch(code);
    expect(await refusal(caller.completeSignature({ id: pending.id, value: "x" }))).toMatch(code);
  }
  const mine = await setUp();
  expect(await refusal(mine.me.getConsentReceipt({ id: mine.id, revisionId: revision.id }))).toBe(
    "not_found revision_id",
  );
});

describe("receipts", () => {
  async function rotateKey() {
    const database = await openDatabase(server.databaseUrl, console);
    await addSigningKey(database.em(), await openKeyring(database, () => [secret]), Date.now()).finally(() =>
      database.close(),
    );
  }

  async function verified(jws) {
    const keys = createLocalJWKSet(await (await fetch(`${server.httpUrl}/.well-known/jwks.json`)).json());
    const { payload, protectedHeader } = await compactVerify(jws, keys);
    expect(protectedHeader.typ).toBe("consent-receipt+jws");
    return { kid: protectedHeader.kid, receipt: JSON.parse(Buffer.from(payload).toString()) };
  }

  test("state the terms in DPV, and of the person only their id", async () => {
    const person = await addPerson(server);
    const { policy } = await addPolicy(server, { jurisdiction: "XX", dataRetentionDays: 90, language: "sw" });
    const { agreement } = await addAgreement(server, partner, {
      policyId: policy.id,
      controller: { displayName: "Example Ministry" },
    });
    const evidence = { reference: "Quillfeather" };
    const delegate = { relationship: "RELATIONSHIP_PARENT", name: "Quillfeather", evidence };
    const consent = await consentUnder(server.admin, person, agreement, {
      evidence,
      delegate,
      collectionMethod: "COLLECTION_METHOD_WRITTEN",
    });
    const { jws, document } = await (await signIn(server, person)).getConsentReceipt({ id: consent.id });
    const { receipt } = await verified(jws);
    expect(receipt).toEqual(JSON.parse(document));
    expect(receipt).toMatchObject({ "@context": { dpv: "https://w3id.org/dpv#" }, "@type": "dpv:ConsentReceipt" });
    expect(receipt["dpv:hasRecordOfActivity"]).toMatchObject({
      "dpv:hasIdentifier": consent.id,
      "consentd:revisionHash": (await history(consent.id))[0].hash,
      "dpv:hasDataSubject": { "dpv:hasIdentifier": person.id },
      "dpv:hasDataController": { "dpv:hasName": "Example Ministry" },
      "dpv:hasNotice": [{ "dct:identifier": agreement.id }, { "@id": policy.url, "dct:language": "sw" }],
      "dpv:hasStorageCondition": [{ "dpv:hasDuration": { "@value": "P90D" } }],
      "dpv:hasConsentStatus": {
        "@type": "dpv:ConsentGiven",
        "dpv:hasIndicationMethod": "written",
        "dpv:hasDuration": { "rdf:value": { "@value": new Date(consent.expireTime).toISOString() } },
      },
      "dpv:hasProcess": [
        {
          "dpv:hasPurpose": [{ "dct:identifier": "service_delivery" }],
          "dpv:hasRecipient": [{ "dpv:hasIdentifier": partner.organizationId }],
          "dpv:hasPersonalData": ["identifier", "active", "name"].map((field) => ({
            "dct:identifier": `individual.${field}`,
          })),
        },
      ],
    });
    for (const value of ["Quillfeather", "Ada", "1985-03-15", "Sampleton", person.individual.identifier[0].value]) {
      expect(document).not.toContain(value);
    }
  });

  const readRecord = async ({ id }) =>
    JSON.parse((await server.admin.getConsentReceipt({ id })).document)["dpv:hasRecordOfActivity"];
  const nodesIn = (value) => (typeof value === "object" ? [value, ...Object.values(value).flatMap(nodesIn)] : []);

  test("have every field that the profile requires, and say which were never stated", async () => {
    const person = await addPerson(server);
    const provide = { resourceType: "individual", operation: "OPERATION_PROVIDE", scope: "contact" };
    const plain = await giveConsent(server, person, partner, { permissions: [permission(), provide] });
    const empty = await consentUnder(server.admin, person, (await addAgreement(server)).agreement);
    const text = expect.any(String);
    const atPortal = { "dpv:isExercisedAt": { "@id": `${server.httpUrl}/portal` } };
    const unstated = { "consentd:stated": false };
    for (const consent of [plain, empty]) {
      const { document, revisionId } = await server.admin.getConsentReceipt({ id: consent.id });
      const receipt = JSON.parse(document);
      expect(receipt).toMatchObject({ "dct:identifier": revisionId, "dpv:hasIdentifier": revisionId });
      const record = receipt["dpv:hasRecordOfActivity"];
      expect(record).toMatchObject({
        "dct:identifier": consent.id,
        "dpv:hasNotice": [{ "@type": "dpv:ConsentNotice", "dct:language": "und" }],
        "dpv:hasJurisdiction": unstated,
        "dpv:hasConsentControl": atPortal,
        "dpv:hasRight": Array(3).fill({ "@type": "dpv:DataSubjectRight", ...atPortal }),
        "dpv:hasDataController": {
          "dpv:hasName": text,
          "dpv:hasIdentifier": "operator",
          "schema:contactPoint": { ...unstated, "schema:url": `${server.httpUrl}/portal` },
          "schema:address": unstated,
        },
      });
      expect(record["dpv:hasProcess"]).toHaveLength(consent.permissions?.length ?? 1);
      for (const process of record["dpv:hasProcess"]) {
        expect(process).toMatchObject({
          "dpv:hasPurpose": [{ "skos:broader": { "@id": text } }],
          "dpv:hasRecipient": [{ "@type": text }],
          "dpv:hasStorageCondition": ["dpv:StorageLocation", "dpv:StorageDuration"].map((type) => ({
            "@type": type,
            ...unstated,
          })),
        });
        expect(process["dpv:hasPersonalData"][0]["skos:broader"]).toEqual({ "@id": text });
      }
      const keys = nodesIn(receipt).flatMap(Object.keys);
      expect(keys).not.toContain("dct:valid");
      const prefixes = keys.filter((key) => key.includes(":")).map((key) => key.split(":")[0]);
      expect(Object.keys(receipt["@context"])).toEqual(expect.arrayContaining(prefixes));
    }
  });

  test("state every required fact once the policy and the organizations do", async () => {
    const { admin } = server;
    const [person, recipient] = await Promise.all([addPerson(server), addPartner(server)]);
    const details = { email: "privacy@example.org", postalAddress: "1 Example Road, Sampleton" };
    const organization = { id: recipient.organizationId, displayName: "Example Aid", ...details };
    expect(await refusal(admin.updateOrganization({ organization: { ...organization, email: "nowhere" } }))).toBe(
      "invalid_argument organization.email",
    );
    await admin.updateOrganization({ organization });
    const { policy } = await addPolicy(server, {
      jurisdiction: "XX",
      dataRetentionDays: 90,
      storageLocation: "XX",
      language: "sw",
    });
    const under = async (displayName) => {
      const terms = { policyId: policy.id, controller: { id: organization.id, displayName } };
      const { agreement } = await addAgreement(server, recipient, terms);
      return readRecord(await consentUnder(admin, person, agreement));
    };

    // The event names the operator, whose details are not filled in here.
    const { "dpv:hasConsentStatus": _event, ...record } = await under(organization.displayName);
    expect(JSON.stringify(record)).not.toContain("consentd:stated");
    const reachable = {
      "schema:contactPoint": { "@type": "schema:ContactPoint", "schema:email": details.email },
      "schema:address": { "@type": "schema:PostalAddress", "schema:streetAddress": details.postalAddress },
    };
    expect(record).toMatchObject({
      "dpv:hasDataController": reachable,
      "dpv:hasProcess": [
        {
          "dpv:hasRecipient": [reachable],
          "dpv:hasPurpose": [{ "skos:broader": { "@id": "dpv:ServiceProvision" } }],
          "dpv:hasPersonalData": ["pd:Identifier", "dpv:PersonalData", "pd:Name"].map((id) => ({
            "skos:broader": { "@id": id },
          })),
        },
      ],
    });
    expect(JSON.stringify((await under("Another body"))["dpv:hasDataController"])).not.toContain(details.email);
  });

  test("go with the signatures when a person is erased, unless the agreement must be retained", async () => {
    const { admin } = server;
    const { person, id } = await setUp();
    const under = async (fields) =>
      (await consentUnder(admin, person, (await addAgreement(server, partner, fields)).agreement)).id;
    const [forgettable, retained] = [await under({ forgettable: true }), await under({ retained: true })];
    for (const one of [id, forgettable, retained]) {
      await sign((await history(one))[0], { method: "ink", value: "page 4" });
      await admin.getConsentReceipt({ id: one });
    }
    const receipt = await admin.getConsentReceipt({ id: retained });
    await admin.eraseIndividual({ subject: person.id });

    expect(await admin.getConsentReceipt({ id: retained, revisionId: receipt.revisionId })).toEqual(receipt);
    expect((await history(retained))[0].signatures).toHaveLength(1);
    expect((await history(id))[0].signatures).toBeUndefined();
    expect(await refusal(admin.getConsentReceipt({ id: forgettable }))).toBe("not_found id");
    expect(await refusal(admin.getConsentReceipt({ id }))).toBe("failed_precondition erased");
    expect(await refusal(sign((await history(id)).at(-1), {}))).toBe("failed_precondition erased");
  });

  test("are the same bytes for one revision, through a race, a new name and a new key", async () => {
    const { admin } = server;
    const { person, id, me } = await setUp();
    const firsts = await race(
      server,
      person,
      [me, admin].map((caller) => () => caller.getConsentReceipt({ id })),
    );
    expect(new Set(firsts.map(({ jws }) => jws)).size).toBe(1);
    const [first] = firsts;

    await admin.updateOrganization({ organization: { id: partner.organizationId, displayName: "Renamed" } });
    await rotateKey();
    await me.revokeConsent({ id });
    expect(await me.getConsentReceipt({ id, revisionId: first.revisionId })).toEqual(first);
    const latest = await verified((await me.getConsentReceipt({ id })).jws);
    expect(latest.kid).not.toBe((await verified(first.jws)).kid);
    expect(latest.receipt["dpv:hasRecordOfActivity"]["dpv:hasConsentStatus"]).toMatchObject({
      "@type": "dpv:ConsentWithdrawn",
      "dpv:isIndicatedBy": { "@type": expect.any(String) },
    });
  });
});
