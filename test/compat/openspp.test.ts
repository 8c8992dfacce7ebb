import {
  addController,
  addPartner,
  addPerson,
  giveConsent,
  idSystem,
  legalBasis,
  permission,
  unique,
} from "../support/fixtures.ts";
import { rest } from "../support/rest.ts";
import { postForm, useServer } from "../support/server.ts";
import { base, consentBody, consentHeaders, gender, pair, spp } from "./openspp-support.ts";

const server = useServer();
let registrar: Awaited<ReturnType<typeof addController>>;
beforeAll(async () => {
  await server.admin.createExtension({ extension: { id: "notes" } });
  const fields = [{ name: "hectares" }, { name: "main_crop" }];
  await server.admin.createExtension({ extension: { id: "farmer", fields } });
  const everything = { resourceType: "individual", scope: "full", fields: "extension.farmer,extension.notes" };
  registrar = await addController(server, legalBasis([everything]));
});

const newIdentifier = (value = unique("N"), system = idSystem) => ({ system, value });
const provide = (fields) => ({ operation: "OPERATION_PROVIDE", purposes: [], scope: "", fields });
const rich = () => ({
  identifier: [newIdentifier(), newIdentifier()],
  address: [{ line: ["1 Sample Lane"], city: "Sampleton" }],
  photo: "AAEC",
  extension: { farmer: { hectares: 2, main_crop: "millet" }, notes: { a: 1, b: 2 } },
});
async function stored({ id }) {
  const { etag: _, ...individual } = (await registrar.getIndividual({ subject: id })).individual;
  return individual;
}

test("what OpenSPP's own resource guide puts in an Individual is taken, and a middle name is a field like any other", async () => {
  const name = { given: "Ada", middle: "Quillon", family: "Example" };
  const sent = {
    type: "Individual",
    identifier: [newIdentifier()],
    name,
    birthDateEstimated: false,
    photo: "data:image/jpeg;base64,AAEC",
    groupMembership: [],
    extension: { farmer: { url: "urn:openspp:extension:farmer", hectares: 2 } },
  };
  const { status, body } = await spp(server, registrar, "POST", "/Individual", sent);
  expect([status, body.name]).toEqual([201, { ...name, text: "Ada Quillon Example" }]);
  const path = `/Individual/${body.id}`;
  await spp(server, registrar, "PUT", path, { ...sent, name: { ...name, middle: "Zephyrine" } });
  const { photo, extension, name: kept } = await stored(body);
  expect([photo, extension, kept.middle]).toEqual(["AAEC", { farmer: { hectares: 2 } }, "Zephyrine"]);
  expect((await spp(server, registrar, "GET", "/Individual?name=zephyrine")).body.total).toBe(1);

  const partner = await addPartner(server);
  const permissions = [permission({ scope: "", fields: "name.given,name.family" })];
  await giveConsent(server, { id: body.id, subject: body.id }, partner, { permissions });
  expect((await spp(server, partner, "GET", path)).body.name).toEqual({ given: "Ada", family: "Example" });
  const grouped = await spp(server, registrar, "PUT", path, { groupMembership: [{}] });
  expect([grouped.status, grouped.body.issue[0].location]).toEqual([400, ["groupMembership"]]);
});

