import { create, merge } from "@bufbuild/protobuf";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import { LegalBasis, type Organization } from "../../../gen/consentd/v1/catalog_pb.ts";
import {
  type GetProcessingReportResponse,
  type ProcessingActivity,
  type ProcessingRecipient,
  type ProcessingReport,
  ProcessingReportSchema,
} from "../../../gen/consentd/v1/processing_report_pb.ts";
import type { Block, ReportDocument, ReportLanguage } from "./document.ts";
import { type ProcessingWords, processingWords } from "./words/processing.ts";

export async function readProcessingReport(
  parts: AsyncIterable<GetProcessingReportResponse>,
): Promise<ProcessingReport> {
  const whole = create(ProcessingReportSchema);
  for await (const { report } of parts) if (report) merge(ProcessingReportSchema, whole, report);
  return whole;
}

function toControllerRow(
  { id, displayName, postalAddress, email, url }: Organization,
  words: ProcessingWords,
): string[] {
  return [displayName || id, postalAddress || words.unknown, [email || words.unknown, url].join("\n").trim()];
}

function toRecipientRow(recipient: ProcessingRecipient, words: ProcessingWords): string[] {
  const { organization, organizationType, client, legalBasis, legalBasisReference, data, noCeiling } = recipient;
  const who = organization ? `${organization} (${organizationType})` : words.allOfType(organizationType);
  const what = data.map(({ resourceType, fields }) => `${resourceType}: ${fields.join(", ")}`).join("\n");
  const basis = words.bases[legalBasis || LegalBasis.CONSENT] ?? words.unknown;
  return [`${who}\n${client}`.trim(), noCeiling ? words.noCeiling : what, `${basis}\n${legalBasisReference}`.trim()];
}

function toActivityBlocks(activity: ProcessingActivity, words: ProcessingWords): Block[] {
  const { agreementId, displayName, description, controller, recipients, dataRetentionDays, dpia } = activity;
  const rows = [
    ...(agreementId ? [[words.agreement, agreementId + (activity.inactive ? ` (${words.inactive})` : "")]] : []),
    ...(controller ? [[words.controller, controller]] : []),
    [words.purposes, description || displayName],
    [words.subjects, words.unknown],
    ...(recipients.length > 0 ? [] : [words.data, words.recipients].map((point) => [point, words.unknown])),
    [words.transfers, activity.geographicRestriction || words.unknown],
    [words.storage, activity.storageLocation || words.unknown],
    [words.safeguards, words.unknown],
    [words.retention, dataRetentionDays ? words.days(dataRetentionDays) : words.unknown],
    ...(dpia ? [[words.dpia, dpia]] : []),
  ];
  const blocks: Block[] = [
    { type: "heading", level: 3, text: displayName },
    { type: "table", rows },
  ];
  if (recipients.length === 0) return blocks;
  const columns = [words.recipients, words.data, words.basis];
  return [...blocks, { type: "table", columns, rows: recipients.map((one) => toRecipientRow(one, words)) }];
}

/** Each label begins with its point of Article 30(1) of the GDPR. */
export function toProcessingDocument(report: ProcessingReport, language: ReportLanguage): ReportDocument {
  const words = processingWords[language];
  const made = report.createTime ? timestampDate(report.createTime).toISOString().replace(/\.\d+/, "") : "";
  const blocks: Block[] = [
    { type: "paragraph", tone: "note", text: words.made(made) },
    { type: "paragraph", tone: "warning", text: words.intro },
    { type: "heading", text: words.controller },
    { type: "table", columns: words.contact, rows: report.controllers.map((one) => toControllerRow(one, words)) },
    { type: "table", rows: words.officers.map((officer) => [officer, words.unknown]) },
    { type: "heading", text: words.activities },
    { type: "paragraph", tone: "note", text: report.activities.length > 0 ? words.activitiesNote : words.none },
    ...report.activities.flatMap((activity) => toActivityBlocks(activity, words)),
    { type: "heading", text: words.security },
    { type: "list", items: words.measures },
    { type: "table", rows: [[words.otherMeasures, words.unknown]] },
  ];
  return { language, title: words.title, blocks };
}
