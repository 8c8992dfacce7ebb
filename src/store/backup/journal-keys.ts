import { createDigestKeys, type DigestKeys, deriveKey } from "../../common/keys.ts";
import { unwrapKey } from "../keyring/wrapping.ts";
import { openBackup } from "./format.ts";

/** The rows of one of a backup's small tables, as COPY wrote them. None if it has no such table. */
async function readTable(file: string, wanted: string): Promise<string[][]> {
  const reader = openBackup(file);
  try {
    const { tables } = await reader.header();
    const parts: Buffer[] = [];
    for (const { name } of tables.slice(0, tables.findIndex((table) => table.name === wanted) + 1)) {
      for await (const rows of reader.rows()) if (name === wanted) parts.push(rows);
    }
    const lines = Buffer.concat(parts).toString().split("\n").slice(0, -1);
    return lines.map((line) => line.split("\t"));
  } finally {
    reader.close();
  }
}

/** The keyed hash of journals, as the restored database will have it. A restore needs it before it loads anything. */
export async function readJournalKeys(file: string, secret: string): Promise<DigestKeys> {
  const digestKeys = new Map<string, Buffer>();
  for (const [use = "", wrapped = ""] of await readTable(file, "digest_keys")) {
    digestKeys.set(use, unwrapKey(secret, use, Buffer.from(wrapped.replace(/^\\+x/, ""), "hex")));
  }
  // A backup from before the keyring is given this key as it is restored.
  if (digestKeys.size === 0) digestKeys.set("journal", deriveKey(secret, "digest journal").export());
  return createDigestKeys(digestKeys);
}