describe("POST /Individual", () => {
  const resource = () => ({
    resourceType: "Individual",
    identifier: [newIdentifier()],
    active: true,
    name: { given: "Bo", family: "Sample", text: "SAMPLE, Bo" },
    birthDate: "1990-01-31",
    gender: gender("1", "Male"),
    telecom: [{ system: "phone", value: "+1-555-0101", use: "mobile" }],
    address: [{ city: "Sampleton", postalCode: "0001" }],
    extension: { farmer: { main_crop: "rice" } },
  });

  test("enrols a person, who can be read at the Location", async () => {
    const sent = resource();
    const { status, headers, body } = await spp(server, registrar, "POST", "/Individual", sent);
    expect([status, body]).toEqual([201, { ...sent, id: expect.any(String) }]);
    const read = await rest(server, "GET", headers.get("location"), { as: registrar });
    expect([read.body, read.headers.get("etag")]).toEqual([sent, headers.get("etag")]);
    const again = await spp(server, registrar, "POST", "/Individual", sent);
    expect([again.status, again.body.issue[0]]).toMatchObject([
      409,
      { code: "duplicate", location: ["identifier[0]"] },
    ]);
  });

  test("gives a controller that may not read only the identifiers, and a partner a 403", async () => {
    const sent = resource();
    expect((await spp(server, await addPartner(server), "POST", "/Individual", sent)).status).toBe(403);
    const { status, body } = await spp(server, server.admin, "POST", "/Individual/", sent);
    expect([status, body]).toEqual([201, { resourceType: "Individual", identifier: sent.identifier, id: body.id }]);
  });

  test.each([
    ["0", "GENDER_UNKNOWN"],
    ["9", "GENDER_OTHER"],
  ])("takes gender %s, and a birth date with a time", async (code, expected) => {
    const sent = { ...resource(), gender: gender(code, ""), birthDate: "1990-01-31T23:00:00-05:00", photo: null };
    const { body } = await spp(server, registrar, "POST", "/Individual", sent);
    expect(body.gender.coding[0].code).toBe(code);
    expect(await stored(body)).toMatchObject({ gender: expected, birthDate: "1990-01-31" });
  });
});

describe("PUT /Individual", () => {
  const few = "name.given,address.city,extension.farmer.hectares";

  test.each([
    ["everything", [{ scope: "full", fields: "extension.farmer,extension.notes" }], ""],
    ["basic", [{}], ""],
    ["parts of fields", [{ scope: "", fields: few }], ""],
    ["fewer fields than are allowed", [{ scope: "full" }], "?_elements=name.family,address.city"],
    ["a scope mismatch", [{}], "?_elements=photo"],
    ["no consent", [], ""],
    ["a name alone", [{ scope: "", fields: "name" }], ""],
  ])("a read of %s goes back with one change, and nothing else is touched", async (_, reads, query) => {
    const { partner, person, path, read } = await pair(server, [...reads, provide("telecom")], { person: rich() });
    const before = await stored(person);
    const { body } = await read(query);
    expect((await spp(server, partner, "PUT", path, body)).status).toBe(200);
    expect(await stored(person)).toEqual(before);

    const telecom = [{ system: "email", value: "ada@example.org" }];
    const updated = await spp(server, partner, "PUT", path, { ...body, telecom });
    expect(updated.status).toBe(200);
    expect(await stored(person)).toEqual({ ...before, telecom });
    // The reply shows no more than a read does.
    expect((await read()).body).toMatchObject(updated.body);
  });

  test("a controller that cannot read keeps the identifiers that it was not shown", async () => {
    const clerk = await addPartner(server, { role: "ROLE_CONTROLLER" });
    const person = await addPerson(server, rich());
    const [path, before] = [`/Individual/${person.subject}`, await stored(person)];
    const { body } = await spp(server, clerk, "GET", path);
    expect((await spp(server, clerk, "PUT", path, { ...body, active: false })).status).toBe(200);
    const added = await spp(server, clerk, "PUT", path, { ...body, identifier: [...body.identifier, newIdentifier()] });
    expect([added.status, added.body.issue[0].location]).toEqual([400, ["identifier"]]);
    expect(await stored(person)).toEqual({ ...before, active: false });
  });

  test("parts of a name and of an extension are written alone, and a part of a list is refused", async () => {
    const permissions = [{ scope: "", fields: few }, provide("name.given,address,extension.farmer.hectares")];
    const { partner, person, path, read } = await pair(server, permissions, { person: rich() });
    const [before, { body }] = [await stored(person), await read()];
    for (const sent of [body, {}]) {
      const moved = await spp(server, partner, "PUT", path, { ...sent, address: [{ city: "Elsewhere" }] });
      expect([moved.status, moved.body.issue[0].location]).toEqual([400, ["address"]]);
    }
    await spp(server, partner, "PUT", path, {
      ...body,
      name: { given: "Adah" },
      extension: { farmer: { hectares: 3 } },
    });
    expect(await stored(person)).toEqual({
      ...before,
      name: { given: "Adah", family: "Example" },
      extension: { ...before.extension, farmer: { hectares: 3, main_crop: "millet" } },
    });
  });

  test("null clears, a made-up name.text is not stored, and identifiers can move", async () => {
    const person = await addPerson(server, rich());
    const path = `/Individual/${person.subject}`;
    const [{ photo: _, telecom: __, ...kept }, { body }] = [
      await stored(person),
      await spp(server, registrar, "GET", path),
    ];
    const identifier = [newIdentifier()];
    const changes = { identifier, photo: null, telecom: [], extension: { farmer: null, notes: { a: 5 } } };
    const reply = await spp(server, registrar, "PUT", path, {
      ...body,
      ...changes,
      name: { ...body.name, given: "Eve" },
    });
    expect([reply.status, reply.body.name.text]).toEqual([200, "Eve Example"]);
    const name = { given: "Eve", family: "Example" };
    expect(await stored(person)).toEqual({ ...kept, identifier, name, extension: { notes: { a: 5 } } });
  });

  test("If-Match must be the ETag that was read", async () => {
    const path = `/Individual/${(await addPerson(server)).subject}`;
    const headers = { "if-match": (await spp(server, registrar, "GET", path)).headers.get("etag") };
    const put = async (active) => (await spp(server, registrar, "PUT", path, { active }, headers)).status;
    expect([await put(false), await put(true), await put(false)]).toEqual([200, 412, 412]);
  });

  test("a write needs its scope and a provide permission, and a right guess at a hidden value is no exception", async () => {
    const { partner, person, path, read } = await pair(server, [{}, provide("telecom")]);
    const codeOf = async (as, body) =>
      (await spp(server, as, "PUT", path, body)).body.issue?.[0].details.coding[0].code;
    expect(await codeOf(partner, { active: false })).toBe("CONSENT_REQUIRED");
    expect(await codeOf(partner, { birthDate: person.individual.birthDate })).toBe("CONSENT_REQUIRED");
    expect(await codeOf(partner, { photo: null })).toBe("CONSENT_REQUIRED");
    expect(await codeOf(partner, { identifier: [newIdentifier()] })).toBe("NOT_PERMITTED");
    const only = (scope) => addPartner(server, { organizationId: partner.organizationId, scopes: [scope] });
    expect(await codeOf(await only("registry:read"), (await read()).body)).toBe("INSUFFICIENT_SCOPE");
    expect(await codeOf(await only("registry:write"), { telecom: [] })).toBeUndefined();
    expect((await stored(person)).telecom).toBeUndefined();
  });
});

