import { setTimeout as sleep } from "node:timers/promises";
import { reasonOf } from "../../client/errors.ts";
import { backoffMs } from "../../client/time.ts";
import { type CommonSettings, withServer } from "../operator/connection.ts";
import { printNote } from "../operator/output.ts";
import { checkUrl } from "../options.ts";
import { whenToldToStop } from "../signals.ts";
import { claimSchema } from "./claim.ts";
import { connectDatabase, type Database, DatabaseError } from "./database.ts";
import { formatInterruption, isTransient } from "./failures.ts";
import { follow } from "./follow.ts";
import { openSource, type Source } from "./source.ts";
import { openTables, type Tables } from "./tables.ts";

export interface MirrorSettings extends Omit<CommonSettings, "json"> {
  into: string;
  schema: string;
  client?: string;
  purpose?: string;
  refreshMinutes?: number;
}

const progressMs = 5000;

/** Replaces the tables' rows with everyone who is allowed. Returns the token from which to watch. */
async function load(source: Source, tables: Tables, { refreshMinutes }: MirrorSettings): Promise<string> {
  await tables.clear();
  printNote(`Loading whom ${source.clientId} may have for ${source.purpose}. The views are empty meanwhile.`);
  let [count, unnamed, hasLegalBasis, resumeToken] = [0, 0, false, ""];
  let progressDue = performance.now() + progressMs;
  for await (const { rows, watchToken, onLegalBasis } of source.list([])) {
    await tables.insert(rows);
    resumeToken ||= watchToken;
    hasLegalBasis ||= onLegalBasis;
    count += rows.length;
    unnamed += rows.filter(
      ({ fields, identifiers }) => fields.includes("identifier") && identifiers.length === 0,
    ).length;
    if (performance.now() < progressDue) continue;
    progressDue = performance.now() + progressMs;
    printNote(`${count} so far...`);
  }
  await tables.finishLoad(source.callerId, resumeToken);
  printNote(`Loaded ${count} ${count === 1 ? "person" : "people"}.`);
  if (unnamed > 0) {
    printNote(
      `For ${unnamed} of them the mirror has the id only, and no identifier. To get identifiers, ${source.callerId} needs the scope registry:read, and a consent or legal basis of its own for ${source.purpose}.`,
    );
  }
  if (hasLegalBasis && refreshMinutes === undefined) {
    printNote(
      "People who are enrolled later under the legal basis cause no event. Give --refresh-minutes to find them.",
    );
  }
  return resumeToken;
}

/** Runs until a failure that trying again cannot mend. A failure to make the first connection is one. */
async function keepMirror(source: Source, settings: MirrorSettings): Promise<never> {
  const { into, schema, refreshMinutes } = settings;
  const refreshMs = refreshMinutes && refreshMinutes * 60_000;
  let [failures, isCurrent] = [0, false];

  function onCurrent(): void {
    if (!isCurrent) printNote(`${schema}.allowed_subjects is current. Press Ctrl-C to stop.`);
    [failures, isCurrent] = [0, true];
  }

  async function pause(error: unknown): Promise<void> {
    if (!isTransient(error)) throw error;
    // A stream ends with its token, which is routine.
    if (reasonOf(error) !== "INVALID_TOKEN" && (isCurrent || failures === 0)) {
      printNote(formatInterruption(error));
      isCurrent = false;
    }
    await sleep(backoffMs(failures++));
  }

  async function loadAndFollow(tables: Tables): Promise<void> {
    const resumeToken = (await tables.findResumeToken(source.callerId)) ?? (await load(source, tables, settings));
    const reloadFor = await follow({ source, tables, refreshMs, onCurrent }, resumeToken);
    if (reloadFor === undefined) return sleep(backoffMs(failures++));
    await tables.clear();
    isCurrent = false;
    printNote(`The rows were dropped because of ${reloadFor}.`);
  }

  /** Keeps the session, and so the lock, through outages of the server. */
  async function keepWith(database: Database): Promise<void> {
    await claimSchema(database, schema, source);
    const tables = openTables(database, schema);
    try {
      for (;;) {
        await loadAndFollow(tables).catch((error) =>
          error instanceof DatabaseError ? Promise.reject(error) : pause(error),
        );
      }
    } catch (error) {
      // The client may have lost its rights, and would never hear the event that says so.
      if (!isTransient(error)) await tables.suspend().catch(() => {});
      throw error;
    }
  }

  for (let database: Database | undefined = await connectDatabase(into); ; database = undefined) {
    try {
      database ??= await connectDatabase(into);
      await keepWith(database);
    } catch (error) {
      await database?.close();
      await pause(error);
    }
  }
}

export async function runMirror(settings: MirrorSettings): Promise<void> {
  checkUrl("--into", settings.into, ["postgres", "postgresql"]);
  await Promise.race([
    whenToldToStop(),
    withServer(settings, async (remote) => keepMirror(await openSource(remote, settings), settings)),
  ]);
  printNote("Stopped. The views empty within 15 seconds, unless a mirror starts again.");
  process.exit(0);
}
