import { ConsentRequestState } from "../../../gen/consentd/v1/consent_request_pb.ts";
import { formatScopes } from "../../catalog/oauth-scopes.ts";
import { illegalState, notFound, notPermitted } from "../../common/errors.ts";
import { toMs } from "../../common/time.ts";
import { lockRequest, type StoredRequest, stateAt } from "../../consents/requests/store.ts";
import { findVisibleRequest, isRegisteredRedirect } from "../../consents/requests/view.ts";
import { findConsent } from "../../consents/store.ts";
import type { Call } from "../../core/call.ts";
import { addEntry, type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { issueToken } from "../../credentials/tokens.ts";
import { AuthorizationRow } from "../../store/entities/authorizations.ts";
import { activeUntil, lifetimeMs } from "./bound-tokens.ts";
import { approvalUrl, responseUrl } from "./redirects.ts";

/** Undefined unless the request was accepted, lately, and its consent is still active. */
async function issueCode(change: Change, request: StoredRequest): Promise<string | undefined> {
  const { em, now, catalog } = change;
  const { id: authorizationId, subjectId, consentId, requester } = request;
  if (request.state !== ConsentRequestState.ACCEPTED) return undefined;
  if (now >= (toMs(request.expireTime) ?? 0) + lifetimeMs.code) return undefined;
  if ((await activeUntil(em, consentId, now)) === undefined) return undefined;
  const scopes = formatScopes(catalog, (await findConsent(em, consentId)).permissions);
  const terms = { clientId: requester.clientId, subjectId, consentId, authorizationId, scopes };
  return issueToken(change, { ...terms, kind: "code" }, lifetimeMs.code);
}

async function finish(core: Core, change: Change, id: string): Promise<string> {
  const { em, caller, catalog, now } = change;
  if (caller.kind !== "subject") throw notPermitted("only the subject may finish an authorization");
  const { request } = await lockRequest(em, await findVisibleRequest(em, caller, id));
  const authorization = await em.findOne(AuthorizationRow, { id: request.id });
  if (!authorization) throw notFound("id", "authorization");
  if (authorization.finishTime) throw illegalState("authorization", "finished", "start again from the application");
  if (!isRegisteredRedirect(catalog, request, authorization.redirectUri)) {
    throw illegalState("application", "disabled or has moved", "there is nowhere to return to");
  }
  if (stateAt(request, now) === ConsentRequestState.PENDING) return approvalUrl(core, request.id);

  const code = await issueCode(change, request);
  const url = responseUrl(core, authorization, code ? { code } : { error: "access_denied" });
  await em.nativeUpdate(AuthorizationRow, { id: request.id }, { finishTime: new Date(now), state: null });
  addEntry(change, { target: { type: "authorization", id: request.id }, subjectId: request.subjectId });
  return url;
}

/**
 * Where a subject's browser goes from a consent request that an authorization opened: once, to the client with a code
 * or `access_denied`; or, while it is pending, back to the approval screen.
 */
export async function finishAuthorization(core: Core, call: Call, requestId: string): Promise<string> {
  return (await runChange(core, call, {}, (change) => finish(core, change, requestId))).result;
}
