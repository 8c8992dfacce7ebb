import { allPages } from "../support/api.ts";
import { addPartner, addPerson, check, giveConsent, permission, unique } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();
const newId = () => unique("item").replace("-", "");
const fieldsNamed = (...names) => names.map((name) => ({ name, type: "FIELD_TYPE_STRING" }));

describe.each([
  ["Organization", { type: "ngo", url: "https://aid.example" }],
  ["OrganizationType", {}],
  ["Client", { organizationId: "operator", scopes: ["access:check"], purposes: ["audit"] }],
  ["Purpose", { description: "To try things." }],
  ["ResourceType", { fields: fieldsNamed("crop"), scopes: [{ name: "some", fields: "crop" }] }],
  ["Extension", { fields: fieldsNamed("crop") }],
])("%s", (kind, fields) => {
  const key = kind[0].toLowerCase() + kind.slice(1);
  const write = (verb) => async (item, options) => (await server.admin[verb + kind]({ [key]: item, ...options }))[key];
  const [create, update] = [write("create"), write("update")];
  const get = async (id) => (await server.admin[`get${kind}`]({ id }))[key];
  const sample = () => ({ id: newId(), displayName: "First", ...fields });

  test("is created once, read back, and listed in order of id", async () => {
    const sent = sample();
    const item = await create(sent);
    await create(sample());
    expect(item).toMatchObject({ ...sent, etag: expect.any(String) });
    expect(await get(sent.id)).toEqual(item);
    expect((await failureOf(create({ ...sent, displayName: "Second" }))).reason).toBe("ALREADY_EXISTS");
    expect((await failureOf(get("none"))).reason).toBe("NOT_FOUND");
    expect((await failureOf(update({ ...sent, id: "none" }))).reason).toBe("NOT_FOUND");

    const listed = await allPages(server.admin[`list${kind}s`], { pageSize: 1 }, `${key}s`);
    expect(listed).toContainEqual(item);
    expect(listed).toEqual((await server.admin[`list${kind}s`]({ pageSize: 1000 }))[`${key}s`]);
    expect(listed.map(({ id }) => id)).toEqual(listed.map(({ id }) => id).sort());
  });

  test("an update writes what its mask names, or with no mask what is set", async () => {
    const item = await create(sample());
    const { id } = item;
    const named = (displayName) => ({ ...item, displayName, etag: expect.any(String) });
    expect(await update({ id, displayName: "Second" })).toEqual(named("Second"));
    expect(await update({ id, displayName: "Ignored" }, { updateMask: "etag" })).toEqual(named("Second"));
    expect(await update({ id }, { updateMask: "displayName" })).toEqual(named(id));
    expect(await update({ id, displayName: "Third", ...fields }, { updateMask: "*" })).toEqual(named("Third"));
    expect(await get(id)).toEqual(named("Third"));
  });

  test("of concurrent updates under one etag, one wins; one that changes nothing keeps the etag", async () => {
    const item = await create(sample());
    expect(await update(item)).toEqual(item);
    const results = await Promise.allSettled(["A", "B", "C"].map((displayName) => update({ ...item, displayName })));
    expect(results.map(({ reason }) => reason?.reason ?? "won").sort()).toEqual(["STALE_ETAG", "STALE_ETAG", "won"]);
    expect(await get(item.id)).toEqual(results.find(({ value }) => value).value);
  });

  test("a retried request_id takes effect once, and cannot serve another request", async () => {
    const [sent, requestId] = [sample(), unique("request")];
    const [first, retried] = await Promise.all([create(sent, { requestId }), create(sent, { requestId })]);
    expect(retried).toEqual(first);
    expect((await failureOf(create(sample(), { requestId }))).reason).toBe("REQUEST_ID_REUSED");

    const rename = () => update({ ...first, displayName: "Second" }, { requestId: `${requestId} update` });
    await rename();
    const later = await update({ id: sent.id, displayName: "Third" });
    await rename();
    expect(await get(sent.id)).toEqual(later);
  });
});

