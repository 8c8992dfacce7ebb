import { type Duration, durationFromMs, durationMs } from "@bufbuild/protobuf/wkt";
import { Operation, type Permission } from "../../../gen/consentd/v1/access_pb.ts";
import type { ConsentRequest } from "../../../gen/consentd/v1/consent_request_pb.ts";
import { excessOver } from "../../catalog/excess.ts";
import { lockPermissions } from "../../catalog/permissions.ts";
import { Failure, invalid, quoted } from "../../common/errors.ts";
import { dayMs, toMs, toTimestamp } from "../../common/time.ts";
import { longText, validate } from "../../common/validate.ts";
import type { Catalog } from "../../core/catalog.ts";
import type { ClientFacts } from "../../decision/facts.ts";

export type RequestTerms = Pick<ConsentRequest, "permissions" | "usageStatement" | "consentDuration" | "expireTime">;

const defaultWindowMs = 30 * dayMs;
const longestWindowMs = 365 * dayMs;
const defaultDurationMs = 365 * dayMs;
const longestDurationMs = 36_525 * dayMs;

export function lockAskedPermissions(catalog: Catalog, sent: Permission[]): Permission[] {
  if (sent.length === 0) throw invalid("consent_request.permissions", "needs at least one permission");
  return lockPermissions(catalog, sent, "consent_request.permissions", "consent");
}

/** Nobody is asked for what the client could not use. */
export function checkWithinClient(catalog: Catalog, clientFacts: ClientFacts, permissions: Permission[]): void {
  const beyond = (field: string, problem: string): Failure =>
    new Failure("NOT_PERMITTED", `${field}: ${problem}; ask for less, or have the client changed`, { field });

  for (const [i, permission] of permissions.entries()) {
    const field = `consent_request.permissions[${i}]`;
    const purpose = permission.purposes.find((one) => !clientFacts.purposes.includes(one));
    if (purpose) throw beyond(`${field}.purposes`, `the client may not state the purpose${quoted(purpose)}`);
    const excess = clientFacts.ceiling.length > 0 ? excessOver(catalog, clientFacts.ceiling, permission) : undefined;
    if (excess) throw beyond(field, `the client's ceiling does not cover ${excess}`);
  }
}

export function checkUsageStated({ permissions, usageStatement }: RequestTerms): void {
  if (usageStatement.trim() === "" && permissions.some(({ operation }) => operation === Operation.CONSUME)) {
    throw invalid("consent_request.usage_statement", "is required to consume: say how the data will be used and kept");
  }
}

function parseDuration(sent: Duration | undefined): Duration {
  const ms = sent ? durationMs(sent) : defaultDurationMs;
  if (ms < 1000 || ms > longestDurationMs) {
    throw invalid("consent_request.consent_duration", "must be from a second to 100 years");
  }
  return durationFromMs(ms);
}

/** Checks terms whose permissions are locked, and fills in their defaults. */
export function completeTerms(terms: RequestTerms, now: number): RequestTerms {
  const end = toMs(terms.expireTime) ?? now + defaultWindowMs;
  if (end <= now || end > now + longestWindowMs) {
    throw invalid("consent_request.expire_time", "must be in the future, and at most 365 days ahead");
  }
  return {
    permissions: terms.permissions,
    usageStatement: validate(longText, terms.usageStatement, "consent_request.usage_statement"),
    consentDuration: parseDuration(terms.consentDuration),
    expireTime: toTimestamp(end),
  };
}
