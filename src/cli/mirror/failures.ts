import { Code, ConnectError } from "@connectrpc/connect";
import { formatFailure } from "../operator/connection.ts";
import { CredentialsError } from "../remote.ts";
import { DatabaseError } from "./database.ts";

const refusals = [Code.InvalidArgument, Code.NotFound, Code.PermissionDenied, Code.FailedPrecondition];

/** Whether trying again may help. */
export function isTransient(error: unknown): boolean {
  if (error instanceof DatabaseError) return error.transient;
  return error instanceof ConnectError && !(error.cause instanceof CredentialsError) && !refusals.includes(error.code);
}

export function formatInterruption(error: unknown): string {
  return `Interrupted (${formatFailure(error)}). Trying again...`;
}