describe("a catalogue that grows never widens", () => {
  test.each(["some", "full"])("a consent to the scope %s, or a ceiling", async (scope) => {
    const id = newId();
    const declare = (...names) => ({
      id,
      fields: fieldsNamed(...names),
      scopes: [{ name: "some", fields: `${names}` }],
    });
    await server.admin.createResourceType({ resourceType: declare("crop") });
    const permissions = [permission({ resourceType: id, scope })];
    const [open, capped] = [await addPartner(server), await addPartner(server, { permissions })];
    const [early, late] = [await addPerson(server), await addPerson(server)];
    await giveConsent(server, early, open, { permissions });

    await server.admin.updateResourceType({ resourceType: declare("crop", "income") });
    await server.admin.updateClient({ client: { id: capped.clientId, displayName: "Renamed" } });
    for (const partner of [open, capped]) await giveConsent(server, late, partner, { permissions });
    const allowed = async (partner, person) => (await check(partner, person, { resourceType: id })).allowedMask;
    expect(await allowed(open, early)).toBe("crop");
    expect(await allowed(capped, late)).toBe("crop");
    expect(await allowed(open, late)).toBe("crop,income");
  });

  test("a consent to an extension, or to every core field", async () => {
    const id = newId();
    await server.admin.createExtension({ extension: { id, fields: fieldsNamed("crop") } });
    const [named, full] = [await addPartner(server), await addPartner(server)];
    const person = await addPerson(server);
    const { subject } = person;
    await giveConsent(server, person, named, { permissions: [permission({ fields: `extension.${id}` })] });
    await giveConsent(server, person, full, { permissions: [permission({ scope: "full" })] });

    await server.admin.updateExtension({ extension: { id, fields: fieldsNamed("crop", "income") } });
    await server.admin.updateIndividual({ subject, individual: { extension: { [id]: { crop: "rye", income: "9" } } } });
    const read = await named.getIndividual({ subject, readMask: `extension.${id}` });
    expect(read.individual.extension).toEqual({ [id]: { crop: "rye" } });
    expect(read.access.withheldMask).toBe(`extension.${id}.income`);
    expect((await full.getIndividual({ subject })).individual.extension).toBeUndefined();
  });
});

test("what stored data and old consents rely on cannot be changed", async () => {
  const { admin } = server;
  const [id, bare] = [newId(), newId()];
  await admin.createResourceType({ resourceType: { id, fields: fieldsNamed("crop", "income") } });
  await admin.createExtension({ extension: { id: bare } });
  const type = (resourceType) => () => admin.updateResourceType({ resourceType });
  for (const [field, change] of [
    ["resource_type.fields", type({ id, fields: fieldsNamed("crop") })],
    ["resource_type.fields", type({ id, fields: [...fieldsNamed("crop"), { name: "income" }] })],
    ["resource_type.on_missing_consent", type({ id, onMissingConsent: "FALLBACK_MINIMAL" })],
    ["resource_type.scopes", type({ id: "individual", scopes: [{ name: "basic", fields: "photo" }] })],
    ["extension.fields", () => admin.updateExtension({ extension: { id: bare, fields: fieldsNamed("crop") } })],
  ]) {
    expect(await failureOf(change())).toMatchObject({ reason: "INVALID_FIELD", metadata: { field } });
  }
});

test("names that every JavaScript object has are ordinary names", async () => {
  await server.admin.createExtension({ extension: { id: "constructor", fields: fieldsNamed("constructor") } });
  const [partner, person] = [await addPartner(server), await addPerson(server)];
  const { subject } = person;
  await giveConsent(server, person, partner, { permissions: [permission({ fields: "extension.constructor" })] });
  expect((await partner.getIndividual({ subject })).individual.extension).toBeUndefined();
  const extension = { constructor: { constructor: "rye" } };
  await server.admin.updateIndividual({ subject, individual: { extension } });
  expect(JSON.stringify((await partner.getIndividual({ subject })).individual.extension)).toBe(
    JSON.stringify(extension),
  );
});

test.each([
  ["getDirectory", {}, "extensions", ""],
  ["getGlossary", { clientIds: ["admin"] }, "extensionFields", "extension."],
])("%s gives each item once over its pages, though the catalogue grows", async (rpc, request, list, prefix) => {
  const id = newId();
  await server.admin.createExtension({ extension: { id, fields: fieldsNamed("crop") } });
  const itemsOf = (page) =>
    Object.entries(page).flatMap(([name, items]) =>
      Array.isArray(items) ? items.map((item) => `${name} ${item.id ?? item.type.id}`) : [],
    );
  const whole = await server.admin[rpc]({ ...request, pageSize: 1000 });
  expect(itemsOf(whole)).toEqual(expect.arrayContaining([`${list} ${prefix}${id}`, "resourceTypes individual"]));

  const pages = [await server.admin[rpc]({ ...request, pageSize: itemsOf(whole).length - 8 })];
  // It sorts before all that was read, so it would shift a page that was counted by offset.
  await server.admin.createExtension({ extension: { id: `a${newId()}` } });
  while (pages.at(-1).nextPageToken) {
    pages.push(await server.admin[rpc]({ ...request, pageSize: 3, pageToken: pages.at(-1).nextPageToken }));
  }
  expect(pages.slice(1).map((page) => itemsOf(page).length)).toEqual([3, 3, 2]);
  expect(pages.flatMap(itemsOf).sort()).toEqual(itemsOf(whole).sort());
});
