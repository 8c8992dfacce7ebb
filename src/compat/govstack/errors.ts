import { Failure } from "../../common/errors.ts";
import { camelCase } from "../../decision/apply-mask.ts";
import type { RestRequest, Route } from "../surface.ts";

/** GovStack's names for the RPCs' fields, in camelCase. The first that matches is used. */
const fieldNames: [RegExp, string][] = [
  [/^policy\.displayName$/, "policy.name"],
  [/^policy\.dataRetentionDays$/, "policy.dataRetentionPeriodDays"],
  [/^agreement\.controller\.displayName$/, "dataAgreement.controller.name"],
  [/^agreement\.policyId$/, "dataAgreement.policy.id"],
  [/^agreement\.policyRevisionId$/, "dataAgreement.policy.revisionId"],
  [/^agreement\.compatibleAgreementId$/, "dataAgreement.compatibleWithVersion"],
  [/^agreement\.permissions/, "dataAgreement.dataAttributes"],
  [/^agreement(Id)?\b/, "dataAgreement$1"],
  [/^agreementRevisionId$/, "revisionId"],
  [/^individual\.identifier\[0\]\.providerId$/, "individual.identityProviderId"],
  [/^individual\.identifier.*/, "individual.externalId"],
  [/^identifier$/, "externalId"],
  [/^subject$/, "individualId"],
  [/^(signature\.)?value$/, "signature.signature"],
  [/^(signature\.)?method$/, "signature.verificationMethod"],
  [/^(signature\.)?signer$/, "signature.verificationSignedBy"],
  [/^signature\.signerRole$/, "signature.verificationSignedAs"],
  [/^(signature\.)?artifact$/, "signature.verificationArtifact"],
  [/^publicKey$/, "signature.publicKey"],
  [/^webhook\.url$/, "webhook.payloadUrl"],
  [/^secret$/, "webhook.secretKey"],
  [/^skip$/, "offset"],
];

function spelled(rpcField: string, idName: string | undefined): string {
  const field = camelCase(rpcField);
  if (field === "id") return idName ?? field;
  const [pattern, name] = fieldNames.find(([one]) => one.test(field)) ?? [];
  return pattern ? field.replace(pattern, name as string) : field;
}

function respelled(failure: Failure, path: string, { params }: RestRequest): Failure {
  const { field } = failure.metadata;
  const parent = field?.startsWith("policy.") && path.includes("/data-agreement/") ? "dataAgreement." : "";
  const name = field && parent + spelled(field, Object.keys(params)[0]);
  const message = (name ? failure.message.replace(`${field}:`, `${name}:`) : failure.message)
    .replace("no such subject", "no such individual")
    .replace("signing_payload", "payload")
    .replace("organization_types", "organizationTypes")
    .replace("agreement.policy_id", "dataAgreement.policy");
  return new Failure(failure.reason, message, { ...failure.metadata, ...(name && { field: name }) }, failure.cause);
}

/** A route whose failures name fields as GovStack does. An RPC's `id` is the parameter in the path. */
export function route(
  method: Route["method"],
  path: string,
  handle: (request: RestRequest) => Promise<unknown>,
): Route {
  return {
    method,
    path,
    handle: (request: RestRequest) =>
      handle(request).catch((error: unknown) => {
        throw error instanceof Failure ? respelled(error, path, request) : error;
      }),
  };
}

/** The specification gives errors no body, so this one is ours. */
export function errorBody({ reason, message, metadata: { field } }: Failure, status: number): unknown {
  return { errorCode: status, errorDescription: message, reason, field };
}

/** The specification declares only 400, and its test suite expects that for an unknown id. */
export function errorStatus(_failure: Failure, usual: number): number {
  return usual === 404 || usual === 409 ? 400 : usual;
}
