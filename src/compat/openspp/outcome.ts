import { Failure, type FailureReason } from "../../common/errors.ts";
import { camelCase } from "../../decision/apply-mask.ts";

export const noConsent = "No active consent for this data access";

/** FHIR's issue types. */
const issueTypes: Record<number, string> = {
  400: "invalid",
  401: "login",
  403: "forbidden",
  404: "not-found",
  409: "conflict",
  412: "conflict",
  413: "too-long",
  429: "throttled",
  503: "transient",
};
const finerTypes: Partial<Record<FailureReason, string>> = { ALREADY_EXISTS: "duplicate", LIMIT_EXCEEDED: "too-long" };

/** A 403 that is the subject's doing has the published words. Any other says what the caller can put right. */
const unconsented = ["REASON_NO_CONSENT", "REASON_REVOKED", "REASON_REFUSED"];

function describeFailure({ reason, message, metadata }: Failure): { text: string; diagnostics: string } {
  if (reason !== "CONSENT_REQUIRED") return { text: message, diagnostics: message };
  const published = "Registrant has not consented to data sharing with your organization";
  return { text: noConsent, diagnostics: unconsented.includes(metadata.decision_reason ?? "") ? published : message };
}

export function operationOutcome(failure: Failure, status: number): object {
  const { text, diagnostics } = describeFailure(failure);
  const { field } = failure.metadata;
  const issue = {
    severity: "error",
    code: finerTypes[failure.reason] ?? issueTypes[status] ?? "exception",
    details: { coding: [{ system: "urn:openspp:error", code: failure.reason }], text },
    diagnostics,
    location: field ? [field] : undefined,
  };
  return { resourceType: "OperationOutcome", issue: [issue] };
}

/** What an RPC's fields are called here. The first pattern that matches a field's path is used. */
export type FieldNames = [pattern: RegExp, name: string][];

/** An extension's own keys are kept as they are stored, and a parameter keeps its underscore. */
export function formatPath(path: string): string {
  return /^(extension|_)/.test(path) ? path : camelCase(path);
}

function renameField(failure: Failure, fieldNames: FieldNames): Failure {
  const [, field, problem = ""] = /^([\w.[\]]+): (.*)$/s.exec(failure.message) ?? [];
  const found = field && fieldNames.find(([pattern]) => pattern.test(field));
  if (!field || !found) return failure;
  const renamed = formatPath(field.replace(...found));
  const words = problem.replace("effective_time", "effectiveDate").replace("birth_date", "birthDate");
  return new Failure(failure.reason, `${renamed}: ${words}`, { ...failure.metadata, field: renamed }, failure.cause);
}

/** Waits for an RPC, and makes its failure name the field that the caller sent. */
export function withFieldNames<T>(fieldNames: FieldNames, answer: Promise<T>): Promise<T> {
  return answer.catch((failure: Failure) => {
    throw renameField(failure, fieldNames);
  });
}
