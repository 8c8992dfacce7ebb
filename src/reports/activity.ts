import { create, enumFromJson, type MessageInitShape } from "@bufbuild/protobuf";
import { DecisionSchema, Reason, ReasonSchema } from "../../gen/consentd/v1/access_pb.ts";
import {
  ActivityReportSchema,
  type ConsentCounts,
  ConsentCountsSchema,
  type ConsentRequestCounts,
  ConsentRequestCountsSchema,
  type DecisionTotal,
  DecisionTotalSchema,
  type GetActivityReportRequest,
  type GetActivityReportResponseSchema,
} from "../../gen/consentd/v1/activity_report_pb.ts";
import { CountDeletionsRequestSchema } from "../../gen/consentd/v1/deletion_pb.ts";
import type { EventTypeJson } from "../../gen/consentd/v1/event_pb.ts";
import { DecisionCountsSchema } from "../../gen/consentd/v1/tally_pb.ts";
import { toTimestamp } from "../common/time.ts";
import type { Call } from "../core/call.ts";
import { type Catalog, findItemAt } from "../core/catalog.ts";
import type { Core } from "../core/core.ts";
import { countDeletions } from "../deletions/read.ts";
import { type CountedDecisions, countDecisionsIn, countEventsIn } from "../ledger/reports/activity.ts";
import { findLastBefore, splitSpan } from "../ledger/reports/slices.ts";
import { findDayStart, splitPeriod } from "./buckets.ts";
import { parsePeriod } from "./period.ts";
import { countExpiredRequests, countRightsRequests } from "./requests.ts";
import { runReport } from "./run.ts";

type Reply = MessageInitShape<typeof GetActivityReportResponseSchema>;
type ByEvent<Counts> = Partial<Record<EventTypeJson, keyof Counts & `${string}Count`>>;

const defaultDays = 30;

const consentCounts: ByEvent<ConsentCounts> = {
  EVENT_TYPE_CONSENT_GIVEN: "givenCount",
  EVENT_TYPE_CONSENT_RENEWED: "renewedCount",
  EVENT_TYPE_CONSENT_REVOKED: "revokedCount",
  EVENT_TYPE_CONSENT_REFUSED: "refusedCount",
  EVENT_TYPE_CONSENT_EXPIRED: "expiredCount",
  EVENT_TYPE_CONSENT_INVALIDATED: "invalidatedCount",
};

const requestCounts: ByEvent<ConsentRequestCounts> = {
  EVENT_TYPE_CONSENT_REQUEST_CREATED: "createdCount",
  EVENT_TYPE_CONSENT_REQUEST_ACCEPTED: "acceptedCount",
  EVENT_TYPE_CONSENT_REQUEST_REJECTED: "rejectedCount",
  EVENT_TYPE_CONSENT_REQUEST_RETRACTED: "retractedCount",
};

const decisionCounts = { DECISION_ALLOW: "allowCount", DECISION_MINIMAL: "minimalCount" } as const;

function addDecisions(totals: Map<string, DecisionTotal>, catalog: Catalog, counted: CountedDecisions): void {
  const client = findItemAt(catalog, "client", counted.clientId ?? "", counted.position);
  const reason = enumFromJson(ReasonSchema, counted.reason);
  const terms = {
    organizationId: client?.organizationId,
    purpose: counted.purpose,
    decision: enumFromJson(DecisionSchema, counted.decision),
    reason,
    legalBasis: reason === Reason.LEGAL_BASIS ? client?.legalBasis : undefined,
  };
  const key = JSON.stringify(terms);
  const total = totals.get(key) ?? create(DecisionTotalSchema, terms);
  total.count += BigInt(counted.count);
  total.extractedCount += BigInt(counted.extracted);
  totals.set(key, total);
}

function toNames(items: ReadonlyMap<string, { displayName: string }>, ids: string[]): Record<string, string> {
  return Object.fromEntries(ids.map((id) => [id, items.get(id)?.displayName]).filter(([, name]) => name));
}

export async function* getActivityReport(
  core: Core,
  call: Call,
  request: GetActivityReportRequest,
  signal: AbortSignal,
): AsyncGenerator<Reply> {
  const { timeZone } = core;
  const { end, now, start = findDayStart(end - 1, 1 - defaultDays, timeZone) } = await parsePeriod(core, request);
  const buckets = splitPeriod(start, end, timeZone);
  const period = { startTime: toTimestamp(start), endTime: toTimestamp(end) };

  yield* runReport<Reply>(core, call, signal, async function* (query) {
    const [first, last] = [await findLastBefore(query, start), await findLastBefore(query, end)];
    // Read after the last position, so that it has every client that the entries name.
    const catalog = await core.catalogs.refresh();
    const [consents, consentRequests] = [create(ConsentCountsSchema), create(ConsentRequestCountsSchema)];
    const report = create(ActivityReportSchema, { ...period, createTime: toTimestamp(now), timeZone });
    const totals = new Map<string, DecisionTotal>();
    let after = first;
    for (const { label, end: bucketEnd } of buckets) {
      const own = { consents: create(ConsentCountsSchema), decisions: create(DecisionCountsSchema) };
      const through = Math.min(last, await findLastBefore(query, bucketEnd));
      for await (const slice of splitSpan(query, { after, through })) {
        for (const counted of await countDecisionsIn(query, slice)) {
          addDecisions(totals, catalog, counted);
          own.decisions[decisionCounts[counted.decision as keyof typeof decisionCounts] ?? "denyCount"] += BigInt(
            counted.count,
          );
        }
        for (const { type, count } of await countEventsIn(query, slice)) {
          const [ofConsents, ofRequests] = [consentCounts[type], requestCounts[type]];
          if (ofConsents) for (const counts of [consents, own.consents]) counts[ofConsents] += BigInt(count);
          if (ofRequests) consentRequests[ofRequests] += BigInt(count);
        }
        yield (slice.through - first) / (last - first);
      }
      report.buckets.push({ $typeName: "consentd.v1.ActivityBucket", label, ...own });
      after = through;
    }
    consentRequests.expiredCount = await countExpiredRequests(query, start, end);
    report.rightsRequests = await countRightsRequests(query, start, end);
    const decisions = [...totals.values()].sort((a, b) => Number(b.count - a.count));
    const { organizations: deletions } = await countDeletions(core, call, create(CountDeletionsRequestSchema, period));
    const organizationIds = [...decisions, ...deletions].map(({ organizationId }) => organizationId);
    const purposeIds = decisions.map(({ purpose }) => purpose);
    report.organizationNames = toNames(catalog.items.organization, organizationIds);
    report.purposeNames = toNames(catalog.items.purpose, purposeIds);
    yield { report: { ...report, consents, consentRequests, decisions, deletions } };
  });
}