describe("a full name", () => {
  const found = async (word) => (await spp(server, registrar, "GET", `/Individual?name=${word}`)).body.total;

  test.each([
    ["none", undefined, undefined],
    ["its parts", "Ada Oldname", "Ada Newname"],
    ["a title", "Dr OLDNAME, Ada", "Dr NEWNAME, Ada"],
  ])("stored as %s follows a new family name, however often the PUT is sent", async (_, text, expected) => {
    const person = await addPerson(server, { name: { given: "Ada", family: "Oldname", text } });
    const path = `/Individual/${person.subject}`;
    const { body } = await spp(server, registrar, "GET", path);
    for (const family of ["Between", "Between", "Newname", "Newname"]) {
      expect((await spp(server, registrar, "PUT", path, { ...body, name: { ...body.name, family } })).status).toBe(200);
    }
    expect((await stored(person)).name).toEqual({ given: "Ada", family: "Newname", text: expected });
    expect([await found("oldname"), await found("between")]).toEqual([0, 0]);
  });

  test("that is new is stored as it is written, and so is the old one when it is sent alone", async () => {
    const person = await addPerson(server);
    const patch = async (name) =>
      (await spp(server, registrar, "PATCH", `/Individual/${person.id}`, { name })).body.name.text;
    expect(await patch({ family: "Sample" })).toBe("Ada Sample");
    expect(await patch({ given: "Ada", family: "Sample", text: "Ada Stagename" })).toBe("Ada Stagename");
    expect(await patch({ text: "Ada Example" })).toBe("Ada Example");
    expect(await patch({ family: "Other", text: "Mama Bo" })).toBe("Mama Bo");
  });
});

