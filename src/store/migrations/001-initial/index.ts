import { Migration } from "@mikro-orm/migrations";
import { append } from "./append.ts";
import { catalog } from "./catalog.ts";
import { consents } from "./consents.ts";
import { credentials } from "./credentials.ts";
import { ledger } from "./ledger.ts";
import { proofs } from "./proofs.ts";
import { registry } from "./registry.ts";
import { revisions } from "./revisions.ts";
import { search } from "./search.ts";
import { tallies } from "./tallies.ts";
import { webhooks } from "./webhooks.ts";

/** Each may refer to those before it. */
const topics = [catalog, registry, ledger, append, proofs, tallies, consents, revisions, credentials, search, webhooks];

export class Initial extends Migration {
  override up(): void {
    for (const sql of topics) this.addSql(sql);
  }
}
