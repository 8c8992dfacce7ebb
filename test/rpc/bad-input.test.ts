import { create, toBinary } from "@bufbuild/protobuf";
import { ConsentService } from "../../gen/consentd/v1/consent_service_pb.ts";
import { RegistryService } from "../../gen/consentd/v1/registry_service_pb.ts";
import { dump } from "../support/database.ts";
import { addPerson, giveConsent } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { protocols } from "../support/transports.ts";
import { failureOf } from "../support/wait.ts";
import { badRequests, enrolled, nested, personal, subject } from "./bad-requests.ts";
import { rawCarriers, sendRaw } from "./raw.ts";

const server = useServer();
const cases = Object.entries(badRequests).flatMap(([error, rows]) =>
  rows.map(([problem, field, call, limit]) => ({ error, problem, field, call, limit })),
);

/** What requests write. Background jobs keep tables of their own, which may move at any time. */
async function written() {
  const tables = Object.entries(await dump(server.databaseUrl));
  const wanted = /^(subjects|identifiers|consents|revisions|catalog_revisions|client_secrets|request_ids|ledger)$/;
  return Object.fromEntries(tables.filter(([name]) => wanted.test(name)));
}

let before: object;
beforeAll(async () => {
  await server.admin.createExtension({ extension: { id: "notes" } });
  const fields = [{ name: "hectares", type: "FIELD_TYPE_NUMBER" }];
  await server.admin.createExtension({ extension: { id: "farmer", fields } });
  const person = await addPerson(server, { identifier: [enrolled] });
  for (let i = 0; i < 2; i++) await giveConsent(server, person, { organizationId: "operator" });
  before = await written();
});

test.each(cases)("$field with $problem is $error", async ({ error, field, call: [name, request], limit }) => {
  for (const protocol of protocols) {
    const sent = server.as(server.admin.token, protocol)[name](request);
    const { code, reason, message, metadata } = await failureOf(sent.next?.() ?? sent);
    expect(`${code} ${reason}`).toBe(error);
    expect(metadata).toEqual(limit ? { field, limit: String(limit) } : { field });
    expect(message.split(": ")[0]).toBe(field);
    expect(message).toContain(String(limit ?? ": "));
    expect(message).not.toContain(personal);
  }
});

test("a page token works only with the call and the arguments that it was issued for", async () => {
  const { admin } = server;
  const pageToken = (await admin.listConsents({ subject, pageSize: 1 })).nextPageToken;
  expect((await admin.listConsents({ subject, pageSize: 5, pageToken })).consents).toHaveLength(1);
  const purposesToken = (await admin.listPurposes({ pageSize: 1 })).nextPageToken;
  for (const moved of [
    () => admin.listConsents({ pageToken }),
    () => admin.listConsents({ subject, state: "CONSENT_STATE_ACTIVE", pageToken }),
    () => admin.listConsents({ subject, pageToken: pageToken.slice(0, -4) }),
    () => admin.listEntries({ subject, pageToken }),
    () => admin.listClients({ pageToken: purposesToken }),
  ]) {
    expect(await failureOf(moved())).toMatchObject({ reason: "INVALID_FIELD", metadata: { field: "page_token" } });
  }
});

describe("a request that cannot be decoded", () => {
  const { createIndividual } = RegistryService.method;
  const { checkAccess, createConsent, watchEvents } = ConsentService.method;
  const json = JSON.stringify;
  const deep = create(createIndividual.input, { individual: { extension: { notes: nested(200) } } });
  const cutShort = Buffer.from(`\x0a\x7f${personal}`);
  const undecodable = {
    proto: [
      ["is cut short", checkAccess, cutShort, "request"],
      ["opens a stream and is cut short", watchEvents, cutShort, "request"],
      ["is not UTF-8", checkAccess, Buffer.from([0x0a, 0x03, 0x61, 0x7c, 0xff]), "request"],
      ["nests without end", createIndividual, toBinary(createIndividual.input, deep), "request"],
    ],
    json: [
      ["is not JSON", checkAccess, `{"subject": ${personal}}`, "request"],
      ["opens a stream and is not JSON", watchEvents, personal, "request"],
      ["has a misspelt field", createConsent, json({ consent: { expiryTime: personal } }), "request"],
      ["has a value for a key", createConsent, json({ [personal.repeat(200)]: 1 }), "request"],
      ["has a date for a time", createConsent, json({ consent: { expireTime: personal } }), "request"],
      ["has a mask in snake case", checkAccess, json({ requestedMask: "birth_date" }), "request"],
      ["has an unknown enum value", createIndividual, json({ individual: { gender: personal } }), "gender"],
      ["has text for a boolean", createIndividual, json({ individual: { active: personal } }), "active"],
      ["has text for a message", createIndividual, json({ individual: { name: personal } }), "request"],
      ["has text for a position", watchEvents, json({ afterPosition: personal }), "after_position"],
    ],
  };

  describe.each(rawCarriers)("over %s in %s", (protocol, format) => {
    test.each(undecodable[format])("%s", async (_, method, bytes, field) => {
      const error = await failureOf(sendRaw(server, protocol, format, method, Buffer.from(bytes)));
      expect(error.message).not.toContain(personal);
      expect(error).toMatchObject({ code: "invalid_argument", metadata: { field } });
    });
  });
});

test("none of the above wrote anything, or logged a value", async () => {
  expect(Object.keys(before)).toHaveLength(8);
  expect(await written()).toEqual(before);
  expect(server.output.stderr).not.toContain(personal);
});