describe("PATCH /Individual", () => {
  const type = { "content-type": "application/merge-patch+json" };

  test("merges objects, replaces lists, and clears what is null", async () => {
    const extension = { farmer: { hectares: 2, main_crop: "millet" }, notes: { a: 1, b: { c: 2, d: 3 }, e: 4 } };
    const person = await addPerson(server, { extension });
    const [path, before] = [`/Individual/${person.subject}`, await stored(person)];
    const patch = {
      name: { family: "Sample" },
      birthDate: null,
      address: [{ city: "Elsewhere" }],
      extension: { farmer: { hectares: null }, notes: { a: null, b: { c: 5 } } },
    };
    const reply = await spp(server, registrar, "PATCH", path, patch, type);
    expect([reply.status, reply.body]).toEqual([200, (await spp(server, registrar, "GET", path)).body]);
    expect(await stored(person)).toEqual({
      ...before,
      name: { given: "Ada", family: "Sample" },
      birthDate: undefined,
      address: patch.address,
      extension: { farmer: { main_crop: "millet" }, notes: { b: { c: 5, d: 3 }, e: 4 } },
    });
    await spp(server, registrar, "PATCH", path, { extension: null }, type);
    expect((await stored(person)).extension).toBeUndefined();
  });

  test("passes the gate, records a stale If-Match, and does not merge into what it cannot read", async () => {
    const { partner, person, path } = await pair(server, [provide("telecom,extension.notes")], { person: rich() });
    const before = await stored(person);
    const patch = (body, headers = {}) => spp(server, partner, "PATCH", path, body, { ...type, ...headers });
    expect((await patch({ active: false })).status).toBe(403);
    expect((await patch({ extension: { notes: { a: 2 } } })).body.issue[0].location).toEqual(["extension.notes"]);
    expect((await patch({ telecom: null }, { "if-match": '"stale"' })).status).toBe(412);
    expect((await partner.listEntries({ subject: person.id })).entries[0].errorReason).toBe("ERROR_REASON_STALE_ETAG");
    expect(await stored(person)).toEqual(before);
    expect((await patch({ telecom: null })).body).toEqual({
      resourceType: "Individual",
      identifier: [before.identifier[0]],
    });
    expect(await stored(person)).toEqual({ ...before, telecom: undefined });
  });
});

describe("identifier", () => {
  const nameOnly = [{ scope: "", fields: "name" }, provide("name")];
  const standIn = ({ id }) => [{ system: "urn:consentd:id", value: id }];

  test("is given whole beside _elements, to a caller who may read it", async () => {
    const { person, read } = await pair(server, [{}], { person: rich() });
    const { body } = await read("?_elements=name");
    expect([body.identifier, body.id, body._consent]).toEqual([person.individual.identifier, person.id, undefined]);
  });

  test("is otherwise the one that was asked by, or the id, in reads, searches and replies to writes", async () => {
    const { partner, person, path, read } = await pair(server, nameOnly, { person: rich() });
    const askedBy = person.individual.identifier.slice(0, 1);
    const send = async (...request) => (await spp(server, partner, ...request)).body;
    expect((await read()).body.identifier).toEqual(askedBy);
    expect((await read("?_elements=name")).body.identifier).toEqual(askedBy);
    expect((await send("PUT", path, { name: { given: "Eve" } })).identifier).toEqual(askedBy);
    expect((await send("GET", `/Individual/${person.id}`)).identifier).toEqual(standIn(person));
    const [{ resource }] = (await send("GET", "/Individual?name=eve")).entry;
    expect(resource.identifier).toEqual(standIn(person));

    const byStandIn = `Individual/urn:consentd:id|${person.id}`;
    const updated = await send("PUT", `/${byStandIn}`, { ...resource, name: { given: "Ida" } });
    expect(updated).toMatchObject({ identifier: standIn(person), name: { given: "Ida" } });
    expect((await send("GET", `/Consent?registrant=${byStandIn}`)).total).toBe(1);
  });

  test("that stood for the whole list does not replace it when a controller sends it back", async () => {
    const clerk = await addController(server, legalBasis([{ resourceType: "individual", fields: "name" }]));
    const person = await addPerson(server, rich());
    const paths = [person.subject, person.id].map((subject) => `/Individual/${subject}`);
    for (const from of paths) {
      const { body } = await spp(server, clerk, "GET", from);
      for (const to of paths) expect((await spp(server, clerk, "PUT", to, body)).status).toBe(200);
      const identifier = [...body.identifier, newIdentifier()];
      expect((await spp(server, clerk, "PUT", from, { ...body, identifier })).status).toBe(400);
    }
    expect((await stored(person)).identifier).toEqual(person.individual.identifier);
    const identifier = [newIdentifier()];
    expect((await spp(server, clerk, "POST", "/Individual", { identifier })).body.identifier).toEqual(identifier);
  });
});

