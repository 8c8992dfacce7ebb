import { Migration } from "@mikro-orm/migrations";
import { candidates } from "./candidates.ts";
import { pages } from "./pages.ts";

/** Each may refer to those before it. */
const topics = [candidates, pages];

export class Extracts extends Migration {
  override up(): void {
    for (const sql of topics) this.addSql(sql);
  }
}
