import { clone } from "@bufbuild/protobuf";
import type { Actor } from "../../gen/consentd/v1/access_pb.ts";
import { type Consent, ConsentSchema } from "../../gen/consentd/v1/consent_pb.ts";
import { notFound } from "../common/errors.ts";
import type { Call } from "../core/call.ts";
import type { Caller } from "../core/caller.ts";
import type { ClientFacts } from "../decision/facts.ts";
import { covers, stateAt } from "../decision/matching.ts";
import { isRefusal, toConsentFacts } from "../decision/terms.ts";
import { findConsentDelegateId } from "./delegates.ts";

export function maySee(caller: Caller, consent: Consent): boolean {
  if (caller.kind === "partner") return covers(consent, caller.clientFacts);
  if (caller.kind !== "subject" || caller.subjectId === consent.subjectId) return true;
  // What the subject may do for others does not pass to their own delegate.
  return !caller.delegation && caller.subjectId === findConsentDelegateId(consent);
}

/** Another's consent looks like one that does not exist. */
export function checkMaySee(caller: Caller, consent: Consent, field = "id"): void {
  if (!maySee(caller, consent)) throw notFound(field, "consent");
}

function redactForPartner({ catalog }: Call, clientFacts: ClientFacts, view: Consent): void {
  const isOwn = (actor: Actor | undefined): boolean =>
    catalog.items.client.get(actor?.clientId ?? "")?.organizationId === clientFacts.organizationId;

  view.organizationIds = view.organizationIds.filter((id) => id === clientFacts.organizationId);
  view.organizationTypes = view.organizationTypes.filter((type) => type === clientFacts.organizationType);
  if (!isOwn(view.creator)) Object.assign(view, { creator: undefined, evidence: undefined, delegate: undefined });
  else if (view.delegate) view.delegate.subject = "";
  // Partners do not renew, so a renewal's evidence is never their own.
  if (view.renewal) {
    Object.assign(view, { evidence: undefined, delegate: undefined });
    view.renewal.actor = undefined;
  }
  for (const ending of [view.revocation, view.invalidation]) {
    if (ending && !isOwn(ending.actor)) Object.assign(ending, { actor: undefined, reason: "" });
  }
  if (isRefusal(view)) Object.assign(view, { subject: "", subjectId: "", consentRecordId: "" });
}

/** After redaction, so that only what the caller may see is named. */
function addNames({ catalog }: Call, view: Consent): void {
  for (const id of view.organizationIds) {
    const name = catalog.items.organization.get(id)?.displayName;
    if (name) view.organizationNames[id] = name;
  }
  for (const ending of [view.revocation, view.invalidation]) {
    if (!ending?.actor || ending.actor.staffId) continue;
    ending.actorName = catalog.items.client.get(ending.actor.clientId)?.displayName ?? "";
  }
}

/** A stored consent as this caller sees it at `now`. */
export function toConsentView(call: Call, consent: Consent, now: number): Consent {
  const view = clone(ConsentSchema, consent);
  view.subject = consent.subjectId;
  if (call.caller.kind === "partner") redactForPartner(call, call.caller.clientFacts, view);
  addNames(call, view);
  view.state = stateAt(toConsentFacts(consent), now);
  return view;
}
