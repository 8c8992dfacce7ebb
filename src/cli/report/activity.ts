import { toJsonString } from "@bufbuild/protobuf";
import { ActivityReportSchema } from "../../../gen/consentd/v1/activity_report_pb.ts";
import { AuditService } from "../../../gen/consentd/v1/audit_service_pb.ts";
import { toActivityDocument } from "../../common/report/activity.ts";
import { readReport } from "../../common/report/stream.ts";
import { withServer } from "../operator/connection.ts";
import { noTimeLimit, withProgress } from "./progress.ts";
import { type ReportSettings, writeReport } from "./write.ts";

export function runActivity(settings: ReportSettings & { from?: string; to?: string }): Promise<void> {
  return withServer(settings, async (remote) => {
    const request = { start: settings.from, end: settings.to };
    const messages = remote.client(AuditService).getActivityReport(request, noTimeLimit);
    const report = await withProgress((onProgress) => readReport(messages, onProgress));
    await writeReport(settings, {
      toDocument: (language) => toActivityDocument(report, language),
      toJson: () => toJsonString(ActivityReportSchema, report),
    });
  });
}
