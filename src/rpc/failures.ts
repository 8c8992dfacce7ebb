import { create } from "@bufbuild/protobuf";
import { type ErrorInfo, ErrorInfoSchema } from "../../gen/google/rpc/error_details_pb.ts";
import { Failure, invalid, overLimit, quoted } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import type { Logger } from "../common/log.ts";
import type { Trace } from "../common/trace.ts";
import { snakeCase } from "../common/validate.ts";
import { StaleCallError } from "../core/call.ts";
import { parseDecodeError } from "../internals/protobuf-errors.ts";
import { isOutage } from "../store/database.ts";

export function shuttingDown(): Failure {
  return new Failure("SHUTTING_DOWN", "this node is stopping; retry, or resume, on another");
}

export function readerTooSlow(ms: number): Failure {
  return new Failure(
    "READER_TOO_SLOW",
    `the reader took no message for ${ms / 1000} s; resume from the last one that it handled`,
  );
}

export function messageTooLarge(): Failure {
  const limit = String(limits.messageBytes);
  return new Failure("QUOTA_EXCEEDED", `request: at most ${limit} bytes, also once decompressed; send less`, { limit });
}

export function malformed(): Failure {
  return invalid("request", "is not a well-formed message");
}

export function tooDeep(): Failure {
  return overLimit("request", limits.nesting, "levels of nesting");
}

/** An outage fails every call alike, so one line a second says as much as all of them. */
const lastLogged = new WeakMap<Logger, number>();

function logOutage(log: Logger, { requestId, call }: Trace, error: unknown): void {
  if (performance.now() - (lastLogged.get(log) ?? -Infinity) < 1000) return;
  lastLogged.set(log, performance.now());
  log.error({ requestId, call, error }, "the database failed a call");
}

/** The one place where an error becomes what a caller sees. Only a Failure's own words ever leave. */
export function toFailure(error: unknown, log: Logger, trace: Trace): Failure {
  if (error instanceof Failure) {
    if (error.cause !== undefined) logOutage(log, trace, error.cause);
    return error;
  }
  if (error instanceof StaleCallError || isOutage(error)) {
    logOutage(log, trace, error);
    return new Failure("DATABASE_UNAVAILABLE", "the database did not answer in time; retry later");
  }
  const { requestId, call } = trace;
  log.error({ requestId, call, error }, "a call failed unexpectedly");
  return new Failure("INTERNAL", `internal error; the server's log has more under request id ${requestId}`);
}

export function toErrorInfo({ reason, metadata }: Failure): ErrorInfo {
  return create(ErrorInfoSchema, { reason, domain: "consentd", metadata });
}

/** Says where a request could not be decoded. The decoder's own words would quote the value. */
export function undecodable(error: unknown): Failure {
  const problem = parseDecodeError(error);
  switch (problem.kind) {
    case "tooDeep":
      return tooDeep();
    case "unknownKey":
      return invalid("request", `has no field${quoted(problem.name) || " of that name"}`);
    case "fieldMask":
      return invalid("request", 'a field mask in JSON is one string of camelCase paths, as in "name,birthDate"');
    case "timestamp":
      return invalid("request", 'a time in JSON is written as "2026-03-15T09:30:00Z"');
    case "wrongValue":
      return invalid(
        snakeCase(problem.name).replace(/^_/, ""),
        "has a value of the wrong kind, or one that its enum lacks",
      );
    case "other":
      return malformed();
  }
}
