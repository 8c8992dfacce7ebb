import { create } from "@bufbuild/protobuf";
import { type Consent, ConsentState } from "../../gen/consentd/v1/consent_pb.ts";
import {
  type ConsentSummary,
  ConsentSummarySchema,
  type GetConsentSummaryRequest,
} from "../../gen/consentd/v1/lifecycle_pb.ts";
import { notFound } from "../common/errors.ts";
import { toMs, toTimestamp } from "../common/time.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { findNamedSubjectId } from "../core/named-subject.ts";
import { stateAt } from "../decision/matching.ts";
import { toConsentFacts } from "../decision/terms.ts";
import { readClock } from "../ledger/clock.ts";
import { SubjectRow } from "../store/entities/subjects.ts";
import { listHolding } from "./restrictions/store.ts";
import { loadConsents } from "./store.ts";

const distinct = (values: string[]): string[] => [...new Set(values)].sort();

function lastChange(consent: Consent, now: number): number {
  const { status, start, end } = toConsentFacts(consent);
  const written = (consent.invalidation ?? consent.revocation ?? consent.renewal)?.time ?? consent.createTime;
  const passed = status === "given" ? [start, end].filter((instant) => instant <= now) : [];
  return Math.max(toMs(written) ?? 0, ...passed);
}

export async function getConsentSummary(
  core: Core,
  call: Call,
  request: GetConsentSummaryRequest,
): Promise<{ summary: ConsentSummary }> {
  const subjectId = await findNamedSubjectId(core, call, request.subject);
  if (subjectId === undefined) throw notFound("subject", "subject");
  const consents = await loadConsents(core.database.em(), subjectId);
  const subject = await core.database.em().findOne(SubjectRow, { id: subjectId }, { fields: ["restrictions"] });
  const now = await readClock(core.database);
  const active = consents.map(toConsentFacts).filter((facts) => stateAt(facts, now) === ConsentState.ACTIVE);
  const permissions = active.flatMap(({ terms }) => terms.permissions);
  const updated = consents.reduce((latest, consent) => Math.max(latest, lastChange(consent, now)), 0);
  const summary = create(ConsentSummarySchema, {
    subjectId,
    organizationTypes: distinct(active.flatMap(({ terms }) => terms.organizationTypes)),
    organizationIds: distinct(active.flatMap(({ terms }) => terms.organizationIds)),
    purposes: distinct(permissions.flatMap(({ purposes }) => purposes)),
    resourceTypes: distinct(permissions.map(({ resourceType }) => resourceType)),
    consentIds: distinct(active.map(({ id }) => id)),
    restrictionIds: distinct(subject ? listHolding(subject, now).map(({ id }) => id) : []),
    updateTime: toTimestamp(updated || undefined),
    nextExpireTime: active.length > 0 ? toTimestamp(Math.min(...active.map(({ end }) => end))) : undefined,
  });
  return { summary };
}
