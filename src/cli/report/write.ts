import { pipeline } from "node:stream/promises";
import { formatCsv } from "../../common/report/csv.ts";
import type { ReportDocument, ReportLanguage } from "../../common/report/document.ts";
import { formatHtml } from "../../common/report/html.ts";
import { fileProblem } from "../files.ts";
import type { ServerSettings } from "../operator/connection.ts";
import { writeWhole } from "../whole-file.ts";

export interface ReportSettings extends ServerSettings {
  format?: "html" | "csv" | "json";
  out?: string;
  language?: ReportLanguage;
}

/** Only the form that is asked for is made. */
export interface Report {
  toDocument(language: ReportLanguage): ReportDocument | Promise<ReportDocument>;
  /** The text of one JSON value, whole or in parts. */
  toJson(): string | AsyncIterable<string>;
}

async function* formatReport(settings: ReportSettings, report: Report): AsyncGenerator<string> {
  const { out = "", language = "en", format = /\.(csv|json)$/i.exec(out)?.[1]?.toLowerCase() } = settings;
  if (format !== "json") return yield* (format === "csv" ? formatCsv : formatHtml)(await report.toDocument(language));
  const json = report.toJson();
  yield* typeof json === "string" ? [json] : json;
  yield "\n";
}

/** Writes to standard output, or to a private file that appears only when it is whole. */
export async function writeReport(settings: ReportSettings, report: Report): Promise<void> {
  const { out = "-" } = settings;
  const text = formatReport(settings, report);
  try {
    await (out === "-" ? pipeline(text, process.stdout) : writeWhole(out, text));
  } catch (error) {
    throw fileProblem(`write ${out === "-" ? "the report" : `${out} (--out)`}`, error);
  }
}
