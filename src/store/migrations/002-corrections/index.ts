import { Migration } from "@mikro-orm/migrations";
import { catalogPositions } from "./catalog-positions.ts";

/** Each may refer to those before it. */
const topics = [catalogPositions];

export class Corrections extends Migration {
  override up(): void {
    for (const sql of topics) this.addSql(sql);
  }
}
