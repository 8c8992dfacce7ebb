import { ConnectError } from "@connectrpc/connect";
import { ErrorInfoSchema } from "../../gen/google/rpc/error_details_pb.ts";

/** The reason that consentd gave for a failed call, such as `CONSENT_REQUIRED`. Undefined for any other error. */
export function reasonOf(error: unknown): string | undefined {
  return ConnectError.from(error)
    .findDetails(ErrorInfoSchema)
    .find(({ domain }) => domain === "consentd")?.reason;
}

/** Runs the application's code without waiting for it. Whatever it throws or rejects with goes to `onError`. */
export function guarded(callback: () => unknown, onError: (error: unknown) => void): void {
  try {
    Promise.resolve(callback()).catch(onError);
  } catch (error) {
    onError(error);
  }
}
