import { equals } from "@bufbuild/protobuf";
import {
  type ConsentRequest,
  ConsentRequestSchema,
  ConsentRequestState,
  type RetractConsentRequestRequest,
  type UpdateConsentRequestRequest,
} from "../../../gen/consentd/v1/consent_request_pb.ts";
import { invalid, notPermitted } from "../../common/errors.ts";
import { toTimestamp } from "../../common/time.ts";
import { applyUpdate } from "../../common/update-mask.ts";
import { checkEtag, required } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { type ClientCaller, isClient } from "../../core/caller.ts";
import { type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { entryTime } from "../../core/entry-time.ts";
import type { ClientFacts } from "../../decision/facts.ts";
import { agreementAsked, checkAskedWithin, withAgreementDefaults } from "./agreement.ts";
import { readRequest } from "./read.ts";
import { checkPending, lockRequest, type StoredRequest, saveRequest } from "./store.ts";
import { checkUsageStated, checkWithinClient, completeTerms, lockAskedPermissions } from "./terms.ts";
import { findVisibleRequest } from "./view.ts";

interface Amended {
  consentRequest: ConsentRequest;
  position: bigint;
}

const editable = ["permissions", "usage_statement", "consent_duration", "expire_time"];
const fixed = ConsentRequestSchema.fields.map(({ name }) => name).filter((name) => !editable.includes(name));

/** Locks a pending request of the caller's organization. `prefix` leads the names of `id` and `etag` in errors. */
async function lockOwn(
  { em, caller, now }: Change,
  { id, etag }: { id: string; etag: string },
  done: string,
  prefix = "",
): Promise<StoredRequest> {
  const found = await findVisibleRequest(em, caller, id, `${prefix}id`);
  if (!isClient(caller) || caller.clientFacts.organizationId !== found.requester.organizationId) {
    throw notPermitted(`a consent request can be ${done} only by the organization that made it`);
  }
  const { request } = await lockRequest(em, found, `${prefix}id`);
  checkPending(request, now, done);
  checkEtag(etag, request.etag, `${prefix}etag`);
  return request;
}

async function update(
  change: Change,
  { consentRequest, updateMask }: UpdateConsentRequestRequest,
): Promise<{ id: string }> {
  const { catalog, now } = change;
  const sent = required(consentRequest, "consent_request");
  const immutable = updateMask?.paths.find((path) => fixed.includes(path));
  if (immutable) throw invalid("update_mask", `${immutable} cannot change; only ${editable.join(", ")} can`);
  const stored = await lockOwn(change, sent, "updated", "consent_request.");
  if (stored.creator?.subject) throw notPermitted("a request that an OAuth authorization opened cannot be updated");
  if (stored.campaignId)
    throw notPermitted("a campaign's request cannot be updated; cancel the campaign, and make another");

  const request = applyUpdate(ConsentRequestSchema, stored, sent, updateMask, fixed) as StoredRequest;
  const agreement = (await agreementAsked(change, stored))?.document;
  Object.assign(request, withAgreementDefaults(agreement, request));
  // Permissions that were not touched stay as they were locked, however their scopes have grown since.
  if (!equals(ConsentRequestSchema, stored, { ...stored, permissions: request.permissions })) {
    request.permissions = lockAskedPermissions(catalog, request.permissions);
  }
  Object.assign(request, completeTerms(request, now));
  checkUsageStated(request);
  // Another client of the organization may be the one editing, and neither lends the other its reach.
  for (const clientFacts of [
    catalog.clientFacts.get(stored.requester.clientId) as ClientFacts,
    (change.caller as ClientCaller).clientFacts,
  ]) {
    checkWithinClient(catalog, clientFacts, request.permissions);
    if (agreement) checkAskedWithin(catalog, agreement, clientFacts, request);
  }
  if (equals(ConsentRequestSchema, stored, request)) return { id: request.id };
  request.updateTime = toTimestamp(now);
  await saveRequest(change, request, "EVENT_TYPE_CONSENT_REQUEST_UPDATED");
  return { id: request.id };
}

/** Closes a pending request, which the caller has locked, with no answer. */
export async function retractLocked(change: Change, request: StoredRequest): Promise<void> {
  request.state = ConsentRequestState.RETRACTED;
  request.closeTime = entryTime(change, "consent_request", request.id);
  await saveRequest(change, request, "EVENT_TYPE_CONSENT_REQUEST_RETRACTED");
}

async function retract(change: Change, sent: RetractConsentRequestRequest): Promise<{ id: string }> {
  const request = await lockOwn(change, sent, "retracted");
  await retractLocked(change, request);
  return { id: request.id };
}

export async function updateConsentRequest(
  core: Core,
  call: Call,
  request: UpdateConsentRequestRequest,
): Promise<Amended> {
  const { result, position } = await runChange(core, call, { request, stores: "id" }, (change) =>
    update(change, request),
  );
  return { consentRequest: await readRequest(core, call, result.id), position: BigInt(position) };
}

export async function retractConsentRequest(
  core: Core,
  call: Call,
  request: RetractConsentRequestRequest,
): Promise<Amended> {
  const { result, position } = await runChange(core, call, { request, stores: "id" }, (change) =>
    retract(change, request),
  );
  return { consentRequest: await readRequest(core, call, result.id), position: BigInt(position) };
}
