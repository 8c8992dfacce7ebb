import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "@jest/globals";

const script = fileURLToPath(new URL("../../scripts/check-layout.js", import.meta.url));

const allowed = {
  "src/store/migrations/a.ts": "`create table ledger_head (); create function ledger_now()`",
  "src/ledger/a.ts": 'import "../store/a.ts"; `select ledger_now() from ledger`',
  "src/gate/a.ts": 'import type { A } from "../core/a.ts";\n// It reads from ledger rows.\n"ledger_batch_size"',
  "src/client/a.ts": 'import { a } from "../decision/apply-mask.ts";',
  "src/web/console/a.tsx": 'import { a } from "./audit/a.ts";\nimport { b } from "../../common/a.ts";',
};

const refused = {
  "src/core/type.ts": 'import type {\n  A,\n} from "../gate/a.ts";',
  "src/core/export.ts": 'export * from "../gate/a.ts";',
  "src/rpc/dynamic.ts": 'const a = await import("../cli/a.ts");',
  "src/http/client.ts": 'import "../client/a.ts";',
  "src/unlisted/a.ts": "",
  "src/compat/driver.ts": 'import pg from "pg";',
  "src/compat/tables.ts": 'import { a } from "../consents/store.ts";',
  "src/web/server.tsx": 'import { a } from "../core/a.ts";',
  "src/web/node.tsx": 'import { a } from "node:fs";',
  "src/client/server.ts": 'import { a } from "../common/a.ts";',
  "src/decision/io.ts": 'import { a } from "../store/a.ts";',
  "src/decision/apply-mask.ts": 'import { a } from "./fields.ts";',
  "src/audit/table.ts": "`select 1 from\n  ledger e`",
  "src/audit/joined.ts": "`select 1 from webhooks w, ledger e`",
  "src/audit/function.ts": '"select ledger_now()"',
};

test("the layout check names each file that breaks a rule, and no other", () => {
  const root = mkdtempSync(join(tmpdir(), "consentd-layout-"));
  try {
    for (const [file, text] of Object.entries({ ...allowed, ...refused })) {
      mkdirSync(dirname(join(root, file)), { recursive: true });
      writeFileSync(join(root, file), text);
    }
    const { status, stderr } = spawnSync(process.execPath, [script], { cwd: root, encoding: "utf8" });
    expect(stderr.match(/^src\/\S+/gm)?.sort()).toEqual(Object.keys(refused).sort());
    expect(status).toBe(1);
  } finally {
    rmSync(root, { recursive: true });
  }
});
