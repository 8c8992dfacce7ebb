import { Code, ConnectError } from "@connectrpc/connect";
import { type Access, Decision, DenialCause, Operation, Reason } from "../../gen/consentd/v1/access_pb.ts";
import type { Check, DecisionCache } from "./cache.ts";
import { guarded } from "./errors.ts";

/** What a guard asks. It adds the caller's token itself, and always asks to consume. */
export interface GuardCheck extends Pick<Check, "purpose" | "minPosition"> {
  subject: string;
  resourceType: string;
  requestedMask?: { paths: string[] };
}

export interface GuardOptions {
  /** Takes each failure that the caller is told nothing about. Default: `console.error`. */
  onError?: (error: unknown) => unknown;
}

/** Why a guard lets a call go no further, in words that are safe to send to the caller. */
export interface Refusal {
  code: Code.Unauthenticated | Code.PermissionDenied | Code.InvalidArgument | Code.Unavailable;
  message: string;
}

export function reportError({ onError = console.error }: GuardOptions, error: unknown): void {
  guarded(
    () => onError(error),
    () => {},
  );
}

/** An unknown person is refused in the same words as one who has not consented. */
function toRefusal({ denialCause, reason }: Access): Refusal {
  if (denialCause === DenialCause.TOKEN_NOT_LIVE)
    return { code: Code.Unauthenticated, message: "the token is not valid" };
  const code = Code.PermissionDenied;
  if (reason === Reason.CLIENT_NOT_PERMITTED) return { code, message: "your client may not ask this" };
  return { code, message: reason === Reason.REVOKED ? "consent was revoked" : "no consent" };
}

/** Checks on behalf of whoever sent this Authorization header. It throws only for a fault in `toCheck`. */
export async function checkCaller(
  decisions: Pick<DecisionCache, "check">,
  authorization: unknown,
  toCheck: () => GuardCheck | Promise<GuardCheck>,
  options: GuardOptions,
): Promise<Access | Refusal> {
  const accessToken = typeof authorization === "string" ? /^Bearer +(\S+)$/i.exec(authorization)?.[1] : undefined;
  if (!accessToken) return { code: Code.Unauthenticated, message: "send your consentd token as a Bearer token" };
  const check = await toCheck();
  const own = ["accessToken", "clientId", "operation"].find((key) => key in check);
  if (own) throw new TypeError(`${own}: leave it out, since a guard asks whether its caller may read`);
  // A query string can give a list or an object where text was expected.
  const notText = (["subject", "purpose"] as const).find((key) => typeof (check[key] ?? "") !== "string");
  if (notText) return { code: Code.InvalidArgument, message: `${notText}: must be one string` };
  try {
    const access = await decisions.check({ ...check, operation: Operation.CONSUME, accessToken });
    return access.decision === Decision.ALLOW ? access : toRefusal(access);
  } catch (error) {
    const { code, rawMessage } = ConnectError.from(error);
    if (code === Code.InvalidArgument) return { code, message: rawMessage };
    // This includes a refusal of the service's own credentials, which is no fault of its caller.
    reportError(options, error);
    return { code: Code.Unavailable, message: "consent could not be checked; try again later" };
  }
}
