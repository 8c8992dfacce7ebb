import { create } from "@bufbuild/protobuf";
import { Code } from "@connectrpc/connect";
import { type ErrorReason, type ItemError, ItemErrorSchema } from "../../gen/consentd/v1/errors_pb.ts";

export type FailureReason = Exclude<keyof typeof ErrorReason, "UNSPECIFIED">;

const codes: Record<FailureReason, Code> = {
  INVALID_FIELD: Code.InvalidArgument,
  LIMIT_EXCEEDED: Code.InvalidArgument,
  REQUEST_ID_REUSED: Code.InvalidArgument,
  INVALID_TOKEN: Code.Unauthenticated,
  SESSION_MISMATCH: Code.Unauthenticated,
  INSUFFICIENT_SCOPE: Code.PermissionDenied,
  NOT_PERMITTED: Code.PermissionDenied,
  CONSENT_REQUIRED: Code.PermissionDenied,
  NOT_FOUND: Code.NotFound,
  ALREADY_EXISTS: Code.AlreadyExists,
  ILLEGAL_STATE: Code.FailedPrecondition,
  CONSENT_WITHDRAWN: Code.FailedPrecondition,
  ERASURE_HELD: Code.FailedPrecondition,
  ERASURE_NEEDS_REVIEW: Code.FailedPrecondition,
  STALE_ETAG: Code.Aborted,
  POSITION_UNKNOWN: Code.OutOfRange,
  QUOTA_EXCEEDED: Code.ResourceExhausted,
  RATE_LIMITED: Code.ResourceExhausted,
  OVERLOADED: Code.ResourceExhausted,
  READER_TOO_SLOW: Code.ResourceExhausted,
  ACCESS_NOT_RECORDED: Code.Unavailable,
  DATABASE_UNAVAILABLE: Code.Unavailable,
  NOT_JOURNALED: Code.Unavailable,
  SHUTTING_DOWN: Code.Unavailable,
  INTERNAL: Code.Internal,
};

/** An error whose words are safe to send to the caller. Any other error is hidden behind a generic one. */
export class Failure extends Error {
  readonly reason: FailureReason;
  readonly code: Code;
  readonly metadata: Record<string, string>;

  constructor(reason: FailureReason, message: string, metadata: Record<string, string> = {}, cause?: unknown) {
    super(message, { cause });
    this.name = "Failure";
    this.reason = reason;
    this.code = codes[reason];
    this.metadata = metadata;
  }
}

/** Something that the operator must put right. The command prints it as one line, with no stack. */
export class SetupError extends Error {}

export function invalid(field: string, problem: string): Failure {
  return new Failure("INVALID_FIELD", `${field}: ${problem}`, { field });
}

export function overLimit(field: string, limit: number, unit: string): Failure {
  return new Failure("LIMIT_EXCEEDED", `${field}: at most ${limit} ${unit}`, { field, limit: String(limit) });
}

export function notFound(field: string, thing: string): Failure {
  return new Failure("NOT_FOUND", `${field}: no such ${thing}`, { field });
}

export function notPermitted(message: string): Failure {
  return new Failure("NOT_PERMITTED", message);
}

export function illegalState(thing: string, state: string, remedy: string): Failure {
  return new Failure("ILLEGAL_STATE", `the ${thing} is ${state}: ${remedy}`, { state });
}

/** Quotes a catalogue name for a message. Anything else might be personal data sent in the wrong field. */
export function quoted(name: string): string {
  return /^[a-z][\w.:-]{0,127}$/.test(name) && !/\d{5}/.test(name) ? ` "${name}"` : "";
}

export function toItemError({ code, reason, message, metadata }: Failure): ItemError {
  return create(ItemErrorSchema, { code, reason, message, metadata });
}

export function notRecorded(cause: unknown): Failure {
  const message = "the decision could not be recorded, so there is no answer; retry later";
  return new Failure("ACCESS_NOT_RECORDED", message, {}, cause);
}
