import { z } from "zod";
import { type ConsentRequest, ConsentRequestState } from "../../../gen/consentd/v1/consent_request_pb.ts";
import { approvedPermissions } from "../../catalog/oauth-scopes.ts";
import { allPages } from "../../common/all-pages.ts";
import { Failure } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { shortText, validate } from "../../common/validate.ts";
import type { RestRequest } from "../surface.ts";
import { toApproval, toGrant } from "./views.ts";

const anObject = z.record(z.string(), z.unknown(), "must be a JSON object").default({});
const scopeList = z.array(shortText, 'must be a list of scopes, as in ["individual:basic"]').max(limits.list);

export async function listPending({ core, rpc }: RestRequest): Promise<object[]> {
  const pages = await allPages((paging) => rpc.listConsentRequests({ ...paging, state: ConsentRequestState.PENDING }));
  return pages.flatMap((page) => page.consentRequests).map((one) => toApproval(core.catalogs.cached(), one));
}

export async function deny({ rpc, params }: RestRequest): Promise<object> {
  const { id, finishUri } = (await rpc.rejectConsentRequest({ id: params.id })).consentRequest as ConsentRequest;
  return { id, status: "denied", grant: null, redirectUrl: finishUri || null };
}

/** The API has no etags. Without one, a yes is safe only to terms that have never changed. */
function etagSeen({ revision, state, etag }: ConsentRequest, sent: string | undefined): string {
  if (sent) return sent;
  if (revision === 1 || state !== ConsentRequestState.PENDING) return etag;
  const message = "etag: the application has changed this request; show it again, and send its etag";
  throw new Failure("STALE_ETAG", message, { field: "etag" });
}

export async function approve(request: RestRequest): Promise<object> {
  const { core, rpc, params } = request;
  const body = validate(anObject, request.body, "body");
  const scopes = validate(scopeList, body.approvedScopes, "approvedScopes");
  const etag = validate(shortText.nullish(), body.etag, "etag") ?? undefined;
  if (scopes.length === 0) return deny(request);

  const asked = (await rpc.getConsentRequest({ id: params.id })).consentRequest as ConsentRequest;
  const { id, requester, finishUri } = asked;
  const { consent } = await rpc.acceptConsentRequest({
    id,
    etag: etagSeen(asked, etag),
    subset: { permissions: approvedPermissions(core.catalogs.cached(), asked.permissions, scopes) },
  });
  const grant = consent && toGrant(core.catalogs.cached(), consent, requester);
  return { id, status: "approved", grant, redirectUrl: finishUri || null };
}
