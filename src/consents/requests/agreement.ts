import { durationFromMs, durationMs } from "@bufbuild/protobuf/wkt";
import type { Agreement } from "../../../gen/consentd/v1/agreement_pb.ts";
import type { ConsentRequest } from "../../../gen/consentd/v1/consent_request_pb.ts";
import { checkOpen, type Pinned, pinAgreement } from "../../agreements/pin.ts";
import { checkPermissionsWithin } from "../../agreements/within.ts";
import { invalid } from "../../common/errors.ts";
import { dayMs } from "../../common/time.ts";
import type { Catalog } from "../../core/catalog.ts";
import type { Change } from "../../core/change.ts";
import type { ClientFacts } from "../../decision/facts.ts";
import { covers } from "../../decision/matching.ts";
import { withExplicitFields } from "./subset.ts";
import type { RequestTerms } from "./terms.ts";

export type Named = Partial<Pick<ConsentRequest, "agreementId" | "agreementRevisionId">>;

/** The revision of the agreement that a request is made under, if it names one. It must still take consents. */
export async function agreementAsked({ em }: Change, named: Named): Promise<Pinned | undefined> {
  const { agreementId = "", agreementRevisionId = "" } = named;
  if (agreementId === "") {
    if (agreementRevisionId !== "") throw invalid("consent_request.agreement_id", "is required with a revision");
    return undefined;
  }
  const pinned = await pinAgreement(em, { agreementId, agreementRevisionId }, "consent_request.");
  checkOpen(pinned);
  return pinned;
}

/** Terms as they were sent, with the agreement's in place of those that were left out. */
export function withAgreementDefaults(agreement: Agreement | undefined, terms: RequestTerms): RequestTerms {
  if (!agreement) return terms;
  return {
    ...terms,
    permissions: terms.permissions.length > 0 ? terms.permissions : agreement.permissions.map(withExplicitFields),
    consentDuration: terms.consentDuration ?? durationFromMs(agreement.validityDays * dayMs),
  };
}

/** Nobody is asked for what they could not then accept. */
export function checkAskedWithin(
  catalog: Catalog,
  agreement: Agreement,
  clientFacts: ClientFacts,
  terms: RequestTerms,
): void {
  if (!covers(agreement, clientFacts)) {
    throw invalid("consent_request.agreement_id", "the requester's organization is not one of its recipients");
  }
  checkPermissionsWithin(catalog, agreement, terms.permissions, "consent_request");
  if (terms.consentDuration && durationMs(terms.consentDuration) > agreement.validityDays * dayMs) {
    throw invalid("consent_request.consent_duration", `the agreement allows at most ${agreement.validityDays} days`);
  }
}
