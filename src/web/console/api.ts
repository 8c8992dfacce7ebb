import { createClient } from "@connectrpc/connect";
import { AdminService } from "../../../gen/consentd/v1/admin_service_pb.ts";
import { AuditService } from "../../../gen/consentd/v1/audit_service_pb.ts";
import { ConsentService } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { RegistryService } from "../../../gen/consentd/v1/registry_service_pb.ts";
import { sessionTransport } from "../common/session.ts";
import { reliableTransport } from "../common/transport.ts";

const transport = reliableTransport(sessionTransport("staff"));

export const adminApi = createClient(AdminService, transport);
export const auditApi = createClient(AuditService, transport);
export const consentApi = createClient(ConsentService, transport);
export const registryApi = createClient(RegistryService, transport);
