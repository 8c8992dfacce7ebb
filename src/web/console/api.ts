import { createClient, type Transport } from "@connectrpc/connect";
import { AdminService } from "../../../gen/consentd/v1/admin_service_pb.ts";
import { AuditService } from "../../../gen/consentd/v1/audit_service_pb.ts";
import { ConsentService } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { RegistryService } from "../../../gen/consentd/v1/registry_service_pb.ts";
import { sessionTransport } from "../common/session.ts";

const patienceMs = 30_000;

const session = sessionTransport("staff");
// A dialog cannot be left while it waits for a reply, so no wait may be endless.
const transport: Transport = {
  ...session,
  unary: (method, signal, timeoutMs, ...rest) => session.unary(method, signal, timeoutMs ?? patienceMs, ...rest),
};

export const adminApi = createClient(AdminService, transport);
export const auditApi = createClient(AuditService, transport);
export const consentApi = createClient(ConsentService, transport);
export const registryApi = createClient(RegistryService, transport);
