import { Migration } from "@mikro-orm/migrations";
import { delegations } from "./delegations.ts";
import { erasure } from "./erasure.ts";
import { merges } from "./merges.ts";
import { restrictions } from "./restrictions.ts";

/** Each may refer to those before it. */
const topics = [restrictions, delegations, erasure, merges];

export class Restrictions extends Migration {
  override up(): void {
    for (const sql of topics) this.addSql(sql);
  }
}