test('the fieldAccess "all" is "full", unless the resource type has a scope of that name', async () => {
  const fields = [{ name: "place" }, { name: "note" }];
  await server.admin.createResourceType({
    resourceType: { id: "visit", fields, scopes: [{ name: "all", fields: "place" }] },
  });
  const { partner, person, read } = await pair(server);
  const scope = ["individual", "visit"].map((resourceType) => ({
    resourceType,
    fieldAccess: "all",
    purpose: "service_delivery",
  }));
  const { body } = await spp(
    server,
    registrar,
    "POST",
    "/Consent",
    consentBody(person, partner.organizationId, { scope }),
  );
  expect(body.scope.map(({ fieldAccess }) => fieldAccess)).toEqual(["full", "all"]);
  expect(consentHeaders(await read()).scope).toBe("individual:full");
});

describe("GET /Individual", () => {
  test("pages through those who have consented, with no count of those who have not", async () => {
    const partner = await addPartner(server);
    const people = await Promise.all([1, 2, 3, 4, 5].map(() => addPerson(server, { name: { family: "Pageworth" } })));
    for (const person of people.slice(0, 3)) await giveConsent(server, person, partner);
    const first = await spp(server, partner, "GET", "/Individual/?name=pagew&_count=2&_offset=0&_elements=name,gender");
    expect([first.status, consentHeaders(first)]).toEqual([200, { status: "active", purpose: "service_delivery" }]);
    const last = await rest(server, "GET", first.body.link.find(({ relation }) => relation === "next").url, {
      as: partner,
    });
    expect(last.body.link.map(({ relation }) => relation)).toEqual(["self"]);
    expect([first.body.total, last.body.total]).toEqual([undefined, undefined]);
    const entries = people
      .slice(0, 3)
      .map(({ id }) => id)
      .sort()
      .map((id) => ({
        fullUrl: `${server.httpUrl}${base}/Individual/${id}`,
        resource: {
          resourceType: "Individual",
          id,
          identifier: people.find((person) => person.id === id).individual.identifier,
          name: { family: "Pageworth", text: "Pageworth" },
          _consent: expect.objectContaining({ message: "Requested fields 'gender' not included in consent scope" }),
        },
        search: { mode: "match" },
      }));
    expect([...first.body.entry, ...last.body.entry]).toEqual(entries);
    expect((await spp(server, partner, "GET", "/Individual?name=Pageworth")).body.total).toBe(3);
  });

  test("a filter sees only what may be read", async () => {
    const { partner, person } = await pair(server, [{}]);
    const total = async (query) => (await spp(server, partner, "GET", `/Individual?${query}`)).body.total;
    expect([await total(`identifier=${person.subject}`), await total("birthdate=1985-03-15")]).toEqual([1, 0]);
    await giveConsent(server, person, partner, { permissions: [permission({ scope: "demographic" })] });
    expect([await total("birthdate=eq1985-03-15"), await total("birthDate=1985-03-15T00:00:00+08:00")]).toEqual([1, 1]);
  });
});

