import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { ConsentRequestState } from "../../../gen/consentd/v1/consent_request_pb.ts";
import { allPages } from "../../common/all-pages.ts";
import { isRefusal } from "../../decision/terms.ts";
import type { RestRequest } from "../surface.ts";
import { toGrant } from "./views.ts";

export async function listGrants({ core, rpc, caller }: RestRequest): Promise<object[]> {
  // By name, or it would list those that they gave as another's delegate too.
  const subject = caller.credential?.subjectId;
  const consents = await allPages((paging) => rpc.listConsents({ ...paging, subject, checkRestricted: true }));
  const accepted = await allPages((paging) =>
    rpc.listConsentRequests({ ...paging, state: ConsentRequestState.ACCEPTED }),
  );
  const requesters = new Map(accepted.flatMap((page) => page.consentRequests).map((one) => [one.id, one.requester]));
  const restricted = new Set(consents.flatMap((page) => page.restrictedConsents.map(({ consentId }) => consentId)));
  return consents
    .flatMap((page) => page.consents)
    .filter((consent) => !isRefusal(consent))
    .map((consent) => ({
      ...toGrant(core.catalogs.cached(), consent, requesters.get(consent.consentRequestId)),
      restricted: restricted.has(consent.id) || undefined,
    }));
}

export async function revokeGrant({ core, rpc, params, caller }: RestRequest): Promise<object> {
  const revoked = await rpc.revokeConsent({ id: params.id });
  const consent = revoked.consent as Consent;
  // A delegate may revoke a consent, but not read the request behind it.
  const id = consent.subjectId === caller.credential?.subjectId ? consent.consentRequestId : "";
  const requester = id === "" ? undefined : (await rpc.getConsentRequest({ id })).consentRequest?.requester;
  return { ...toGrant(core.catalogs.cached(), consent, requester), remainingGrantIds: revoked.remainingConsentIds };
}
