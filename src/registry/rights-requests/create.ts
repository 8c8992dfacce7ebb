import { randomUUID } from "node:crypto";
import { z } from "zod";
import { LegalBasis } from "../../../gen/consentd/v1/catalog_pb.ts";
import {
  type CreateRightsRequestRequest,
  type RightsRequest,
  RightsRequestKind,
  RightsRequestKindSchema,
  RightsRequestState,
} from "../../../gen/consentd/v1/rights_request_pb.ts";
import { checkOrganization } from "../../catalog/organizations.ts";
import { invalid, notFound, notPermitted } from "../../common/errors.ts";
import { dayMs, toMs } from "../../common/time.ts";
import { enumOf, longText, required, validate } from "../../common/validate.ts";
import { pastInstant } from "../../consents/prepare.ts";
import type { Call } from "../../core/call.ts";
import { findDelegation, toActor } from "../../core/caller.ts";
import { advanceNow, type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { RightsRequestRow } from "../../store/entities/rights-requests.ts";
import { parseSubject } from "../../subjects/ref.ts";
import { lockSubject } from "../../subjects/store.ts";
import { getRightsRequest } from "./read.ts";
import { createReference } from "./reference.ts";
import { findPending, recordRightsRequest } from "./store.ts";

/** Article 12(3) of the GDPR gives the controller a month. */
const answerMs = 30 * dayMs;

const shape = z.object({
  kind: enumOf(RightsRequestKindSchema).refine((kind) => kind !== RightsRequestKind.UNSPECIFIED, "is required"),
  statement: longText,
});

function checkMayAsk({ caller }: Call, { kind, receiveTime }: RightsRequest): void {
  if (kind === RightsRequestKind.ERASURE && findDelegation(caller)) {
    throw notPermitted("rights_request.kind: a delegate may not ask for erasure; ask the controller");
  }
  if (receiveTime && caller.kind === "subject") {
    throw notPermitted("rights_request.receive_time: only a controller may set it");
  }
}

/** Against consent the person needs nobody's answer, so a request would only make them wait. */
function checkObjectedTo({ catalog, now }: Change, { kind, organizationId }: RightsRequest): void {
  const field = "rights_request.organization_id";
  if (kind !== RightsRequestKind.OBJECTION) {
    if (organizationId !== "") throw invalid(field, "is only for an objection");
    return;
  }
  checkOrganization(catalog, required(organizationId, field), field);
  const hasLegalBasis = [...catalog.items.client.values()].some(
    (client) =>
      client.organizationId === organizationId &&
      client.legalBasis > LegalBasis.CONSENT &&
      now < (toMs(client.legalBasisExpireTime) ?? Infinity),
  );
  if (!hasLegalBasis) throw invalid(field, "has no legal basis to object to; an opt-out stops it at once");
}

export async function createRightsRequest(
  core: Core,
  call: Call,
  request: CreateRightsRequestRequest,
): Promise<{ rightsRequest: RightsRequest; position: bigint }> {
  const sent = required(request.rightsRequest, "rights_request");
  validate(shape, sent, "rights_request");
  const { kind, statement } = sent;
  checkMayAsk(call, sent);
  const own = call.caller.kind === "subject" ? call.caller.subjectId : undefined;
  const ref = parseSubject(sent.subject || own || "", "rights_request.subject");
  const { result, position } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const subject = await lockSubject(change.em, ref);
    await advanceNow(change);
    checkObjectedTo(change, sent);
    const received = pastInstant(toMs(sent.receiveTime), change.now, "rights_request.receive_time");
    if (!subject || (own !== undefined && own !== subject.id)) throw notFound("rights_request.subject", "subject");
    const matter = { subjectId: subject.id, kind, organizationId: sent.organizationId || null };
    const [pending] = await findPending(change.em, matter);
    if (pending) return { id: pending.id };

    const row = {
      ...matter,
      id: randomUUID(),
      state: RightsRequestState.PENDING,
      reference: kind === RightsRequestKind.ERASURE ? createReference() : null,
      receiveTime: new Date(received),
      dueTime: new Date(received + answerMs),
      creator: toActor(change.caller),
      closer: null,
      statement,
    };
    await change.em.insert(RightsRequestRow, row);
    recordRightsRequest(change, row);
    return { id: row.id };
  });
  return { ...(await getRightsRequest(core, call, result)), position: BigInt(position) };
}
