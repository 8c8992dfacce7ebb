import {
  type ExposedPeople,
  type ExposureCounts,
  ExposureLevel,
  type ExposureReport,
  ExposureSource,
  type GetExposureReportResponse,
} from "../../../gen/consentd/v1/exposure_report_pb.ts";
import type { Block, Cell, ReportDocument, ReportLanguage, Table } from "./document.ts";
import { toPeriodRows, toSection } from "./parts.ts";
import { findWords, reportWords } from "./words/index.ts";

function toCells(counts: ExposureCounts | undefined): [bigint, bigint, bigint] {
  return [counts?.returnedCount ?? 0n, counts?.allowedCount ?? 0n, counts?.confirmedCount ?? 0n];
}

function countExposed({ people }: ExposureReport): bigint {
  return toCells(people).reduce((sum, count) => sum + count);
}

/** The totals, without the list of people. */
export function toExposureDocument(report: ExposureReport, language: ReportLanguage): ReportDocument {
  const { exposure: words, ...common } = reportWords[language];
  const levels = [words.levels.RETURNED, words.levels.ALLOWED, words.levels.CONFIRMED];
  const exposed = countExposed(report);
  const section = (text: string, columns: string[], rows: Cell[][]): Block[] =>
    toSection(text, columns, rows, common.none);
  const later = new Intl.NumberFormat(language).format(report.laterEntryCount);
  const warnings = [
    report.laterEntryCount > 0n && words.later(later),
    report.changedClientIds.length > 0 && words.changed(report.changedClientIds.join(", ")),
    report.linkedCampaignIds.length > 0 && words.linked(report.linkedCampaignIds.join(", ")),
  ];
  const blocks: Block[] = [
    {
      type: "table",
      rows: [
        [words.client, report.clientId],
        [common.organization, report.organizationName],
        ...toPeriodRows(report, language),
      ],
    },
    { type: "heading", text: words.people },
    {
      type: "table",
      rows: [
        [words.exposed, exposed],
        ...toCells(report.people).map((count, i) => [levels[i] as string, count]),
        [words.erased, report.erasedCount],
        [words.toNotify, exposed - report.erasedCount],
      ],
    },
    { type: "paragraph", tone: "note", text: words.levelsNote },
    ...warnings.flatMap((text): Block[] => (text ? [{ type: "paragraph", tone: "warning", text }] : [])),
    ...section(
      words.byField,
      [words.type, words.field, ...levels.slice(0, 2)],
      report.fields.map(({ resourceType, field, people }) => [resourceType, field, ...toCells(people).slice(0, 2)]),
    ),
    ...section(
      words.byPurpose,
      [common.purpose, ...levels],
      report.purposes.map((one) => [one.purposeName || one.purpose || common.noPurpose, ...toCells(one.people)]),
    ),
    ...section(
      words.bySource,
      [words.source, words.entries, ...levels],
      report.sources.map(({ source, entryCount, people }) => [
        findWords(words.sources, ExposureSource, source),
        entryCount,
        ...toCells(people),
      ]),
    ),
    { type: "heading", text: words.method },
    { type: "list", items: words.rules },
  ];
  return { language, title: words.title(report.clientId), blocks };
}

/** The list of people. `loadContacts` gives three more cells for each id: a name, phones and emails, and an address. */
export function toPeopleTable(
  messages: AsyncIterable<GetExposureReportResponse>,
  language: ReportLanguage,
  loadContacts?: (ids: string[]) => Promise<string[][]>,
): Table {
  const words = reportWords[language].exposure;
  function toRows({ subjectIds, level, fields }: ExposedPeople): string[][] {
    const types = fields.map(({ resourceType, mask }) => `${resourceType}: ${mask?.paths.join(", ")}`);
    const alike = [findWords(words.levels, ExposureLevel, level), types.join(" | ")];
    return subjectIds.map((id) => [id, ...alike]);
  }
  async function* moreRows(): AsyncGenerator<Cell[][]> {
    for await (const { people } of messages) {
      const rows = people.flatMap(toRows);
      const contacts = await loadContacts?.(rows.map(([id]) => id as string));
      yield contacts ? rows.map((row, i) => [...row, ...(contacts[i] ?? [])]) : rows;
    }
  }
  const columns = [words.subjectId, words.level, words.fields, ...(loadContacts ? words.contact : [])];
  return { type: "table", columns, rows: [], moreRows: moreRows() };
}
