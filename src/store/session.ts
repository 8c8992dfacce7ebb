import type pg from "pg";

/**
 * Every setting that changes what a statement means, or how its result is written. Each session sets them as it opens,
 * so those of the server, the database and the role do not matter.
 */
const settings = {
  // The database refuses sessions without it, such as those of release 0.1.
  "consentd.schema": "2",
  // The ledger's checks rely on each statement seeing what was committed before it.
  default_transaction_isolation: "read committed",
  // The driver reads times in this form only, and takes any other for no time at all.
  datestyle: "ISO,MDY",
  intervalstyle: "postgres",
  timezone: "UTC",
  // Times and positions travel as float8, which a lower value rounds.
  extra_float_digits: "3",
  bytea_output: "hex",
  // The ORM writes values into its SQL, and escapes them for these.
  standard_conforming_strings: "on",
  backslash_quote: "safe_encoding",
  array_nulls: "on",
  transform_null_equals: "off",
  // Either of these could leave out rows, such as a withdrawal, with no error.
  gin_fuzzy_search_limit: "0",
  row_security: "off",
  jit: "off",
  // A pool sets the limits that it wants. Migrations, backups and the sessions that hold locks may have none.
  statement_timeout: "0",
  lock_timeout: "0",
  idle_in_transaction_session_timeout: "0",
  idle_session_timeout: "0",
};

const ownOptions = Object.entries(settings).map(([name, value]) => `-c ${name}=${value.replaceAll(" ", "\\ ")}`);

/**
 * How to connect to the database at `url`. The driver would let the URL's `options` replace ours, so they are taken out
 * and put first: where both name a setting, the last one wins.
 */
export function sessionConfig(url: string): pg.ClientConfig {
  const [address = "", query = ""] = url.split(/\?(.*)/s);
  const given = new URLSearchParams(query).getAll("options").at(-1) ?? process.env.PGOPTIONS ?? "";
  const rest = query.split("&").filter((parameter) => parameter && !new URLSearchParams(parameter).has("options"));
  return {
    connectionString: rest.length > 0 ? `${address}?${rest.join("&")}` : address,
    options: [given, ...ownOptions].join(" ").trim(),
  };
}
