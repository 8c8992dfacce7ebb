import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { runConsentd, scratchDir } from "../support/cli.ts";
import { createDatabase, dropDatabase, dump } from "../support/database.ts";
import { addController, legalBasis, signInStaff } from "../support/fixtures.ts";
import { getToken, secret, useServer } from "../support/server.ts";

// The embedded database, running and stopped, is in backup.test.ts, which has one already.
const server = useServer();

async function recover() {
  const dataDir = scratchDir();
  const { status, stdout, stderr } = await runConsentd(
    ["admin", "recover", "--database-url", server.databaseUrl, "--data-dir", dataDir],
    { env: { CONSENTD_SECRET: secret } },
  );
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  expect(statSync(join(dataDir, "admin.json")).mode & 0o777).toBe(0o600);
  const credentials = JSON.parse(readFileSync(join(dataDir, "admin.json"), "utf8"));
  expect(stdout).not.toContain(credentials.clientSecret);
  return { admin: server.as(await getToken(server, credentials)), position: /position (\d+)/.exec(stdout)[1] };
}

test("recovery ends the old secret, tokens and sessions on a running server, and is on the ledger", async () => {
  const staff = await signInStaff(server);
  const { admin, position } = await recover();
  await expect(getToken(server, server.adminCredentials)).rejects.toThrow("401");
  for (const old of [server.admin, staff])
    await expect(old.listPurposes({})).rejects.toMatchObject({ reason: "INVALID_TOKEN" });
  expect((await admin.getEntry({ position })).entry).toMatchObject({ call: "RecoverAdmin" });
  server.admin = admin;
});

test("an admin that was disabled and stripped comes back as it was first made", async () => {
  const { etag, ...first } = (await server.admin.getClient({ id: "admin" })).client;
  const usurper = await addController(server);
  await usurper.updateClient({
    client: { id: "admin", disabled: true, role: "ROLE_PARTNER", scopes: ["audit:read"], ...legalBasis() },
    updateMask: "disabled,role,scopes,legalBasis,legalBasisReference,permissions",
  });
  const { admin } = await recover();
  expect((await admin.getClient({ id: "admin" })).client).toEqual({
    ...first,
    etag: expect.not.stringMatching(`^${etag}$`),
  });
});

test("a wrong directory or database is refused, and nothing is made in it", async () => {
  const [dataDir, url] = [scratchDir(), await createDatabase()];
  const args = ["admin", "recover", "--data-dir", dataDir];
  expect(await runConsentd(args)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("found no embedded database"),
  });
  expect((await runConsentd([...args, "--database-url", url])).stderr).toContain("has never run on this database");
  expect([readdirSync(dataDir), await dump(url)]).toEqual([[], {}]);
  await dropDatabase(url);
});
