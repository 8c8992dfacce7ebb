import { Migration } from "@mikro-orm/migrations";
import { catalogPositions } from "./catalog-positions.ts";
import { identifierKeys } from "./identifier-keys.ts";

/** Each may refer to those before it. */
const topics = [catalogPositions, identifierKeys];

export class Corrections extends Migration {
  override up(): void {
    for (const sql of topics) this.addSql(sql);
  }
}
