import { Code } from "@connectrpc/connect";
import type { Failure } from "../../common/errors.ts";
import { toUsualStatus } from "../errors.ts";

/** A Failure, or the error of one item in a batch. */
type RpcError = Pick<Failure, "message"> & { code: number };

/** The RPCs' `subject` is the person, who is AuthZEN's resource, so their names would mislead. */
const fieldNames = new Map([
  ["client_id", "subject.id"],
  ["access_token", "subject.id"],
  ["resource_type", "resource.type"],
  ["subject", "resource.id"],
  ["purpose", "context.purpose"],
  ["requested_mask", "context.fields"],
  ["resume_token", "page.token"],
]);

/** For the message of an RPC's error, which starts with the field that it is about. */
export function renameField(message: string): string {
  return message.replace(
    /^(?:checks\[\d+\]\.)?(\w+)(?:\.paths)?(?=[:[])/,
    (start, name) => fieldNames.get(name) ?? start,
  );
}

export function rethrowRenamed(failure: Failure): never {
  if (failure.code === Code.InvalidArgument || failure.code === Code.PermissionDenied) {
    failure.message = renameField(failure.message);
  }
  throw failure;
}

/** An error that is reported inside a 200. */
export function toErrorContext({ code, message }: RpcError): object {
  return { error: { status: toUsualStatus(code), message } };
}
