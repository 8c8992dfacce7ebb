import { Migration } from "@mikro-orm/migrations";

const erasedSubjects = `
  -- Tells which of millions of people are erased, without reading their rows.
  create index subjects_erased on subjects (id) where erase_time is not null;
`;

export class Reports extends Migration {
  override up(): void {
    this.addSql(erasedSubjects);
  }
}
