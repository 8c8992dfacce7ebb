import { create } from "@bufbuild/protobuf";
import { type FieldMask, FieldMaskSchema } from "@bufbuild/protobuf/wkt";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { CheckAccessRequestSchema } from "../../../gen/consentd/v1/consent_service_pb.ts";
import {
  ConsentVerdictSchema,
  type ExplainAccessRequest,
  type ExplainAccessResponse,
  ExplainAccessResponseSchema,
} from "../../../gen/consentd/v1/explanation_pb.ts";
import { accessOf } from "../../access/answer.ts";
import { type Inquiry, inquiryOf } from "../../access/ask.ts";
import type { Call } from "../../access/call.ts";
import { clientCaller } from "../../access/caller.ts";
import type { Core } from "../../access/core.ts";
import { canonicalJson } from "../../common/canonical.ts";
import { limits } from "../../common/limits.ts";
import { countThatFit } from "../../common/paging.ts";
import { toTimestamp } from "../../common/time.ts";
import { evaluate } from "../../decision/evaluate.ts";
import { type FieldSet, noFields } from "../../decision/fields.ts";
import { stateAt } from "../../decision/matching.ts";
import { obstaclesTo } from "../../decision/obstacles.ts";
import { grantOf, isRefusal } from "../../decision/terms.ts";
import { readClock } from "../../ledger/clock.ts";
import { pinAgreement } from "../agreements/pin.ts";
import { askingForClient, askOf, loadContext } from "../check.ts";
import { checkNotLatePaperwork } from "../overlap.ts";
import { prepareConsent } from "../prepare.ts";
import { consentsOfSubject } from "../store.ts";
import { subjectIdNamed } from "../summary.ts";
import { findExpiredLegalBasis, findMissingScopes, findOutsideCeiling } from "./settings.ts";
import { beyondCeiling, verdictOn } from "./verdicts.ts";
import { summaryOf, verdictWords } from "./wording.ts";

interface Asked {
  inquiry: Inquiry;
  /** The API scopes of the client or token in question. Undefined if it is neither. */
  scopes: readonly string[] | undefined;
}

/** Reads the question as CheckAccess would, except that a subject too may put it for a client. */
async function readQuestion(core: Core, call: Call, request: ExplainAccessRequest): Promise<Asked> {
  const { caller, catalog } = call;
  const { resourceType, operation, purpose, requestedMask, clientId, accessToken, minPosition } = request;
  const asker = caller.kind === "subject" ? { subject: caller.subjectId } : { subject: request.subject, clientId };
  const question = { resourceType, operation, purpose, requestedMask, accessToken, minPosition };
  const check = create(CheckAccessRequestSchema, { ...asker, ...question });
  const context = await loadContext(core, call, [check]);
  let { inquiry } = askOf(call, check, context);
  if (caller.kind === "subject" && clientId !== undefined) {
    inquiry = inquiryOf(catalog, askingForClient(catalog, clientId, "client_id"), inquiry);
  }
  if (inquiry.clientId === undefined) return { inquiry, scopes: undefined };
  const credential = inquiry.onBehalf ? context.shown.get(accessToken ?? "") : caller.credential;
  const holder = clientCaller(catalog, inquiry.clientId, credential) ?? catalog.items.client.get(inquiry.clientId);
  return { inquiry, scopes: holder?.scopes };
}

async function proposalOf(core: Core, call: Call, sent: Consent, others: Consent[], now: number): Promise<Consent> {
  const pinned = sent.agreementId ? await pinAgreement(core.database.em(), sent, "proposed_consent.") : undefined;
  const consent = prepareConsent(call, sent, now, "proposed_consent", pinned);
  if (!isRefusal(consent)) checkNotLatePaperwork(call.catalog, consent, others, "proposed_consent.given_time");
  return { ...consent, id: "proposed" };
}

/** It releases no personal data and authorizes nothing, so it does not pass the gate or reach the ledger. */
export async function explainAccess(
  core: Core,
  call: Call,
  request: ExplainAccessRequest,
): Promise<ExplainAccessResponse> {
  const { inquiry, scopes } = await readQuestion(core, call, request);
  const subjectId = await subjectIdNamed(core, call, request.subject);
  const consents = subjectId === undefined ? [] : await consentsOfSubject(core.database.em(), subjectId);
  const now = await readClock(core.database);
  if (request.proposedConsent) consents.push(await proposalOf(core, call, request.proposedConsent, consents, now));

  const subject = subjectId === undefined ? undefined : { id: subjectId, consents: consents.map(grantOf).reverse() };
  const outcome = evaluate(inquiry, subject, now);
  const obstacles = obstaclesTo(inquiry);
  const held = beyondCeiling(inquiry, subject, now);
  const missingScopes = scopes ? findMissingScopes(inquiry, scopes) : [];
  const expired = findExpiredLegalBasis(inquiry, subject, now);
  const maskOf = (set: FieldSet): FieldMask | undefined =>
    set === noFields ? undefined : create(FieldMaskSchema, { paths: inquiry.type.fields.pathsOf(set) });

  const verdicts = subject?.consents.map((grant) => {
    const { verdict, granted } = verdictOn(inquiry, subject.id, grant, now);
    return create(ConsentVerdictSchema, {
      consentId: grant.id,
      state: stateAt(grant, now),
      verdict,
      summary: verdictWords[verdict],
      decisive: outcome.consentIds.includes(grant.id),
      grantedMask: maskOf(granted),
      startTime: toTimestamp(grant.start),
      endTime: toTimestamp(grant.end),
    });
  });
  const ranked = (verdicts ?? []).sort((a, b) => Number(b.decisive) - Number(a.decisive));
  const shown = countThatFit(ranked, limits.page, canonicalJson);
  return create(ExplainAccessResponseSchema, {
    access: accessOf(inquiry, subjectId, outcome, 0),
    row: outcome.row,
    summary: summaryOf(inquiry, outcome, { obstacles, held, missingScopes, legalBasisExpired: expired !== undefined }),
    obstacles,
    beyondCeilingMask: maskOf(held),
    outsideCeilingMask: maskOf(findOutsideCeiling(inquiry)),
    missingScopes,
    expiredLegalBasis: expired && { expireTime: toTimestamp(expired.end), lostMask: maskOf(expired.lost) },
    consents: ranked.slice(0, shown),
    omittedConsentCount: ranked.length - shown,
  });
}
