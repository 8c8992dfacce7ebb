import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createLogger } from "../../src/common/log.ts";
import { startEmbeddedPostgres } from "../../src/store/embedded/server.ts";

/** One PostgreSQL for the run: the embedded one, unless TEST_POSTGRES_URL names another. Each server gets a database in it. */
export default async function setUp() {
  const root = mkdtempSync(join(tmpdir(), "consentd-test-"));
  const embedded = process.env.TEST_POSTGRES_URL ? undefined : await startEmbeddedPostgres(root, createLogger("error"));
  process.env.TEST_POSTGRES_URL ||= embedded.url;
  process.env.TEST_ROOT = root;
  globalThis.tearDown = async () => {
    await embedded?.stop();
    rmSync(root, { recursive: true, force: true });
  };
}
