import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { runConsentd, scratchDir } from "../support/cli.ts";

/** `consentd report ARGS`, as a client. */
export function runReport(server, { clientId, clientSecret }, ...args) {
  const file = join(scratchDir(), "client.json");
  writeFileSync(file, JSON.stringify({ clientId, clientSecret }));
  return runConsentd(["report", ...args, "--url", server.httpUrl, "--credentials", file]);
}

/** An instant after every entry so far, and not after any later one. */
export async function markTime(server) {
  const [{ mark }] = await server.sql("select ledger_now() + interval '1 ms' mark, pg_sleep(0.003)");
  return mark.toISOString();
}