describe("requests as people send them", () => {
  test.each([
    ["urn:example:id-type#national", "A#1"],
    ["https://example.org/ids//national", "12/34/"],
    [idSystem, "50%25 off?"],
    [idSystem, "a|b+c/$revoke"],
    ["urn:example:шифр", "身份-٣"],
    [`urn:${"s".repeat(250)}`, "é".repeat(256)],
  ])("an awkward identifier, number %#", async (system, value) => {
    const identifier = [{ system, value }];
    const { partner, person } = await pair(server, undefined, { person: { identifier } });
    expect((await spp(server, partner, "POST", "/Consent", consentBody(person, partner.clientId))).status).toBe(201);
    const escaped = encodeURIComponent(person.subject);
    const barely = escaped
      .replaceAll("%7C", "|")
      .replaceAll("%3A", ":")
      .replace(/%2F(?!$)/g, "/");
    for (const form of [escaped, barely]) {
      for (const end of ["", "/"]) {
        const { body } = await spp(server, partner, "GET", `/Individual/${form}${end}`);
        expect(body).toMatchObject({ identifier, active: true });
      }
      expect((await spp(server, registrar, "PUT", `/Individual/${form}`, { identifier })).status).toBe(200);
      expect((await spp(server, partner, "GET", `/Consent/?registrant=Individual/${form}`)).body.total).toBe(1);
      expect((await spp(server, partner, "GET", `/Individual?identifier=${form}`)).body.total).toBe(1);
    }
  });

  test.each([{ evidence: { timestamp: "2024-03-01" } }, { effectiveDate: "2024-03-01" }])(
    "a refusal with a bare date outranks a yes of that day: %j",
    async (dated) => {
      const { partner, person } = await pair(server);
      const post = (fields) =>
        spp(server, registrar, "POST", "/Consent", consentBody(person, partner.clientId, fields));
      expect((await post({ status: "refused", ...dated })).status).toBe(201);
      expect((await post({ evidence: { timestamp: "2024-03-01T15:00" } })).status).toBe(409);
      expect((await post({ evidence: { timestamp: "2024-03-02" } })).status).toBe(201);
    },
  );

  test("a byte-order mark and a charset", async () => {
    const sent = { identifier: [newIdentifier()], name: { text: "Zoë" } };
    const headers = { "content-type": "application/fhir+json; charset=UTF-8" };
    const { status, body } = await spp(
      server,
      registrar,
      "POST",
      "/Individual",
      `\ufeff${JSON.stringify(sent)}`,
      headers,
    );
    expect([status, body]).toMatchObject([201, sent]);
  });

  const someone = `${idSystem}|Secret`;
  const person = (fields) => ["POST", "/Individual", { identifier: [newIdentifier("Secret")], ...fields }];
  const consent = (fields) => ["POST", "/Consent", consentBody({ subject: someone }, "admin", fields)];
  const scope = (fields) =>
    consent({ scope: [{ resourceType: "individual", fieldAccess: "basic", purpose: "audit", ...fields }] });

  test.each(
    [
      ["identifier", "GET", "/Individual/Secret"],
      ["path", "GET", `/Individual/${someone}%`],
      ["_elements", "GET", `/Individual/${someone}?_elements=shoeSize`],
      ["_extensions", "GET", `/Individual/${someone}?_extensions=sailor`],
      ["X-Consent-Purpose", "GET", `/Individual/${someone}`, undefined, { "x-consent-purpose": "Secret" }],
      ["gender", "GET", "/Individual?gender=2"],
      ["birthdate", "GET", "/Individual?birthdate=ge1985-03-15"],
      ["name", "GET", "/Individual?name=a&name=b"],
      ["_count", "GET", "/Individual?_count=-1"],
      ["_offset", "GET", "/Individual?_offset=20"],
      ["_page", "GET", "/Individual?_page=x"],
      ["registrant", "GET", "/Consent?registrant=Group/Secret"],
      ["registrant", "GET", "/Consent?registrant="],
      ["status", "GET", "/Consent?status=Secret"],
      ["body", "POST", "/Individual", '{"Secret'],
      ["body", "POST", "/Consent"],
      ["body", ...person({ Secret: 1 })],
      ["identifier", ...person({ identifier: [] })],
      ["identifier[0]", ...person({ identifier: [newIdentifier(" Secret")] })],
      ["birthDate", ...person({ birthDate: "1985-02-30" })],
      ["birthDate", ...person({ birthDate: "2999-01-01" })],
      ["gender", ...person({ gender: gender("7", "Secret") })],
      ["name", ...person({ name: "Secret" })],
      ["name.given", ...person({ name: { given: "Secret\0" } })],
      ["photo", ...person({ photo: "Secret!" })],
      ["address[0].postalCode", ...person({ address: [{ postalCode: "Secret".repeat(50) }] })],
      ["extension", ...person({ extension: { Secret: 1 } })],
      ["extension.farmer", ...person({ extension: { farmer: { Secret: 1 } } })],
      ["body", ...consent({ expiryDat: "2099-01-01" })],
      ["registrant.reference", ...consent({ registrant: { reference: "Individual/Secret" } })],
      ["grantee.reference", ...consent({ grantee: { reference: "Organization/Secret" } })],
      ["effectiveDate", ...consent({ effectiveDate: "Secret" })],
      ["expiryDate", ...consent({ effectiveDate: "2030-01-02", expiryDate: "2030-01-01" })],
      ["collectionMethod", ...consent({ collectionMethod: "Secret" })],
      ["evidence.timestamp", ...consent({ evidence: { timestamp: "2099-01-01" } })],
      ["evidence.ipAddress", ...consent({ evidence: { ipAddress: "Secret".repeat(50) } })],
      ["scope", ...consent({ scope: [] })],
      ["scope[0].resourceType", ...scope({ resourceType: "Secret" })],
      ["scope[0].fieldAccess", ...scope({ fieldAccess: "Secret" })],
      ["scope[0].purpose", ...scope({ purpose: null })],
      ["scope[0].allowedExtensions", ...scope({ includeExtensions: true })],
      ["reason", "POST", "/Consent/1/$revoke", { reason: 1 }],
    ].map(([field, ...request]) => [field, request]),
  )("a malformed %s is named, and not repeated (%#)", async (field, request) => {
    const { status, body, text } = await spp(server, registrar, ...request);
    const issue = { severity: "error", location: [field], diagnostics: expect.stringContaining(`${field}: `) };
    expect([status, body]).toMatchObject([400, { resourceType: "OperationOutcome", issue: [issue] }]);
    expect(text).not.toContain("Secret");
  });
});

