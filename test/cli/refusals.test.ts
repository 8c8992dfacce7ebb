import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratchDir } from "../support/cli.ts";
import { createDatabase, dropDatabase, query } from "../support/database.ts";
import { holdPort, refusal } from "./helpers.ts";

const password = "not-for-logs";

test.each([
  [["--grpc-port", "70000"], {}, /--grpc-port.*from 0 to 65535/],
  [[], { CONSENTD_TIME_ZONE: "Mars/Olympus" }, /CONSENTD_TIME_ZONE.*such as UTC/],
  [[], { CONSENTD_DEMO: "perhaps" }, /CONSENTD_DEMO must be true or false/],
  [[], { CONSENTD_HOST: "" }, /CONSENTD_HOST.*must not be empty/],
  [["--database-url", ""], {}, /--database-url must be an address/],
  [[`--database-uri=postgres://app:${password}@db.invalid/db`], {}, /unknown option '--database-uri'/],
  [[`postgres://app:${password}@db.invalid/db`], {}, /too many arguments/],
  [[], { CONSENTD_SECRET: password }, /CONSENTD_SECRET must have 32 characters/],
])("refuses the setting %j %j", async (args, env, expected) => {
  const line = await refusal(args, env);
  expect(line).toMatch(expected);
  expect(line).not.toContain(password);
});

test.each(["--grpc-port", "--http-port"])("names %s when it is busy, before making any data", async (flag) => {
  const { port, release } = await holdPort();
  const dataDir = join(scratchDir(), "data");
  const line = await refusal([flag, String(port), "--data-dir", dataDir]).finally(release);
  expect(line).toContain(`127.0.0.1:${port}: the port is in use; choose another ${flag}`);
  expect(existsSync(dataDir)).toBe(false);
});

test("refuses a file as the data directory", async () => {
  const file = join(scratchDir(), "file");
  writeFileSync(file, "");
  expect(await refusal(["--data-dir", file])).toContain(`cannot use ${file} as the data directory`);
});

describe("a database", () => {
  test.each([
    ["that is unreachable", "", /cannot reach the database at 127\.0\.0\.1:\d+: .*ECONNREFUSED/],
    ["whose certificate file is missing", "?sslrootcert=missing.pem", /names missing\.pem, which cannot be read/],
  ])("%s is refused without its password", async (_, parameters, expected) => {
    const { port, release } = await holdPort();
    await release();
    const line = await refusal(["--database-url", `postgres://app:${password}@127.0.0.1:${port}/db${parameters}`]);
    expect(line).toMatch(expected);
    expect(line).not.toContain(password);
  });

  test("whose password has a bare slash is refused, not taken for a host and port", async () => {
    const { port, release } = await holdPort();
    await release();
    const line = await refusal(["--database-url", `postgres://localhost:${port}/rest@db.invalid/db`]);
    expect(line).toContain("with the password percent-encoded");
    expect(line).not.toContain(String(port));
  });

  test("that turns the user away is refused without the password", async () => {
    const url = Object.assign(new URL(process.env.TEST_POSTGRES_URL), { username: "stranger", password });
    const line = await refusal([], { CONSENTD_DATABASE_URL: url.href });
    expect(line).toMatch(/cannot use the database at .*"stranger"/);
    expect(line).not.toContain(password);
  });

  test.each([
    ["of another program", () => "create table subjects (id int)", /tables of another program/],
    ["that is read-only", (name) => `alter database ${name} set default_transaction_read_only = on`, /read-only/],
  ])("%s is refused", async (_, statement, expected) => {
    const url = await createDatabase();
    await query(url, statement(new URL(url).pathname.slice(1)));
    expect(await refusal(["--database-url", url]).finally(() => dropDatabase(url))).toMatch(expected);
  });
});
