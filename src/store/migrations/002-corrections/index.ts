import { Migration } from "@mikro-orm/migrations";
import { actorTallies } from "./actor-tallies.ts";
import { catalogLock } from "./catalog-lock.ts";
import { catalogPositions } from "./catalog-positions.ts";
import { clientChanges } from "./client-changes.ts";
import { entryTimes } from "./entry-times.ts";
import { identifierKeys } from "./identifier-keys.ts";

/** Each may refer to those before it. */
const topics = [actorTallies, catalogPositions, identifierKeys, entryTimes, catalogLock, clientChanges];

export class Corrections extends Migration {
  override up(): void {
    for (const sql of topics) this.addSql(sql);
  }
}
