import { durationFromMs } from "@bufbuild/protobuf/wkt";
import OAuth2Server from "@node-oauth/oauth2-server";
import { Operation, type Permission } from "../../../gen/consentd/v1/access_pb.ts";
import { permissionsOfScopes } from "../../catalog/oauth-scopes.ts";
import { Failure, invalid } from "../../common/errors.ts";
import { dayMs, toMs, toTimestamp } from "../../common/time.ts";
import { retractLocked } from "../../consents/requests/amend.ts";
import { openRequest } from "../../consents/requests/open.ts";
import { findRepeatedRequest } from "../../consents/requests/repeats.ts";
import { checkWithinClient, lockAskedPermissions } from "../../consents/requests/terms.ts";
import type { Call } from "../../core/call.ts";
import type { Catalog } from "../../core/catalog.ts";
import { addEntry, type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import type { ClientFacts } from "../../decision/facts.ts";
import { AuthorizationRow } from "../../store/entities/authorizations.ts";
import type { SubjectRef } from "../../subjects/ref.ts";
import { type Form, toDescription } from "./protocol.ts";
import { approvalUrl, type ReturnAddress, responseUrl } from "./redirects.ts";

export interface OAuthSettings {
  /** How long a subject has to answer. */
  oauthApprovalMinutes: number;
  oauthConsentDays: number;
}

type Query = Record<string, string | string[] | undefined>;

const { InvalidRequestError, InvalidScopeError, OAuthError, UnsupportedResponseTypeError } = OAuth2Server;
const statePattern = /^[ -~]{1,1024}$/;

function parseReturnAddress(catalog: Catalog, query: Query): ReturnAddress & { clientId: string } {
  const { client_id: clientId, redirect_uri: redirectUri, state } = query;
  const client = typeof clientId === "string" ? catalog.items.client.get(clientId) : undefined;
  if (!client || client.disabled) throw invalid("client_id", "must be sent once, and name a client that is enabled");
  if (typeof redirectUri !== "string" || !client.redirectUris.includes(redirectUri)) {
    throw invalid("redirect_uri", "must be sent once, and be exactly one that the client registered");
  }
  return {
    clientId: client.id,
    redirectUri,
    state: typeof state === "string" && statePattern.test(state) ? state : null,
  };
}

function parseQuery(query: Query): Form {
  if (Object.values(query).some(Array.isArray)) throw new InvalidRequestError("send each parameter at most once");
  const form = query as Form;
  if (!form.response_type) throw new InvalidRequestError("response_type: is required");
  if (form.response_type !== "code") throw new UnsupportedResponseTypeError("response_type: must be code");
  if (form.response_mode && form.response_mode !== "query")
    throw new InvalidRequestError("response_mode: must be query");
  if (form.state && !statePattern.test(form.state))
    throw new InvalidRequestError("state: at most 1024 printable ASCII characters");
  if (form.code_challenge_method !== "S256")
    throw new InvalidRequestError("code_challenge_method: PKCE with S256 is required");
  if (!/^[\w-]{43}$/.test(form.code_challenge ?? ""))
    throw new InvalidRequestError("code_challenge: must be a SHA-256 in base64url");
  return form;
}

function parsePermissions(catalog: Catalog, clientFacts: ClientFacts, form: Form): Permission[] {
  const scopes = (form.scope ?? "").split(" ").filter(Boolean);
  if (scopes.length === 0) throw new InvalidScopeError("scope: is required, such as individual:basic");
  const purpose = form.purpose || clientFacts.purposes[0] || "";
  try {
    const permissions = permissionsOfScopes(catalog, clientFacts, scopes, purpose);
    const needsPurpose = form.purpose || permissions.some(({ operation }) => operation === Operation.CONSUME);
    if (needsPurpose && !clientFacts.purposes.includes(purpose)) {
      throw new InvalidRequestError("purpose: must be one that the client may state");
    }
    checkWithinClient(catalog, clientFacts, lockAskedPermissions(catalog, permissions));
    return permissions;
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    throw new InvalidScopeError(error.message.replace(/^\S+:/, "scope:"));
  }
}

interface Visit {
  clientId: string;
  subjectId: string;
  permissions: Permission[];
  authorization: ReturnAddress & { codeChallenge: string };
}

/** The id of the request to answer. A repeated visit takes over the earlier one's, or replaces it if time is short. */
async function openOrReuse(core: Core, settings: OAuthSettings, change: Change, visit: Visit): Promise<string> {
  const { em, catalog, now } = change;
  const { clientId, subjectId, permissions, authorization } = visit;
  const approvalMs = settings.oauthApprovalMinutes * 60_000;
  const earlier = await findRepeatedRequest(
    change,
    { subjectId, clientId },
    lockAskedPermissions(catalog, permissions),
  );
  if (earlier && (toMs(earlier.expireTime) ?? 0) - now > approvalMs / 2) {
    await em.nativeUpdate(AuthorizationRow, { id: earlier.id }, authorization);
    addEntry(change, { target: { type: "authorization", id: earlier.id }, subjectId });
    return earlier.id;
  }
  if (earlier) await retractLocked(change, earlier);
  const { id } = await openRequest(core.keys, change, {
    clientId,
    subject: subjectId as SubjectRef,
    permissions,
    usageStatement: "",
    consentDuration: durationFromMs(settings.oauthConsentDays * dayMs),
    expireTime: toTimestamp(now + approvalMs),
  });
  await em.insert(AuthorizationRow, { id, ...authorization });
  return id;
}

/**
 * The authorization endpoint: where to send the browser next, or undefined if the request is sound but nobody is signed
 * in. It throws while the client's address is not to be trusted. The library's own handler cannot serve here, as it
 * wants the subject's answer within the same request.
 */
export async function beginAuthorization(
  core: Core,
  settings: OAuthSettings,
  session: Call | undefined,
  query: Query,
): Promise<string | undefined> {
  const catalog = session?.catalog ?? (await core.catalogs.refresh());
  const { clientId, ...address } = parseReturnAddress(catalog, query);
  try {
    const form = parseQuery(query);
    const permissions = parsePermissions(catalog, catalog.clientFacts.get(clientId) as ClientFacts, form);
    if (session?.caller.kind !== "subject") return undefined;
    const { subjectId } = session.caller;
    const authorization = { ...address, codeChallenge: form.code_challenge as string };
    const visit = { clientId, subjectId, permissions, authorization };
    const { result: id } = await runChange(core, session, {}, (change) => openOrReuse(core, settings, change, visit));
    return approvalUrl(core, id);
  } catch (thrown) {
    const full = thrown instanceof Failure && thrown.reason === "QUOTA_EXCEEDED";
    const error = full
      ? new OAuthError("too many requests await this person's answer", { name: "temporarily_unavailable" })
      : thrown;
    // The client is told of these, at the address that it registered (RFC 6749, 4.1.2.1).
    if (!(error instanceof OAuthError)) throw error;
    return responseUrl(core, address, { error: error.name, error_description: toDescription(error.message) });
  }
}
