import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createLogger } from "../../src/common/log.ts";
import { startEmbeddedPostgres } from "../../src/store/embedded/server.ts";
import { bundleCommand } from "./bundle.js";
import { query } from "./database.ts";

/** One PostgreSQL for the run: the embedded one, unless TEST_POSTGRES_URL names another. Each server gets a database in it. */
export default async function setUp() {
  const root = mkdtempSync(join(tmpdir(), "consentd-test-"));
  // The commands that tests start work in another folder.
  if (process.env.CONSENTD_POSTGRES_BIN) process.env.CONSENTD_POSTGRES_BIN = resolve(process.env.CONSENTD_POSTGRES_BIN);
  else delete process.env.CONSENTD_POSTGRES_BIN;
  const settings = { dataDir: root, postgresBin: process.env.CONSENTD_POSTGRES_BIN };
  const embedded = process.env.TEST_POSTGRES_URL
    ? undefined
    : await startEmbeddedPostgres(settings, createLogger("error"));
  if (embedded) {
    // No test cuts this machine's power, and waiting for the disk only makes deadlines flaky.
    await query(embedded.url, "alter system set fsync = off");
    await query(embedded.url, "select pg_reload_conf()");
  }
  process.env.TEST_POSTGRES_URL ||= embedded.url;
  process.env.TEST_ROOT = root;
  process.env.TEST_COMMAND ||= await bundleCommand(join(root, "command"));
  globalThis.tearDown = async () => {
    await embedded?.stop();
    rmSync(root, { recursive: true, force: true });
  };
}
