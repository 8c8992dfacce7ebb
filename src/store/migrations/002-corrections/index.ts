import { Migration } from "@mikro-orm/migrations";
import { catalogLock } from "./catalog-lock.ts";
import { catalogPositions } from "./catalog-positions.ts";
import { entryTimes } from "./entry-times.ts";
import { identifierKeys } from "./identifier-keys.ts";

/** Each may refer to those before it. */
const topics = [catalogPositions, identifierKeys, entryTimes, catalogLock];

export class Corrections extends Migration {
  override up(): void {
    for (const sql of topics) this.addSql(sql);
  }
}
