import { Migration } from "@mikro-orm/migrations";
import { erasure } from "./erasure.ts";
import { restrictions } from "./restrictions.ts";

/** Each may refer to those before it. */
const topics = [restrictions, erasure];

export class Restrictions extends Migration {
  override up(): void {
    for (const sql of topics) this.addSql(sql);
  }
}
