// `npm run fixture`: makes this version's database under databases/. Once a version is released, leave its own alone.
import { cpSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { checkout, runConsentd, scratchDir } from "../support/cli.ts";
import setUp from "../support/global-setup.js";
import { startServer } from "../support/server.ts";
import { tellStory } from "./story.ts";

const { version } = JSON.parse(readFileSync(join(checkout, "package.json"), "utf8"));
const secret = "the secret of a fictional deployment, which protects nothing";
const env = { CONSENTD_SECRET: secret };

async function run(...args) {
  const { status, stderr } = await runConsentd(args, { env });
  if (status !== 0) throw new Error(`consentd ${args[0]} failed: ${stderr}`);
}

/** Each check is a new decision, at a new position. */
function withoutNewPositions(key, value) {
  return key === "access" ? { ...value, position: undefined } : value;
}

async function make(server, folder) {
  const { callers, calls } = await tellStory(server);
  const answers = [];
  for (const [caller, rpc, request] of calls) {
    answers.push({ caller, rpc, request, reply: await callers[caller][rpc](request) });
  }
  const credentials = Object.fromEntries(
    Object.entries(callers).map(([name, { clientId, clientSecret }]) => [name, { clientId, clientSecret }]),
  );
  writeFileSync(
    join(folder, "expected.json"),
    `${JSON.stringify({ secret, credentials, answers }, withoutNewPositions, 2)}\n`,
  );

  const kept = scratchDir();
  await server.admin.getCheckpoint({ position: (await server.admin.getCheckpoint({})).headPosition });
  await run(
    "audit",
    "verify",
    "--url",
    server.httpUrl,
    "--credentials",
    join(server.dataDir, "admin.json"),
    "--save",
    kept,
  );
  for (const name of readdirSync(kept)) renameSync(join(kept, name), join(folder, name.replace(/-\d+/, "")));
  await run(
    "backup",
    join(folder, "database.backup"),
    "--database-url",
    server.databaseUrl,
    "--data-dir",
    server.dataDir,
  );
}

await setUp();
try {
  const [folder, target] = [scratchDir(), join(checkout, "test/compatibility/databases", version)];
  const server = await startServer({ env });
  await make(server, folder).finally(server.stop);
  rmSync(target, { recursive: true, force: true });
  cpSync(folder, target, { recursive: true });
  console.log(`Wrote ${target}`);
} finally {
  await globalThis.tearDown();
}
