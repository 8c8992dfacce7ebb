import { randomBytes } from "node:crypto";
import pg from "pg";

/** A session of the test's own. The caller ends it. */
export async function connect(url) {
  const session = new pg.Client({ connectionString: url, options: "-c consentd.schema=2" });
  session.on("error", () => {});
  await session.connect();
  return session;
}

export async function query(url, text, values = []) {
  const session = await connect(url);
  try {
    return (await session.query(text, values.length > 0 ? values : undefined)).rows;
  } finally {
    await session.end();
  }
}

/** Makes an empty database, and returns its address. */
export async function createDatabase() {
  const name = `test_${randomBytes(6).toString("hex")}`;
  await query(process.env.TEST_POSTGRES_URL, `create database ${name}`);
  return Object.assign(new URL(process.env.TEST_POSTGRES_URL), { pathname: name }).href;
}

export async function dropDatabase(url) {
  await query(process.env.TEST_POSTGRES_URL, `drop database if exists ${new URL(url).pathname.slice(1)} with (force)`);
}

/** Every row of every table as text, by table. */
export async function dump(url) {
  const tables = await query(url, "select tablename from pg_tables where schemaname = 'public'");
  const selects = tables.map(
    ({ tablename }) => `select '${tablename}' name, string_agg(t::text, E'\\n') as text from "${tablename}" t`,
  );
  const rows = await query(url, selects.join(" union all "));
  return Object.fromEntries(rows.map(({ name, text }) => [name, text ?? ""]));
}