describe("POST /oauth/token", () => {
  const grant = ({ clientId, clientSecret }) => ({
    grant_type: "client_credentials",
    client_id: clientId,
    client_secret: clientSecret,
  });

  test("takes JSON, a form or HTTP Basic, and the token works", async () => {
    const partner = await addPartner(server);
    const form = { "content-type": "application/x-www-form-urlencoded" };
    for (const { status, headers, body } of [
      await spp(server, undefined, "POST", "/oauth/token", { ...grant(partner), scope: null }),
      await spp(server, undefined, "POST", "/oauth/token/", String(new URLSearchParams(grant(partner))), form),
      await postForm(server, `${base}/oauth/token`, partner, { grant_type: "client_credentials" }),
    ]) {
      expect([status, headers.get("cache-control"), body.token_type]).toEqual([200, "no-store", "Bearer"]);
      expect((await spp(server, body.access_token, "GET", "/Consent")).status).toBe(200);
    }
    const { status, body } = await spp(server, undefined, "GET", "/Consent");
    expect([status, body.issue[0].code]).toEqual([401, "login"]);
  });

  test("shares one budget of failures with /oauth/token", async () => {
    const wrong = { ...(await addPartner(server)), clientSecret: "wrong" };
    const here = () => spp(server, undefined, "POST", "/oauth/token", grant(wrong));
    const there = () => postForm(server, "/oauth/token", wrong, { grant_type: "client_credentials" });
    for (let i = 0; i < 10; i++) {
      for (const { status, body } of [await here(), await there()])
        expect([status, body.error]).toEqual([401, "invalid_client"]);
    }
    const refused = await here();
    expect([refused.status, (await there()).status]).toEqual([429, 429]);
    expect(Number(refused.headers.get("retry-after"))).toBeGreaterThan(0);
  });
});
