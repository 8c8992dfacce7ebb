import { AuditService } from "../../../gen/consentd/v1/audit_service_pb.ts";
import { countDecisions } from "../../audit/counts.ts";
import { getEntry, listEntries } from "../../audit/entries.ts";
import { exportEntries } from "../../audit/export.ts";
import { listEntryGroups } from "../../audit/groups.ts";
import { getCheckpoint, getConsistencyProof, getInclusionProof } from "../../audit/proofs.ts";
import { replayDecision } from "../../audit/replay.ts";
import { reportAccess } from "../../audit/report.ts";
import { verifyLedger } from "../../audit/verify.ts";
import { getActivityReport } from "../../reports/activity.ts";
import { getExposureReport } from "../../reports/exposure.ts";
import { getProcessingReport } from "../../reports/processing.ts";
import { bind } from "../handlers.ts";

export const auditService = bind(AuditService, {
  getEntry,
  listEntries,
  listEntryGroups,
  countDecisions,
  getExposureReport,
  getActivityReport,
  replayDecision,
  reportAccess,
  exportEntries,
  getCheckpoint,
  getInclusionProof,
  getConsistencyProof,
  verifyLedger,
  getProcessingReport,
});
