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
import { pinAgreement } from "../../agreements/pin.ts";
import { canonicalJson } from "../../common/canonical.ts";
import { limits } from "../../common/limits.ts";
import { countThatFit } from "../../common/paging.ts";
import { toTimestamp } from "../../common/time.ts";
import type { Call } from "../../core/call.ts";
import { clientCaller } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import { findNamedSubjectId } from "../../core/named-subject.ts";
import { evaluate } from "../../decision/evaluate.ts";
import type { CheckInput } from "../../decision/facts.ts";
import { type FieldSet, noFields } from "../../decision/fields.ts";
import { stateAt } from "../../decision/matching.ts";
import { obstaclesTo } from "../../decision/obstacles.ts";
import { isRefusal, toConsentFacts } from "../../decision/terms.ts";
import { toAccess } from "../../gate/access.ts";
import { buildCheckInput } from "../../gate/check-input.ts";
import { readClock } from "../../ledger/clock.ts";
import type { SubjectRef } from "../../subjects/ref.ts";
import { findClientPrincipal, loadContext, parseCheck } from "../check.ts";
import { checkNotLatePaperwork } from "../overlap.ts";
import { prepareConsent } from "../prepare.ts";
import { loadConsents } from "../store.ts";
import { findExpiredLegalBasis, findMissingScopes, findOutsideCeiling } from "./settings.ts";
import { beyondCeiling, findRestricting, verdictOn } from "./verdicts.ts";
import { summarize, verdictWords } from "./wording.ts";

interface ParsedRequest {
  input: CheckInput;
  /** The API scopes of the client or token in question. Undefined if it is neither. */
  scopes: readonly string[] | undefined;
}

/** Reads the question as CheckAccess would, except that a subject too may put it for a client. */
async function parseRequest(core: Core, call: Call, request: ExplainAccessRequest): Promise<ParsedRequest> {
  const { caller, catalog } = call;
  const { resourceType, operation, purpose, requestedMask, clientId, accessToken, minPosition } = request;
  const whose = caller.kind === "subject" ? { subject: caller.subjectId } : { subject: request.subject, clientId };
  const rest = { resourceType, operation, purpose, requestedMask, accessToken, minPosition };
  const check = create(CheckAccessRequestSchema, { ...whose, ...rest });
  const context = await loadContext(core, call, [check]);
  let { input } = parseCheck(call, check, context);
  if (caller.kind === "subject" && clientId !== undefined) {
    input = buildCheckInput(catalog, { ...input, principal: findClientPrincipal(catalog, clientId, "client_id") });
  }
  if (input.principal.clientId === undefined) return { input, scopes: undefined };
  const credential = input.principal.onBehalf ? context.shown.get(accessToken ?? "") : caller.credential;
  const holder =
    clientCaller(catalog, input.principal.clientId, credential) ?? catalog.items.client.get(input.principal.clientId);
  return { input, scopes: holder?.scopes };
}

async function prepareProposal(
  core: Core,
  call: Call,
  sent: Consent,
  others: Consent[],
  now: number,
): Promise<Consent> {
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
  const { input, scopes } = await parseRequest(core, call, request);
  const subjectId = await findNamedSubjectId(core, call, request.subject);
  const consents = subjectId === undefined ? [] : await loadConsents(core.database.em(), subjectId);
  const now = await readClock(core.database);
  if (request.proposedConsent) consents.push(await prepareProposal(core, call, request.proposedConsent, consents, now));

  const restrictions = subjectId && (await core.snapshots.load(subjectId as SubjectRef))?.restrictions;
  const subject =
    subjectId === undefined
      ? undefined
      : { id: subjectId, consents: consents.map(toConsentFacts).reverse(), restrictions: restrictions || undefined };
  const outcome = evaluate(input, subject, now);
  const obstacles = obstaclesTo(input);
  const held = beyondCeiling(input, subject, now);
  const missingScopes = scopes ? findMissingScopes(input, scopes) : [];
  const expired = findExpiredLegalBasis(input, subject, now);
  const restrictionIds = findRestricting(input, subject, outcome, now);
  const toMask = (set: FieldSet): FieldMask | undefined =>
    set === noFields ? undefined : create(FieldMaskSchema, { paths: input.type.fields.toPaths(set) });

  const verdicts = subject?.consents.map((facts) => {
    const { verdict, granted, restrictionIds } = verdictOn(input, subject, facts, now);
    return create(ConsentVerdictSchema, {
      consentId: facts.id,
      state: stateAt(facts, now),
      verdict,
      summary: verdictWords[verdict],
      decisive: outcome.consentIds.includes(facts.id),
      grantedMask: toMask(granted),
      startTime: toTimestamp(facts.start),
      endTime: toTimestamp(facts.end),
      restrictionIds,
    });
  });
  const ranked = (verdicts ?? []).sort((a, b) => Number(b.decisive) - Number(a.decisive));
  const shown = countThatFit(ranked, limits.page, canonicalJson);
  return create(ExplainAccessResponseSchema, {
    access: toAccess(input, subjectId, outcome, 0),
    row: outcome.row,
    summary: summarize(input, outcome, {
      obstacles,
      held,
      missingScopes,
      legalBasisExpired: expired !== undefined,
      restricted: restrictionIds.length > 0,
    }),
    obstacles,
    restrictionIds,
    beyondCeilingMask: toMask(held),
    outsideCeilingMask: toMask(findOutsideCeiling(input)),
    missingScopes,
    expiredLegalBasis: expired && { expireTime: toTimestamp(expired.end), lostMask: toMask(expired.lost) },
    consents: ranked.slice(0, shown),
    omittedConsentCount: ranked.length - shown,
  });
}
