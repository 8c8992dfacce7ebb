import type { AuthRule } from "../../gen/consentd/v1/auth_pb.ts";
import { Failure, notPermitted } from "../common/errors.ts";
import { toSignedInAs } from "../common/signed-in-as.ts";
import { actFor } from "./acting-for.ts";
import type { Call } from "./call.ts";
import { type ClientCaller, resolveCaller, type SubjectCaller } from "./caller.ts";
import type { Catalog } from "./catalog.ts";
import type { Core } from "./core.ts";
import { type Countable, countCall } from "./rate-limit.ts";

/** What is known of a call before anyone has vouched for it. */
export interface AuthRequest extends Countable {
  name: string;
  rule: AuthRule | undefined;
  token: string | undefined;
  /** Whose session the caller believes the token to be, if it says. */
  signedInAs?: string;
  /** The subject for whom the caller wants to act as a delegate. */
  actingFor?: string;
  headers: Record<string, string>;
}

/** The token in an Authorization header (RFC 6750, 2.1). */
export function bearerToken(authorization: string | null | undefined): string | undefined {
  return authorization ? /^Bearer +(\S+) *$/i.exec(authorization)?.[1] : undefined;
}

/** SESSION_MISMATCH, if a call says who is signed in and it is someone else. */
export function findMismatch({ credential }: ClientCaller | SubjectCaller, signedInAs: unknown): Failure | undefined {
  if (signedInAs === undefined || signedInAs === toSignedInAs(credential ?? {})) return undefined;
  return new Failure("SESSION_MISMATCH", "someone else is signed in, so nothing was done; ask /auth/session who");
}

function findRefusal(
  caller: ClientCaller | SubjectCaller,
  { name, rule, signedInAs, actingFor }: AuthRequest,
): Failure | undefined {
  const mismatch = findMismatch(caller, signedInAs);
  if (mismatch) return mismatch;
  if (!rule) return notPermitted(`${name} declares no rule for who may call it`);
  if (actingFor !== undefined) {
    if (caller.kind !== "subject") return notPermitted("Consentd-Acting-For: is only for a signed-in delegate");
    return rule.delegate ? undefined : notPermitted(`${name} is not for a delegate who acts for someone`);
  }
  if (caller.kind === "subject")
    return rule.subject ? undefined : notPermitted(`${name} is not for a signed-in subject`);
  if (!caller.scopes.includes(rule.scope)) {
    return new Failure("INSUFFICIENT_SCOPE", `${name} needs a token with the scope ${rule.scope}`, {
      scope: rule.scope,
    });
  }
  if (caller.credential?.consentId !== undefined && !rule.boundToken) {
    return new Failure("INSUFFICIENT_SCOPE", `${name} is not for a token that is bound to a consent`, {
      scope: rule.scope,
    });
  }
  return rule.controllerOnly && caller.kind !== "controller"
    ? notPermitted(`${name} is for controllers only`)
    : undefined;
}

function createCall(
  core: Core,
  authRequest: AuthRequest,
  caller: ClientCaller | SubjectCaller,
  catalog: Catalog,
  fresh: boolean,
): Call {
  return {
    name: authRequest.name,
    caller,
    catalog,
    fresh,
    headers: authRequest.headers,
    renew: () => authenticate(core, authRequest),
  };
}

/** Who holds a token, by the database. Throws INVALID_TOKEN. */
export async function identify(
  core: Core,
  token: string | undefined,
): Promise<{ caller: ClientCaller | SubjectCaller; catalog: Catalog }> {
  if (token === undefined) {
    throw new Failure("INVALID_TOKEN", 'authorization: send "Bearer <token>", with a token from /oauth/token');
  }
  const { credential, catalogVersion } = await core.credentials.load(token);
  const cached = core.catalogs.cached();
  const catalog = cached.version === catalogVersion ? cached : await core.catalogs.refresh();
  const caller = credential && resolveCaller(catalog, credential);
  if (!caller)
    throw new Failure("INVALID_TOKEN", "authorization: the token is unknown, expired or revoked; get a new one");
  return { caller, catalog };
}

/** Checks the token against the database, and the caller against its rate limit and the rule. */
export async function authenticate(core: Core, authRequest: AuthRequest): Promise<Call> {
  const { caller, catalog } = await identify(core, authRequest.token);
  const limited = countCall(core.calls, caller, authRequest);
  if (limited) authRequest.headers["retry-after"] = limited.metadata.retry_after_seconds as string;
  const refusal = limited ?? findRefusal(caller, authRequest);
  if (refusal) throw refusal;
  const { actingFor } = authRequest;
  const acting = actingFor !== undefined && caller.kind === "subject" ? await actFor(core, caller, actingFor) : caller;
  return createCall(core, authRequest, acting, catalog, true);
}

/** Admits a call from what this node has cached, or returns undefined. It never refuses: the cache may be behind. */
export function authenticateFromCache(core: Core, authRequest: AuthRequest): Call | undefined {
  if (authRequest.actingFor !== undefined) return undefined;
  const catalog = core.catalogs.cached();
  const credential = authRequest.token === undefined ? undefined : core.credentials.cached(authRequest.token);
  const caller = credential && resolveCaller(catalog, credential);
  if (!caller || findRefusal(caller, authRequest) || countCall(core.calls, caller, authRequest)) return undefined;
  return createCall(core, authRequest, caller, catalog, false);
}
