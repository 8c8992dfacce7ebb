import { ConsentService } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { RegistryService } from "../../../gen/consentd/v1/registry_service_pb.ts";
import { formatExport, loadExportGlossary, readExport } from "../../web/portal/export.ts";
import { toSubjectDocument } from "../../web/portal/subject-report.ts";
import { createWords } from "../../web/portal/words.ts";
import { withServer } from "../operator/connection.ts";
import { printNote } from "../operator/output.ts";
import { noTimeLimit } from "./progress.ts";
import { type ReportSettings, writeReport } from "./write.ts";

/** The same report as the portal's, in the portal's words. */
export function runSubject(subject: string, settings: ReportSettings & { purpose?: string }): Promise<void> {
  return withServer(settings, async (remote) => {
    const consents = remote.client(ConsentService);
    // First, so that a caller who lacks its scope does not read the person's data for nothing.
    const { timeZone } = await consents.getDirectory({ pageSize: 1 });
    const request = { subject, purpose: settings.purpose ?? "" };
    const exported = await readExport(remote.client(RegistryService).exportSubjectData(request, noTimeLimit));
    await writeReport(settings, {
      async toDocument(language) {
        const words = createWords(language, language === "en" ? "en-GB" : language, timeZone);
        return toSubjectDocument(exported, await loadExportGlossary(consents, exported), words);
      },
      toJson: () => formatExport(exported),
    });
    const { withheld, missingScopes } = exported.end;
    if (withheld.length + missingScopes.length > 0) {
      printNote("This client may not read everything about the person. The report says what was withheld.");
    }
  });
}
