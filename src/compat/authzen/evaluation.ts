import { create } from "@bufbuild/protobuf";
import {
  type Access,
  Decision,
  DenialCauseSchema,
  Operation,
  ReasonSchema,
} from "../../../gen/consentd/v1/access_pb.ts";
import { type CheckAccessRequest, CheckAccessRequestSchema } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { type Failure, invalid } from "../../common/errors.ts";
import { checkHygiene } from "../../common/hygiene.ts";
import type { RestRequest } from "../surface.ts";
import { formatIso } from "../values.ts";
import { rethrowRenamed } from "./errors.ts";
import { type Evaluation, evaluationSchema, parseRequest, toTerms } from "./input.ts";

export interface EvaluationResponse {
  decision: boolean;
  context: object;
}

/** One of the two is always set, even if empty, so a controller never gets its own access by accident. */
function toPrincipalFields({ type, id }: Evaluation["subject"]): { clientId: string } | { accessToken: string } {
  if (type === "client") return { clientId: id };
  if (type === "access_token") return { accessToken: id };
  throw invalid("subject.type", 'must be "client" or "access_token"');
}

export function toCheck({ subject, action, resource, context }: Evaluation): CheckAccessRequest {
  const check = create(CheckAccessRequestSchema, {
    ...toPrincipalFields(subject),
    ...toTerms(context),
    operation: action.name === "write" ? Operation.PROVIDE : Operation.CONSUME,
    resourceType: resource.type,
    subject: resource.id,
  });
  try {
    // BatchCheckAccess would refuse the whole batch for this.
    checkHygiene(check);
  } catch (error) {
    rethrowRenamed(error as Failure);
  }
  return check;
}

export function toResponse(access: Access): EvaluationResponse {
  const always = {
    reason: ReasonSchema.value[access.reason]?.localName,
    purpose: access.purpose || undefined,
    position: String(access.position),
  };
  if (access.decision !== Decision.ALLOW) {
    const cause = access.denialCause ? DenialCauseSchema.value[access.denialCause]?.localName : undefined;
    return { decision: false, context: { ...always, denial_cause: cause } };
  }
  const context = {
    fields: access.allowedMask?.paths,
    withheld_fields: access.withheldMask?.paths ?? [],
    expire_time: formatIso(access.expireTime) || undefined,
    resource_id: access.subjectId,
    client_id: access.clientId || undefined,
    ...always,
  };
  return { decision: true, context };
}

export async function evaluate(request: RestRequest): Promise<EvaluationResponse> {
  const check = toCheck(parseRequest(evaluationSchema, request));
  const { access } = await request.rpc.checkAccess(check).catch(rethrowRenamed);
  return toResponse(access as Access);
}
