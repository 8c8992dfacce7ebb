import type pg from "pg";
import { SetupError } from "../common/errors.ts";
import type { Keys } from "../common/keys.ts";
import type { Logger } from "../common/log.ts";
import { finishUpgrade, type ShowProgress } from "../store/encryption/upgrade.ts";
import { connect } from "../store/migrate.ts";
import { showProgress } from "./progress.ts";

/** A table that is done at once is not shown. */
export const showEncryption: ShowProgress = (table, rows) =>
  rows < 1000 ? { update() {}, end() {} } : showProgress(`Encrypting ${table}:`, rows, "rows");

/** Encrypts what an earlier release stored in clear. Nothing may read or write people's data before this returns. */
export async function upgradeData(url: string, keys: Keys, isEmbedded: boolean, log: Logger): Promise<void> {
  const session = await connect(url);
  try {
    if (await finishUpgrade(session, keys, { showProgress: showEncryption, ownsServer: isEmbedded })) return;
    log.warn("a long transaction keeps planner statistics that quote personal values; the next start removes them");
  } catch (error) {
    const { code } = error as pg.DatabaseError;
    if (!code) throw error;
    // The database's own words may quote rows.
    const cause = code === "53100" ? "its disk is full" : `error ${code}`;
    throw new SetupError(`cannot encrypt the database (${cause}); nothing is lost, and the next start goes on`);
  } finally {
    await session.end();
  }
}
