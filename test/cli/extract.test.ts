import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "csv-parse/sync";
import { whenBlocked, withLocked } from "../guarantees/ledger.ts";
import { launchConsentd, scratchDir } from "../support/cli.ts";
import { addController, addPartner, addPerson, giveConsent, permission } from "../support/fixtures.ts";
import { startProxy } from "../support/proxy.ts";
import { useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";

const server = useServer();

function start({ clientId, clientSecret }, args, url = server.httpUrl) {
  const file = join(scratchDir(), "client.json");
  writeFileSync(file, JSON.stringify({ clientId, clientSecret }));
  return launchConsentd(["extract", "--url", url, "--credentials", file, ...args]);
}

test("a CSV has a column for each part of a field, and opens safely in a spreadsheet", async () => {
  await server.admin.createExtension({ extension: { id: "farmer" } });
  const partner = await addPartner(server);
  const risky = await addPerson(server, {
    identifier: [{ system: "urn:example:id", value: "007" }],
    name: { given: '=HYPERLINK("x")', family: "Two\nLines" },
    telecom: [{ value: "+1-555-0100" }, { system: "email", value: "a@example.org" }],
    extension: { farmer: { hectares: 2 } },
    photo: "AAAA",
  });
  const plain = await addPerson(server);
  const wide = [permission({ scope: "full", fields: "extension.farmer" })];
  const { expireTime } = await giveConsent(server, risky, partner, { permissions: wide });
  await giveConsent(server, plain, partner);

  const out = join(scratchDir(), "people.csv");
  const { status, stdout, stderr } = await start(partner, ["--out", out]).exited;
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
  expect(stderr).toMatch(/Extracted 2 people for service_delivery to .*\n.* consentd watch --after \d+\n$/);
  expect(statSync(out).mode & 0o777).toBe(0o600);
  const rows = parse(readFileSync(out), { bom: true, columns: true });
  expect(rows.find(({ id }) => id === risky.id)).toMatchObject({
    "identifier.value": "'007",
    "name.given": `'=HYPERLINK("x")`,
    "name.family": "Two\nLines",
    "telecom.system": " | email",
    "telecom.value": "'+1-555-0100 | a@example.org",
    "extension.farmer": '{"hectares":2}',
    expire_time: new Date(expireTime).toISOString(),
  });
  expect(rows.find(({ id }) => id === plain.id)).toMatchObject({
    "name.given": "Ada",
    "telecom.value": "",
    allowed_fields: "identifier,active,name",
  });
  expect(rows[0]).not.toHaveProperty("photo");

  const desk = await addController(server);
  const forPartner = ["--client", partner.clientId, "--fields", "identifier,name.given", "--pseudonyms"];
  expect(parse((await start(desk, forPartner).exited).stdout, { bom: true })).toEqual([
    ["id", "name.given", "allowed_fields", "expire_time"],
    ...Array(2).fill([expect.stringMatching(/^p[0-9a-f]{32}$/), ...Array(3).fill(expect.any(String))]),
  ]);
});

describe("an extract of several pages", () => {
  const group = { partner: {}, ids: [] };
  beforeAll(async () => {
    group.partner = await addPartner(server);
    for (let i = 0; i < 5; i++) {
      const person = await addPerson(server, { photo: Buffer.alloc(250_000, i).toString("base64") });
      await giveConsent(server, person, group.partner, { permissions: [permission({ scope: "full" })] });
      group.ids.push(person.id);
    }
    // Lets a test hold back every page but the first.
    await server.sql(`alter function extract_candidates rename to real_candidates;
      create function extract_candidates(text[], uuid, integer) returns uuid[] language plpgsql as $$ begin
        if $2 <> '00000000-0000-0000-0000-000000000000' then perform pg_advisory_xact_lock_shared(77); end if;
        return real_candidates($1, $2, $3);
      end $$`);
  });

  /** Runs the command until its first page is written, and then `during`. */
  async function interrupt(url, during) {
    const dir = scratchDir();
    const out = join(dir, "people.jsonl");
    const { exited } = await withLocked(server, "select pg_advisory_xact_lock(77)", async () => {
      const running = start(group.partner, ["--out", out], url);
      await whenBlocked(server);
      await eventually(() => expect(running.output.stderr).toContain("Extracted 2 people so far"));
      expect(existsSync(out)).toBe(false);
      await during();
      return running;
    });
    return { ...(await exited), dir, out };
  }

  test("goes on after a broken connection, with nobody missing or twice", async () => {
    const proxy = await startProxy(server.httpUrl);
    const { status, stderr, out } = await interrupt(proxy.url, proxy.cut).finally(proxy.close);
    expect({ status, stderr }).toEqual({ status: 0, stderr: expect.stringContaining("The stream broke") });
    const lines = readFileSync(out, "utf8").trimEnd().split("\n");
    expect(lines.map((line) => JSON.parse(line).individual.id)).toEqual(group.ids.toSorted());
  });

  test("leaves no file if the client loses its right midway", async () => {
    const client = { id: group.partner.clientId, purposes: ["research"] };
    const { status, stderr, dir } = await interrupt(server.httpUrl, () => server.admin.updateClient({ client }));
    expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringContaining("may not state this purpose") });
    expect(readdirSync(dir)).toEqual([]);
  });
});
