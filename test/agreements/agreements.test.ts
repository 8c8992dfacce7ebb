import { allPages } from "../support/api.ts";
import {
  addPartner,
  addPerson,
  check,
  dayMs,
  giveConsent,
  inDays,
  permission,
  signIn,
  unique,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { addAgreement, addPolicy, checkChain, consentUnder, refusal } from "./helpers.ts";

const server = useServer();
let partner: Awaited<ReturnType<typeof addPartner>>;
beforeAll(async () => {
  partner = await addPartner(server);
});

describe("policies and agreements", () => {
  test("every change is a hash-linked revision that stays readable, and that the ledger names", async () => {
    const { admin } = server;
    const first = await addPolicy(server, { id: "1", jurisdiction: "Zoë’s land" });
    const second = await admin.updatePolicy({ policy: { id: "1", version: "2", etag: first.policy.etag } });
    expect((await admin.updatePolicy({ policy: { id: "1", version: "2" } })).revision).toEqual(second.revision);
    expect(await admin.getPolicy({ id: "1" })).toEqual(second);
    expect(await refusal(admin.updatePolicy({ policy: { ...first.policy, version: "3" } }))).toBe(
      "aborted policy.etag",
    );
    expect(await refusal(admin.deletePolicy({ id: "1", etag: first.policy.etag }))).toBe("aborted etag");
    const last = await admin.deletePolicy({ id: "1" });

    const revisions = await allPages(admin.listPolicyRevisions, { id: "1", pageSize: 2 }, "revisions");
    expect(checkChain(revisions)).toEqual([first.policy, second.policy, last.policy]);
    const entries = (await allPages(admin.listEntries, { pageSize: 1000 }, "entries")).filter(
      ({ target }) => target?.type === "policy",
    );
    expect(entries.map(({ target }) => target.revisionHash).sort()).toEqual(revisions.map(({ hash }) => hash).sort());
    expect((await admin.getPolicy({ id: "1", revisionId: first.revision.id })).policy).toEqual(first.policy);
    expect(await refusal(admin.getPolicy({ id: "1" }))).toBe("not_found id");
    expect(await admin.listPolicies()).toEqual({});
    expect(await refusal(admin.updatePolicy({ policy: { id: "1", version: "4" } }))).toBe(
      "failed_precondition deleted",
    );
    expect(await refusal(addPolicy(server, { id: "1" }))).toBe("already_exists policy.id");
  });

  test("a retry takes effect once, and concurrent updates form one chain", async () => {
    const request = { agreement: { purpose: "Once" }, requestId: unique("request") };
    const [one, two] = await Promise.all([1, 2].map(() => server.admin.createAgreement(request)));
    expect(two).toEqual(one);
    expect(one.agreement).toMatchObject({ active: true, validityDays: 365, legalBasis: "LEGAL_BASIS_CONSENT" });
    const { id } = one.agreement;
    await Promise.all(
      ["a", "b", "c", "d"].map((version) => server.admin.updateAgreement({ agreement: { id, version } })),
    );
    expect(checkChain((await server.admin.listAgreementRevisions({ id })).revisions)).toHaveLength(5);
  });

  test("an agreement stays on its policy's revision, and while active keeps it from deletion", async () => {
    const { admin } = server;
    const { policy, revision } = await addPolicy(server);
    const { id } = (await addAgreement(server, partner, { policyId: policy.id })).agreement;
    const newer = await admin.updatePolicy({ policy: { id: policy.id, version: "2" } });
    expect((await admin.updateAgreement({ agreement: { id, dpia: "Done" } })).agreement.policyRevisionId).toBe(
      revision.id,
    );
    for (const reader of [partner, await signIn(server, await addPerson(server))]) {
      expect((await reader.getPublishedAgreement({ id })).policy).toEqual(policy);
      expect((await reader.getPublishedPolicy({ id: policy.id })).policy).toEqual(newer.policy);
      expect((await allPages(reader.listPublishedAgreements, {}, "agreements")).map((one) => one.id)).toContain(id);
    }
    const moved = await admin.updateAgreement({ agreement: { id }, updateMask: "policyRevisionId" });
    expect(moved.agreement.policyRevisionId).toBe(newer.revision.id);

    expect(await refusal(admin.deletePolicy({ id: policy.id }))).toBe("failed_precondition in use");
    await admin.updateAgreement({ agreement: { id, active: false } });
    expect((await allPages(partner.listPublishedAgreements, {}, "agreements")).map((one) => one.id)).not.toContain(id);
    await admin.deletePolicy({ id: policy.id });
    expect(await refusal(admin.updateAgreement({ agreement: { id, active: true } }))).toBe(
      "failed_precondition deleted",
    );
  });

  test("lists page, skip and filter", async () => {
    const policyId = (await addPolicy(server)).policy.id;
    for (const id of ["c", "a", "b"]) await addAgreement(server, undefined, { id, policyId, active: id !== "b" });
    const ids = async (filter) =>
      (await allPages(server.admin.listAgreements, { policyId, ...filter }, "agreements")).map(({ id }) => id);
    expect(await ids({ pageSize: 2 })).toEqual(["a", "b", "c"]);
    expect(await ids({ skip: 2 })).toEqual(["c"]);
    expect(await ids({ active: false })).toEqual(["b"]);
  });

  test.each([
    [{ purpose: "" }, "invalid_argument agreement.purpose"],
    [{ id: "a b" }, "invalid_argument agreement.id"],
    [{ validityDays: -1 }, "invalid_argument agreement.validity_days"],
    [{ forgettable: true, retained: true }, "invalid_argument agreement.retained"],
    [{ organizationIds: [] }, "invalid_argument agreement.organization_ids"],
    [{ policyId: "none" }, "not_found agreement.policy_id"],
  ])("refuses %j", async (fields, expected) => {
    expect(await refusal(addAgreement(server, partner, fields))).toBe(expected);
  });
});

describe("a consent under an agreement", () => {
  test("takes its defaults from the revision that it pins, and keeps them", async () => {
    const { admin } = server;
    const person = await addPerson(server);
    const { agreement, revision } = await addAgreement(server, partner);
    const consent = await consentUnder(admin, person, agreement);
    const { organizationIds, permissions, id } = agreement;
    expect(consent).toMatchObject({
      organizationIds,
      permissions,
      agreementRevisionId: revision.id,
      agreementRevisionHash: revision.hash,
    });
    expect(Date.parse(consent.expireTime) - Date.parse(consent.effectiveTime)).toBe(30 * dayMs);

    await admin.updateAgreement({ agreement: { id, permissions: [permission({ scope: "full" })] } });
    const shown = await consentUnder(admin, person, agreement, { agreementRevisionId: revision.id });
    expect(shown.consentRecordId).toBe(consent.consentRecordId);
    expect((await check(partner, person)).allowedMask).toBe("identifier,active,name");
    expect(await refusal(consentUnder(admin, person, agreement, { agreementRevisionHash: revision.hash }))).toBe(
      "invalid_argument consent.agreement_revision_hash",
    );
    await giveConsent(server, person, partner);
    expect((await admin.listConsents({ agreementId: id })).consents.map((one) => one.id)).toEqual([
      shown.id,
      consent.id,
    ]);
  });

  test("is not widened by a scope that grew after the agreement was written", async () => {
    const resourceType = {
      id: "harvest",
      fields: [{ name: "crop" }, { name: "price" }],
      scopes: [{ name: "summary", fields: "crop" }],
    };
    await server.admin.createResourceType({ resourceType });
    const permissions = [permission({ resourceType: "harvest", scope: "summary" })];
    const { agreement } = await addAgreement(server, partner, { permissions });
    await server.admin.updateResourceType({
      resourceType: { id: "harvest", scopes: [{ name: "summary", fields: "crop,price" }] },
    });
    await server.admin.updateAgreement({ agreement: { id: agreement.id, version: "2" } });
    expect((await consentUnder(server.admin, await addPerson(server), agreement)).permissions[0].grantedMask).toBe(
      "crop",
    );
  });

  test("may be narrower, and never wider", async () => {
    const [person, outsider] = [await addPerson(server), await addPartner(server, { type: "private" })];
    const permissions = [permission({ scope: "contact" }), permission({ purposes: ["research"] })];
    const { agreement } = await addAgreement(server, undefined, { organizationTypes: ["ngo"], permissions });
    const attempts = [
      [{ organizationIds: [outsider.organizationId] }, "organization_ids"],
      [{ organizationTypes: ["ngo", "un"] }, "organization_types"],
      [{ permissions: [permission({ scope: "full" })] }, "permissions[0]"],
      [
        { permissions: [permission({ scope: "contact", purposes: ["service_delivery", "research"] })] },
        "permissions[0]",
      ],
      [{ permissions: [permission({ purposes: ["audit"] })] }, "permissions[0].purposes"],
      [{ permissions: [permission({ operation: "OPERATION_PROVIDE", purposes: [] })] }, "permissions[0]"],
      [{ expireTime: inDays(31) }, "expire_time"],
    ];
    for (const [fields, field] of attempts) {
      expect(await refusal(consentUnder(server.admin, person, agreement, fields))).toBe(
        `invalid_argument consent.${field}`,
      );
    }
    expect(await server.admin.listConsents({ subject: person.id })).toEqual({});
    const narrower = {
      organizationIds: [partner.organizationId],
      permissions: [permission({ scope: "", fields: "telecom" })],
    };
    await consentUnder(partner, person, agreement, { ...narrower, expireTime: inDays(2) });
    expect((await check(partner, person)).allowedMask).toBe("telecom");
  });

  test("with no permissions is valid, releases nothing, and is not revived by late paperwork", async () => {
    for (const recipients of [{}, { organizationIds: [partner.organizationId] }]) {
      const person = await addPerson(server);
      const { agreement } = await addAgreement(server, undefined, recipients);
      const { id, state } = await consentUnder(server.admin, person, agreement);
      expect(state).toBe("CONSENT_STATE_ACTIVE");
      expect((await check(partner, person)).decision).toBe("DECISION_MINIMAL");
      await server.admin.revokeConsent({ id });
      expect(await refusal(consentUnder(server.admin, person, agreement, { givenTime: inDays(-1) }))).toBe(
        "failed_precondition consent.given_time",
      );
    }
  });

  test("is renewed only within the agreement's days, and while that is open", async () => {
    const { admin } = server;
    const person = await addPerson(server);
    const { agreement } = await addAgreement(server, partner);
    const { id } = await consentUnder(admin, person, agreement, { expireTime: inDays(1) });
    const renew = (fields) => admin.renewConsent({ id, evidence: { reference: "form 2" }, ...fields });
    expect(await refusal(renew({ expireTime: inDays(31) }))).toBe("invalid_argument expire_time");
    const { consent } = await renew({});
    expect(Date.parse(consent.expireTime) - Date.parse(consent.givenTime)).toBe(30 * dayMs);

    await admin.updateAgreement({ agreement: { id: agreement.id, active: false } });
    expect(await refusal(renew({}))).toBe("failed_precondition inactive");
    expect(await refusal(consentUnder(admin, person, agreement))).toBe("failed_precondition inactive");
    await admin.deleteAgreement({ id: agreement.id });
    expect(await refusal(consentUnder(admin, person, agreement))).toBe("failed_precondition deleted");
    expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
  });
});
