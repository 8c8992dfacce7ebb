import { adminService } from "./admin.ts";
import { auditService } from "./audit.ts";
import { consentService } from "./consent.ts";
import { registryService } from "./registry.ts";

export const bindings = [...consentService, ...registryService, ...auditService, ...adminService];
