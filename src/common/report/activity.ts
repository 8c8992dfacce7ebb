import { Decision, Reason } from "../../../gen/consentd/v1/access_pb.ts";
import type { ActivityBucket, ActivityReport, DecisionTotal } from "../../../gen/consentd/v1/activity_report_pb.ts";
import { LegalBasis } from "../../../gen/consentd/v1/catalog_pb.ts";
import { RightsRequestKind } from "../../../gen/consentd/v1/rights_request_pb.ts";
import type { Block, Cell, Chart, ReportDocument, ReportLanguage } from "./document.ts";
import { toPeriodRows, toSection } from "./parts.ts";
import { findWords, type ReportWords, reportWords } from "./words/index.ts";

type Series = [name: string, count: (bucket: ActivityBucket) => bigint | undefined];

function toChart({ buckets }: ActivityReport, title: string, series: Series[]): Chart {
  return {
    type: "chart",
    title,
    labels: buckets.map(({ label }) => label),
    series: series.map(([name, count]) => ({ name, values: buckets.map((bucket) => Number(count(bucket) ?? 0)) })),
  };
}

/** An id such as `constructor` must not find what every object has. */
const findName = (names: Record<string, string>, id: string): string => (Object.hasOwn(names, id) && names[id]) || id;

function toConsentBlocks(report: ActivityReport, { activity: words }: ReportWords): Block[] {
  const rows = (["given", "renewed", "revoked", "refused", "expired", "invalidated"] as const).map((key) => [
    words[key],
    report.consents?.[`${key}Count`] ?? 0n,
  ]);
  const series = (["given", "revoked", "refused", "expired"] as const).map(
    (key): Series => [words[key], ({ consents }) => consents?.[`${key}Count`]],
  );
  return [
    { type: "heading", text: words.consents },
    { type: "table", rows },
    toChart(report, words.consentsChart, series),
  ];
}

interface Dimension {
  heading: string;
  column: string;
  /** Two organizations may have one name. */
  key(total: DecisionTotal): string;
  name(total: DecisionTotal): string;
}

function sumBy(totals: DecisionTotal[], dimensions: Dimension[]): Cell[][] {
  const sums = new Map<string, { names: string[]; counts: bigint[] }>();
  for (const total of totals) {
    const key = dimensions.map((one) => one.key(total)).join(" ");
    const earlier = sums.get(key)?.counts;
    const outcomes = [Decision.ALLOW, Decision.MINIMAL, Decision.DENY];
    const own = [...outcomes.map((decision) => (decision === total.decision ? total.count : 0n)), total.extractedCount];
    const counts = own.map((count, i) => count + (earlier?.[i] ?? 0n));
    sums.set(key, { names: dimensions.map((one) => one.name(total)), counts });
  }
  return [...sums.values()]
    .sort((a, b) => a.names.join().localeCompare(b.names.join()))
    .map(({ names, counts }) => [...names, ...counts]);
}

function toDecisionBlocks(report: ActivityReport, { activity: words, ...common }: ReportWords): Block[] {
  const heading: Block = { type: "heading", text: words.decisions };
  if (report.decisions.length === 0) return [heading, { type: "paragraph", text: common.none }];
  const dimensions: Dimension[] = [
    {
      heading: words.byOrganization,
      column: common.organization,
      key: ({ organizationId }) => organizationId,
      name: ({ organizationId }) => findName(report.organizationNames, organizationId) || words.noOrganization,
    },
    {
      heading: words.byPurpose,
      column: common.purpose,
      key: ({ purpose }) => purpose,
      name: ({ purpose }) => findName(report.purposeNames, purpose) || common.noPurpose,
    },
    {
      heading: words.byGround,
      column: words.ground,
      key: ({ reason, legalBasis }) => `${reason}.${legalBasis}`,
      name: ({ reason, legalBasis }) =>
        legalBasis ? findWords(words.legalBases, LegalBasis, legalBasis) : findWords(words.reasons, Reason, reason),
    },
  ];
  const section = (text: string, by: Dimension[]): Block[] => [
    { type: "heading", level: 3, text },
    {
      type: "table",
      columns: [...by.map(({ column }) => column), words.allow, words.minimal, words.deny, words.extracted],
      rows: sumBy(report.decisions, by),
    },
  ];
  const series = (["allow", "deny", "minimal"] as const).map(
    (key): Series => [words[key], ({ decisions }) => decisions?.[`${key}Count`]],
  );
  return [
    heading,
    toChart(report, words.decisionsChart, series),
    ...dimensions.flatMap((one) => section(one.heading, [one])),
    ...section(words.byAll, dimensions),
  ];
}

function toRequestBlocks({ consentRequests }: ActivityReport, { activity: words }: ReportWords): Block[] {
  const rows = (["created", "accepted", "rejected", "retracted"] as const).map((key) => [
    words[key],
    consentRequests?.[`${key}Count`] ?? 0n,
  ]);
  return [
    { type: "heading", text: words.consentRequests },
    { type: "table", rows: [...rows, [words.unanswered, consentRequests?.expiredCount ?? 0n]] },
  ];
}

function toRightsBlocks({ rightsRequests }: ActivityReport, { activity: words, ...common }: ReportWords): Block[] {
  const rows = rightsRequests.map((one) => [
    findWords(words.rightsKinds, RightsRequestKind, one.kind),
    ...[one.receivedCount, one.grantedCount, one.declinedCount, one.lateCount, one.overdueCount],
  ]);
  return toSection(words.rightsRequests, words.rightsColumns, rows, common.none);
}

function toDeletionBlocks(report: ActivityReport, { activity: words, ...common }: ReportWords): Block[] {
  const rows = report.deletions.map((one) => [
    findName(report.organizationNames, one.organizationId),
    ...[one.owedCount, one.overdueCount, one.confirmedCount, one.declinedCount, one.cancelledCount],
  ]);
  return [
    ...toSection(words.deletions, [common.organization, ...words.deletionStates], rows, common.none),
    { type: "paragraph", tone: "note", text: words.deletionsNote },
  ];
}

export function toActivityDocument(report: ActivityReport, language: ReportLanguage): ReportDocument {
  const words = reportWords[language];
  const sections = [toConsentBlocks, toDecisionBlocks, toRequestBlocks, toRightsBlocks, toDeletionBlocks];
  const period: Block = { type: "table", rows: toPeriodRows(report, language) };
  return { language, title: words.activity.title, blocks: [period, ...sections.flatMap((to) => to(report, words))] };
}
