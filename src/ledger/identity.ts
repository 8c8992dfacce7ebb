import type pg from "pg";
import type { Database } from "../store/database.ts";

/** What tells this deployment from every other. A copy of a database, as for staging, has the same ledger id. */
export async function readDeployment(database: Database): Promise<[ledgerId: string, databaseName: string]> {
  const sql = "select ledger_id, current_database() from ledger_identity";
  const [deployment] = await database.hot<[string, string]>("deployment", sql, []);
  return deployment as [string, string];
}

/** The ledger's id and its last position, as this session sees them. */
export async function readIdAndHead(session: pg.Client): Promise<{ id: string; position: number }> {
  const { rows } = await session.query("select ledger_id id, position::float8 from ledger_identity, ledger_head");
  return rows[0];
}
