import { ConsentRequestState } from "../../../gen/consentd/v1/consent_request_pb.ts";
import { formatScopes } from "../../catalog/oauth-scopes.ts";
import { uuid } from "../../common/validate.ts";
import { retractLocked } from "../../consents/requests/amend.ts";
import { lockRequest, type StoredRequest, stateAt, toStoredRequest } from "../../consents/requests/store.ts";
import type { Call } from "../../core/call.ts";
import type { Catalog } from "../../core/catalog.ts";
import { runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { AuthorizationRow } from "../../store/entities/authorizations.ts";
import { ConsentRequestRow } from "../../store/entities/consent-requests.ts";

/** The visit that opened a request. It says nothing of who was signed in. */
function toAuthorizePath(catalog: Catalog, request: StoredRequest, authorization: AuthorizationRow): string {
  const [purpose] = request.permissions.flatMap(({ purposes }) => purposes);
  const query = new URLSearchParams({
    response_type: "code",
    client_id: request.requester.clientId,
    redirect_uri: authorization.redirectUri,
    scope: formatScopes(catalog, request.permissions).join(" "),
    code_challenge: authorization.codeChallenge,
    code_challenge_method: "S256",
    ...(purpose && { purpose }),
    ...(authorization.state && { state: authorization.state }),
  });
  return `/oauth/authorize?${query}`;
}

/**
 * Whoever signs out on an approval screen may have found someone else signed in. This retracts the request that was
 * opened in that name, and returns the path that opens it for the next person. Undefined for any other request.
 */
export async function handOverAuthorization(core: Core, call: Call, requestId: unknown): Promise<string | undefined> {
  const id = uuid.safeParse(requestId).data;
  if (id === undefined || call.caller.kind !== "subject") return undefined;
  const { subjectId } = call.caller;
  const { result } = await runChange(core, call, {}, async (change) => {
    const { em, catalog, now } = change;

    const row = await em.findOne(ConsentRequestRow, { id, subjectId });
    const request = row && (await lockRequest(em, toStoredRequest(row))).request;
    if (!request || stateAt(request, now) !== ConsentRequestState.PENDING) return undefined;
    const authorization = await em.findOne(AuthorizationRow, { id });
    if (!authorization) return undefined;
    const path = toAuthorizePath(catalog, request, authorization);
    await retractLocked(change, request);
    return path;
  });
  return result;
}
