import { constants } from "node:os";
import pg from "pg";
import { SetupError } from "../../common/errors.ts";
import { createLogger, type Logger } from "../../common/log.ts";
import { isOutage } from "../../store/database.ts";
import type { EmbeddedPostgres, EmbeddedSettings } from "../../store/embedded/server.ts";
import { checkServer, connect } from "../../store/migrate.ts";
import { fileProblem } from "../files.ts";
import { checkUrl } from "../options.ts";
import { whenToldToStop } from "../signals.ts";

export interface DatabaseSettings extends EmbeddedSettings {
  databaseUrl?: string;
}

/** By SQLSTATE, because the database's own words may quote rows. */
const problems: Record<string, string> = {
  "42501": "the database user lacks a privilege; use the owner of the database",
  "25006": "the database is read-only; point --database-url at the primary",
  "53100": "the database's disk is full",
};

function databaseProblem(error: unknown): unknown {
  const known = error instanceof pg.DatabaseError && problems[error.code ?? ""];
  if (known) return new SetupError(known);
  if (isOutage(error)) return new SetupError("the database went away or is too busy; try again");
  if (error instanceof pg.DatabaseError)
    return new SetupError(`the database refused (error ${error.code}), and is as it was`);
  return error;
}

/** Runs the work of a command that goes straight to the database. `embedded` opens that if there is no address. */
export async function withDatabase<T>(
  { dataDir, postgresBin, databaseUrl }: DatabaseSettings,
  embedded: (settings: EmbeddedSettings, log: Logger) => Promise<EmbeddedPostgres>,
  work: (session: pg.Client, url: string) => Promise<T>,
): Promise<T> {
  checkUrl("--database-url", databaseUrl, ["postgres", "postgresql"]);
  // Exiting, where dying would not, stops an embedded database.
  void whenToldToStop().then((signal) => process.exit(128 + (constants.signals[signal as NodeJS.Signals] ?? 0)));
  process.channel?.unref();

  const { url, stop } = databaseUrl
    ? { url: databaseUrl, stop: undefined }
    : await embedded({ dataDir, postgresBin }, createLogger("error")).catch((error) => {
        throw fileProblem(`use ${dataDir} (--data-dir)`, error);
      });
  let session: pg.Client | undefined;
  try {
    session = await connect(url);
    await checkServer(session);
    return await work(session, url);
  } catch (error) {
    throw databaseProblem(error);
  } finally {
    await session?.end();
    await stop?.();
  }
}
