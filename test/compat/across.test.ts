import { addAgreement } from "../agreements/helpers.ts";
import { ask } from "../consents/requests/helpers.ts";
import { eventsThrough } from "../support/api.ts";
import { addPerson, check, signIn } from "../support/fixtures.ts";
import { addApp, boundToken } from "../support/oauth.ts";
import { rest } from "../support/rest.ts";
import { useServer } from "../support/server.ts";

const server = useServer();
const [spp, records, partner] = ["/api/v2/spp", "/govstack/service/individual/record", "/partner/consent"];

async function ok(as, method, path, body = undefined) {
  const reply = await rest(server, method, path, { as, body });
  expect(reply.status < 300 || reply.text).toBe(true);
  return reply.body;
}

const shared = {};
beforeAll(async () => {
  shared.app = await addApp(server);
  shared.agreement = (await addAgreement(server, shared.app)).agreement;
});

async function newCast() {
  const person = await addPerson(server);
  return { ...shared, person, self: await signIn(server, person) };
}

/** Each gives `individual:basic` to the app, and returns the consent's id. */
const give = {
  async RPC({ person, agreement }) {
    return (await server.admin.createConsent({ consent: { subject: person.id, agreementId: agreement.id } })).consent
      .id;
  },
  async OpenSPP({ app, person }) {
    const consent = await ok(server.admin, "POST", `${spp}/Consent`, {
      registrant: { reference: `Individual/${person.subject}` },
      grantee: { reference: `Organization/${app.organizationId}` },
      scope: [{ resourceType: "individual", fieldAccess: "basic", purpose: "service_delivery" }],
    });
    return consent.id;
  },
  async GovStack({ person, agreement }) {
    const path = `${records}/data-agreement/${agreement.id}/?individualId=${person.id}`;
    return (await ok(server.admin, "POST", path)).consentRecord.consentId;
  },
  async partner({ app, person, self, agreement }) {
    const { id } = await ask(app, person, { agreementId: agreement.id });
    return (await ok(self, "POST", `${partner}/pending/${id}/approve`, { approvedScopes: ["individual:basic"] })).grant
      .id;
  },
};

const recordsOf = async ({ person }) =>
  (await ok(server.admin, "GET", `/govstack/audit/consent-records/?individualId=${person.id}`)).consentRecords;

const revoke = {
  RPC: ({ self }, id) => self.revokeConsent({ id }),
  OpenSPP: (_, id) => ok(server.admin, "POST", `${spp}/Consent/${id}/$revoke`),
  async GovStack(cast) {
    const [{ id }] = await recordsOf(cast);
    await ok(cast.self, "PUT", `${records}/consent-record/${id}/`, { consentRecord: { optIn: false } });
  },
  partner: ({ self }, id) => ok(self, "DELETE", `${partner}/grants/${id}`),
};

async function expectEverywhere(cast, id, status) {
  const { app, person, self } = cast;
  const active = status === "active";
  expect(await check(app, person)).toMatchObject(
    active ? { decision: "DECISION_ALLOW", consentIds: [id] } : { decision: "DECISION_DENY", reason: "REASON_REVOKED" },
  );
  const read = await rest(server, "GET", `${spp}/Individual/${person.subject}`, { as: app });
  expect([read.status, read.text.includes("Ada"), read.text.includes("Sampleton")]).toEqual([
    active ? 200 : 403,
    active,
    false,
  ]);

  const { entry } = await ok(app, "GET", `${spp}/Consent?registrant=Individual/${person.subject}`);
  expect(entry).toMatchObject([{ resource: { id, status } }]);
  expect(await ok(self, "GET", `${partner}/grants`)).toMatchObject([{ id, status, scopes: ["individual:basic"] }]);
  expect(await recordsOf(cast)).toMatchObject([{ consentId: id, optIn: active }]);
  expect((await ok(self, "GET", `${records}/consent-record/?optIn=${active}`)).consentRecords).toMatchObject([
    { consentId: id },
  ]);
}

const pairs = Object.keys(give).flatMap((given) => Object.keys(revoke).map((revoked) => [given, revoked]));

test.each(pairs)(
  "given by %s and revoked by %s, a consent is enforced, visible and streamed",
  async (given, revoked) => {
    const cast = await newCast();
    const stream = cast.app.watchEvents();
    try {
      await stream.next();
      const id = await give[given](cast);
      await expectEverywhere(cast, id, "active");
      await revoke[revoked](cast, id);
      await expectEverywhere(cast, id, "revoked");

      await stream.until(({ events = [] }) => events.some(({ type }) => type === "EVENT_TYPE_CONSENT_REVOKED"));
      const events = (await eventsThrough(stream, 0)).filter(({ type }) => /CONSENT_(?!REQUEST)/.test(type));
      expect(events).toMatchObject([
        { type: "EVENT_TYPE_CONSENT_GIVEN", consentId: id },
        { type: "EVENT_TYPE_CONSENT_REVOKED", consentId: id, subjectId: cast.person.id },
      ]);
    } finally {
      stream.close();
    }
  },
);

test("a token from OAuth reads through OpenSPP until its grant is revoked, and then gets 403 CONSENT_REQUIRED", async () => {
  const { app, person, self } = await newCast();
  const bound = await boundToken(server, person, app);
  const read = () => rest(server, "GET", `${spp}/Individual/${person.subject}`, { as: bound });
  expect((await read()).body.name.given).toBe("Ada");
  await revoke.partner({ self }, bound.consent.id);
  const { status, body } = await read();
  expect([status, body.issue[0].details.coding[0].code]).toEqual([403, "CONSENT_REQUIRED"]);
});

test("a partner cannot undo on one surface a withdrawal that was made on another", async () => {
  const cast = await newCast();
  await revoke.partner(cast, await give.GovStack(cast));
  const { app, person, agreement } = cast;
  const body = {
    registrant: { reference: `Individual/${person.subject}` },
    grantee: { reference: `Organization/${app.organizationId}` },
    scope: [{ resourceType: "individual", fieldAccess: "basic", purpose: "service_delivery" }],
  };
  const replies = [
    await rest(server, "POST", `${spp}/Consent`, { as: app, body }),
    await rest(server, "POST", `${records}/data-agreement/${agreement.id}/?individualId=${person.id}`, { as: app }),
  ];
  for (const { text } of replies) expect(text).toMatch(/CONSENT_WITHDRAWN|NOT_PERMITTED/);
  expect((await check(app, person)).reason).toBe("REASON_REVOKED");
});
