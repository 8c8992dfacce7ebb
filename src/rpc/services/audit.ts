import { AuditService } from "../../../gen/consentd/v1/audit_service_pb.ts";
import { getEntry, listEntries } from "../../audit/entries.ts";
import { replayDecision } from "../../audit/replay.ts";
import { bind } from "../handlers.ts";

export const auditService = bind(AuditService, {
  getEntry,
  listEntries,
  replayDecision,
});
