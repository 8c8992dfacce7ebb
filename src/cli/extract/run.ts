import { pipeline } from "node:stream/promises";
import { toJsonString } from "@bufbuild/protobuf";
import {
  type ExtractedIndividual,
  ExtractedIndividualSchema,
  type ExtractIndividualsResponse,
} from "../../../gen/consentd/v1/extract_pb.ts";
import { RegistryService } from "../../../gen/consentd/v1/registry_service_pb.ts";
import { fileProblem } from "../files.ts";
import { type CommonSettings, withServer } from "../operator/connection.ts";
import { printNote } from "../operator/output.ts";
import { showProgress } from "../progress.ts";
import { resumeStream } from "../resume-stream.ts";
import { writeWhole } from "../whole-file.ts";
import { createCsvFormat } from "./csv.ts";

interface ExtractSettings extends CommonSettings {
  client?: string;
  purpose?: string;
  fields?: string[];
  format?: "csv" | "jsonl";
  out?: string;
  pseudonyms: boolean;
}

interface Summary {
  count: number;
  purpose: string;
  position: bigint;
}

function formatJsonLines(results: ExtractedIndividual[]): string {
  return results.map((result) => `${toJsonString(ExtractedIndividualSchema, result)}\n`).join("");
}

async function* formatExtract(
  messages: AsyncIterable<ExtractIndividualsResponse>,
  { fields, out, json, format = json || out?.endsWith(".jsonl") ? "jsonl" : "csv" }: ExtractSettings,
  summary: Summary,
): AsyncGenerator<string> {
  const progress = showProgress("Extracted", undefined, "people");
  let formatPage = formatJsonLines;
  try {
    for await (const { watchToken, purpose, position, fieldMask, results } of messages) {
      if (watchToken) Object.assign(summary, { purpose, position });
      if (watchToken && format === "csv") {
        // A photo is longer than a spreadsheet's cell may be.
        const csv = createCsvFormat(
          fieldMask?.paths.filter((path) => path !== "photo" || fields?.includes(path)) ?? [],
        );
        formatPage = csv.format;
        yield csv.header;
      }
      if (results.length === 0) continue;
      yield formatPage(results);
      summary.count += results.length;
      progress.update(summary.count);
    }
  } finally {
    progress.end();
  }
}

function report({ client, out }: ExtractSettings, { count, purpose, position }: Summary): void {
  printNote(`Extracted ${count} ${count === 1 ? "person" : "people"} for ${purpose}${out ? ` to ${out}` : ""}.`);
  if (count === 0 && client) printNote("With --client you get only what your own client could also read.");
  if (count > 0) printNote(`To see what has changed since, run: consentd watch --after ${position}`);
}

export function runExtract(settings: ExtractSettings): Promise<void> {
  const { client: clientId, purpose, fields, pseudonyms, out } = settings;
  return withServer(settings, async (remote) => {
    const registry = remote.client(RegistryService);
    const request = { clientId, purpose, readMask: fields && { paths: fields }, pseudonyms };
    // The call's usual time limit ends a stream that has stalled. One that is merely long is resumed.
    const messages = resumeStream((resumeToken) => registry.extractIndividuals({ ...request, resumeToken }));
    const summary = { count: 0, purpose: "", position: 0n };
    const text = formatExtract(messages, settings, summary);
    try {
      await (out === undefined || out === "-" ? pipeline(text, process.stdout) : writeWhole(out, text));
    } catch (error) {
      throw fileProblem(`write ${out ? `${out} (--out)` : "the extract"}`, error);
    }
    report(settings, summary);
  });
}
