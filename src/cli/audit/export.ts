import { pipeline } from "node:stream/promises";
import { SetupError } from "../../common/errors.ts";
import { checkpointOpener } from "../../ledger/checkpoint.ts";
import { Fault } from "../../ledger/fault.ts";
import { fileProblem } from "../files.ts";
import { showProgress } from "../progress.ts";
import { withRemote } from "../remote.ts";
import type { RemoteSettings } from "../remote-options.ts";
import { writeWhole } from "../whole-file.ts";
import { csvHeader, formatCsv } from "./export-csv.ts";
import { formatLine, headerLine } from "./export-file.ts";
import { type History, serverHistory } from "./history.ts";
import { fetchKeys, save } from "./kept.ts";

interface ExportSettings extends RemoteSettings {
  format: "jsonl" | "csv";
  output?: string;
  save?: string;
}

async function* formatHistory({ checkpoint, items }: History, isCsv: boolean): AsyncGenerator<string> {
  const progress = showProgress("Exported", checkpoint.size, "entries");
  // Held back until the first part has come, so that a refusal writes nothing.
  let header = isCsv ? csvHeader : headerLine(checkpoint.jws);
  let count = 0;
  try {
    for await (const batch of items) {
      yield header + (isCsv ? formatCsv(batch) : batch.map(formatLine).join(""));
      header = "";
      count += batch.filter((item) => typeof item === "string").length;
      progress.update(count);
    }
  } finally {
    progress.end();
  }
  const short = count === checkpoint.size ? "" : `, though the checkpoint covers ${checkpoint.size}`;
  console.error(`Exported ${count} entries${short}. They are not checked until you run \`consentd audit verify\`.`);
}

export function runExport(settings: ExportSettings): Promise<void> {
  const { output = "-" } = settings;
  return withRemote(settings, async (remote) => {
    try {
      const history = await serverHistory(remote);
      const text = formatHistory(history, settings.format === "csv");
      await (output === "-" ? pipeline(text, process.stdout) : writeWhole(output, text));
      const leftOut = history.stalled?.message ?? history.pending;
      if (leftOut) console.error(`Warning: ${leftOut}. The export leaves them out.`);
      if (settings.save) {
        // A checkpoint that these keys did not sign would be no evidence, and the auditor would learn it too late.
        const keys = await fetchKeys(remote);
        save(settings.save, keys, await checkpointOpener(keys)(history.checkpoint));
      }
    } catch (error) {
      if (error instanceof Fault) throw new SetupError(error.message);
      throw fileProblem(`write ${output === "-" ? "the export" : `${output} (--output)`}`, error);
    }
  });
}
