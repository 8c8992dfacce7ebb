import { type Client, Code, ConnectError } from "@connectrpc/connect";
import { ConsentService } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { ImportOutcome } from "../../../gen/consentd/v1/import_pb.ts";
import { RegistryService } from "../../../gen/consentd/v1/registry_service_pb.ts";
import { SetupError } from "../../common/errors.ts";
import { fileProblem } from "../files.ts";
import { showProgress } from "../progress.ts";
import { withRemote } from "../remote.ts";
import type { RemoteSettings } from "../remote-options.ts";
import { type Send, sendBatches } from "./batches.ts";
import { loadCatalogNames } from "./catalog-names.ts";
import { repeatRefusals } from "./dry-run.ts";
import { type ConsentRow, consents } from "./read/consents.ts";
import { individuals } from "./read/individuals.ts";
import type { Kind } from "./read/kind.ts";
import { type ReadSettings, readSource } from "./read/read.ts";
import { refusalsFirst } from "./refusals.ts";
import { openRejects } from "./rejects.ts";
import { describe, describeProblem, formatRestricted, formatSummary, type Tally } from "./report.ts";

interface ImportSettings extends RemoteSettings, ReadSettings {
  dryRun: boolean;
  update: boolean;
  allowErased: boolean;
  rejects?: string;
}

const counted: Partial<Record<ImportOutcome, keyof Tally>> = {
  [ImportOutcome.CREATED]: "created",
  [ImportOutcome.UPDATED]: "updated",
  [ImportOutcome.UNCHANGED]: "unchanged",
  [ImportOutcome.ERASED]: "erased",
};

async function importFile<Message>(
  file: string,
  kind: Kind<Message>,
  settings: ImportSettings,
  sender: (validateOnly: boolean) => Send<Message>,
): Promise<void> {
  const source = await readSource(file, kind, settings);
  for (const note of source.notes) console.error(note);
  const rejects = settings.rejects ? openRejects(settings.rejects, file, source.headings) : undefined;
  const progress = showProgress(settings.dryRun ? "Checked" : "Imported", source.total, "rows");
  const tally: Tally = { created: 0, updated: 0, unchanged: 0, erased: 0, rejected: 0 };
  const rows = kind.mayRefuse ? refusalsFirst(source, kind.mayRefuse, sender(true)) : source.rows();
  // By id, since two refusals may stop the same consent.
  const stopped = new Set<string>();
  let [done, heldBack] = [0, 0];
  try {
    for await (const answers of sendBatches(rows, sender(settings.dryRun))) {
      for (const [{ row, problems }, result] of answers) {
        const outcome = (result && counted[result.outcome]) ?? "rejected";
        tally[outcome]++;
        if (outcome === "erased") {
          progress.end();
          console.error(`line ${row.line}: skipped, because this person was erased`);
        }
        for (const id of result?.stoppedConsentIds ?? []) stopped.add(id);
        if (result?.restrictionIds.length) {
          heldBack++;
          progress.end();
          console.error(
            `line ${row.line}: a restriction holds this consent back (${result.restrictionIds.join(", ")})`,
          );
        }
        if (result?.remainingConsentIds.length) {
          progress.end();
          const ids = result.remainingConsentIds.join(", ");
          console.error(`line ${row.line}: a consent still gives what was refused (${ids})`);
        }
        if (outcome !== "rejected") continue;
        const all = result ? [describeProblem(result.error, row, kind, source)] : problems;
        progress.end();
        for (const problem of all)
          console.error(`line ${row.line}${problem.column ? "," : ":"} ${describe(problem, source.headingOf)}`);
        rejects?.add(
          row.line,
          all.map((problem) => describe(problem, source.headingOf)).join(". "),
          source.toTexts(row),
        );
      }
      done += answers.length;
      progress.update(done);
    }
  } catch (error) {
    progress.end();
    if (!settings.dryRun) console.error(`Stopped after ${done} of ${source.total} rows. It is safe to run this again.`);
    throw error;
  } finally {
    rejects?.close();
  }
  progress.end();
  console.log(formatSummary(tally, settings.dryRun));
  for (const line of formatRestricted(stopped.size, heldBack, settings.dryRun)) console.log(line);
  if (tally.erased > 0) {
    console.error(
      "Remove erased people from your file. If one has really come back, import their row alone with --allow-erased.",
    );
  }
  if (tally.rejected === 0) return;
  console.error(
    rejects
      ? `The rejected rows are in ${settings.rejects}. Mend them, and import that file.`
      : "Use --rejects FILE to get the rejected rows as CSV.",
  );
  process.exitCode = 2;
}

function sendConsents(
  service: Client<typeof ConsentService>,
  validateOnly: boolean,
  settings: ImportSettings,
): Send<ConsentRow> {
  const send: Send<ConsentRow> = (rows) =>
    service.importConsents({ rows, validateOnly, stopAccess: !settings.keepAccess }).catch((error) => {
      const { code, rawMessage } = ConnectError.from(error);
      if (code !== Code.PermissionDenied || !rawMessage.startsWith("stop_access:")) throw error;
      throw new SetupError(
        "the file has refusals, and stopping their access needs the scope consent:revoke; use other --credentials, or --keep-access",
      );
    });
  return settings.dryRun ? repeatRefusals(send) : send;
}

export function runImport(kind: "individuals" | "consents", file: string, settings: ImportSettings): Promise<void> {
  // The launcher cannot pass on a `kill -9`, but its channel closes.
  process.on("disconnect", () => process.exit(1));
  process.channel?.unref();
  const { update: updateExisting, allowErased } = settings;
  return withRemote(settings, async (remote) => {
    const [registry, service] = [remote.client(RegistryService), remote.client(ConsentService)];
    try {
      await (kind === "individuals"
        ? importFile(
            file,
            individuals,
            settings,
            (validateOnly) => (rows) =>
              registry.importIndividuals({ individuals: rows, validateOnly, updateExisting, allowErased }),
          )
        : importFile(file, consents, { ...settings, catalog: await loadCatalogNames(service) }, (validateOnly) =>
            sendConsents(service, validateOnly, settings),
          ));
    } catch (error) {
      throw fileProblem(`read ${file}`, error);
    }
  });
}
