import pg from "pg";
import { SetupError } from "../../common/errors.ts";
import { areOwnMigrations, refuseNewer } from "../migrate.ts";
import { migrations } from "../migrations/index.ts";
import type { Table } from "./format.ts";

// What a database holds is asked of PostgreSQL, so that no later table or sequence can be forgotten.

export const quote = pg.escapeIdentifier;
const ownSchema = "(select oid from pg_namespace where nspname = current_schema())";

function notOfAnExtension(catalog: string, oid: string): string {
  return `not exists (select from pg_depend where classid = '${catalog}'::regclass and objid = ${oid} and deptype = 'e')`;
}

export async function listTables(session: pg.Client): Promise<Table[]> {
  const { rows } = await session.query<Table>(`
    select relname as name, (
      select coalesce(json_agg(json_build_object('name', attname, 'type', format_type(atttypid, atttypmod)) order by attnum), '[]')
      from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped and attgenerated = '') columns
    from pg_class c
    where relnamespace = ${ownSchema} and relkind = 'r' and ${notOfAnExtension("pg_class", "c.oid")} order by relname`);
  return rows;
}

/** `table (columns)`, as COPY takes it. */
export function copyTarget({ name, columns }: Table): string {
  return `${quote(name)} (${columns.map((column) => quote(column.name)).join(", ")})`;
}

/** The migrations that have run. None in a database that is empty or another program's. */
export async function appliedMigrations(session: pg.Client, tables: Table[]): Promise<string[]> {
  const table = tables.find(({ name }) => name === "migrations");
  if (!table?.columns.some(({ name }) => name === "name")) return [];
  const names = (await session.query("select name from migrations order by name")).rows.map(({ name }) => name);
  return areOwnMigrations(names) ? names : [];
}

/** For a command that would otherwise migrate the database under the nodes of an older release. */
export async function refuseOlder(session: pg.Client): Promise<void> {
  const applied = await appliedMigrations(session, await listTables(session));
  if (migrations.every(({ name }) => applied.includes(name))) return;
  throw new SetupError(
    "the database is from an older release; use that release's command, or upgrade the server first",
  );
}

/** The fingerprint of the deployment's secret. Throws unless a server of this release or an older one has run here. */
export async function requireDeployment(session: pg.Client): Promise<string> {
  const applied = await appliedMigrations(session, await listTables(session));
  refuseNewer("the database", applied);
  if (applied.length > 0) {
    const [stored] = (await session.query("select value from settings where name = 'secret_fingerprint'")).rows;
    if (stored) return stored.value;
  }
  throw new SetupError("consentd has never run on this database; check --database-url or --data-dir");
}

/** Object by object, because the database's owner need not own the schema. */
export async function dropEverything(session: pg.Client): Promise<void> {
  const { rows } = await session.query<{ statement: string }>(`
    select format('drop %s if exists %s cascade', case relkind when 'S' then 'sequence' else 'table' end, oid::regclass) statement
    from pg_class c
    where relnamespace = ${ownSchema} and relkind in ('r', 'p', 'S') and ${notOfAnExtension("pg_class", "c.oid")}
    order by relkind = 'S'`);
  for (const { statement } of rows) await session.query(statement);
  // Listed only now, since some went with the tables whose rows they take.
  const rest = await session.query<{ statement: string }>(`
    select format('drop routine if exists %s cascade', oid::regprocedure) statement from pg_proc p
    where pronamespace = ${ownSchema} and ${notOfAnExtension("pg_proc", "p.oid")}
    union all
    select format('drop type if exists %s cascade', oid::regtype) from pg_type t
    where typnamespace = ${ownSchema} and typtype in ('e', 'd') and ${notOfAnExtension("pg_type", "t.oid")}`);
  for (const { statement } of rest.rows) await session.query(statement);
}

/**
 * Runs work with no triggers or foreign keys, in a way that needs no superuser. Rows can then come in any order, and
 * what triggers derive is loaded as it was, not derived again. The keys are checked as they are put back.
 */
export async function withoutRules(session: pg.Client, tables: Table[], work: () => Promise<void>): Promise<void> {
  const { rows: keys } = await session.query<{ remove: string; add: string }>(`
    select format('alter table %s drop constraint %I', conrelid::regclass, conname) remove,
      format('alter table %s add constraint %I %s', conrelid::regclass, conname, pg_get_constraintdef(oid)) as add
    from pg_constraint where contype = 'f' and conparentid = 0 and connamespace = ${ownSchema}`);
  const triggers = (verb: string): string[] =>
    tables.map(({ name }) => `alter table ${quote(name)} ${verb} trigger user`);
  await session.query([...keys.map((key) => key.remove), ...triggers("disable")].join(";"));
  await work();
  await session.query([...keys.map((key) => key.add), ...triggers("enable")].join(";"));
}
