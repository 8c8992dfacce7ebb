import { hash } from "node:crypto";
import { sessionConfig } from "../../src/store/session.ts";
import { createDatabase, dropDatabase, query } from "../support/database.ts";
import { addPartner, addPerson, check, giveConsent, inDays } from "../support/fixtures.ts";
import { postForm, useServer } from "../support/server.ts";

const awkward = {
  datestyle: "SQL, DMY",
  timezone: "Pacific/Kiritimati",
  intervalstyle: "sql_standard",
  extra_float_digits: "-10",
  bytea_output: "escape",
  standard_conforming_strings: "off",
  backslash_quote: "off",
  array_nulls: "off",
  default_transaction_isolation: "serializable",
  idle_in_transaction_session_timeout: "1",
  idle_session_timeout: "1",
  statement_timeout: "1",
  // Only the URL's own options put this right.
  search_path: "nowhere",
};

let plainUrl = "";
const server = useServer(async () => {
  plainUrl = await createDatabase();
  const name = new URL(plainUrl).pathname.slice(1);
  const statements = Object.entries(awkward).map(([key, value]) => `alter database ${name} set ${key} = '${value}'`);
  await query(process.env.TEST_POSTGRES_URL, statements.join(";"));
  const url = new URL(plainUrl);
  url.searchParams.set("options", "-c search_path=public -c datestyle=German");
  return { databaseUrl: url.href };
});
afterAll(() => dropDatabase(plainUrl));

function sql(text, values) {
  const options = "-c search_path=public -c statement_timeout=0 -c idle_session_timeout=0";
  return query(`${plainUrl}?options=${encodeURIComponent(options)}`, text, values);
}

describe("whatever settings the database has", () => {
  test("a token introspects as active until it expires", async () => {
    const partner = await addPartner(server);
    const introspect = async () =>
      (await postForm(server, "/oauth/introspect", partner, { token: partner.token })).body;
    expect((await introspect()).exp - Date.now() / 1000).toBeCloseTo(3600, -2.5);
    await sql("update tokens set expire_time = now() - interval '1 minute' where hash = $1", [
      hash("sha256", partner.token, "base64url"),
    ]);
    expect(await introspect()).toEqual({ active: false });
  });

  test("times and text are kept exactly, and the ledger replays and is signed", async () => {
    const name = { given: "O'Neil\\", family: "\\'; select 1 --" };
    const [partner, person] = [await addPartner(server), await addPerson(server, { name })];
    const { id, expireTime } = await giveConsent(server, person, partner, { expireTime: inDays(40) });
    const { individual, access } = await partner.getIndividual({ subject: person.subject });
    expect(individual.name).toMatchObject(name);
    expect(access.expireTime).toBe(expireTime);

    await server.admin.revokeConsent({ id, reason: name.family });
    const { reason, position } = await check(partner, person);
    expect(reason).toBe("REASON_REVOKED");
    expect((await server.admin.replayDecision({ position })).result).toBe("REPLAY_RESULT_RIGHT");
    expect(await server.admin.getCheckpoint({ position })).toHaveProperty("checkpoint");
  });
});

test("a URL's other parameters reach the driver as they were written", () => {
  const { connectionString, options } = sessionConfig(
    "postgres://u:p%3F@/db?host=%2Ftmp&options=-c%20a%3Db&sslmode=disable",
  );
  expect(connectionString).toBe("postgres://u:p%3F@/db?host=%2Ftmp&sslmode=disable");
  expect(options).toMatch(/^-c a=b -c /);
});
