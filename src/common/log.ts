import { destination, type Logger, pino } from "pino";

export type { Logger };

/** The class, code and frames of an error, without its message: the database's messages quote values. */
function describeError(error: unknown): object {
  if (!(error instanceof Error)) return { type: typeof error };
  const header = (error.stack ?? "").indexOf(error.message);
  const frames = header < 0 ? "" : (error.stack ?? "").slice(header + error.message.length);
  return {
    type: error.constructor.name,
    code: (error as { code?: unknown }).code,
    frames: frames.match(/(?<=^ {4}at ).*/gm)?.slice(0, 8),
    cause: error.cause === undefined ? undefined : describeError(error.cause),
  };
}

/** JSON lines on stderr. Log an error as `{ error }`, which leaves its message out. */
export function createLogger(level: string): Logger {
  return pino(
    {
      level,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { error: describeError, err: describeError },
    },
    destination({ fd: 2, sync: true }),
  );
}
