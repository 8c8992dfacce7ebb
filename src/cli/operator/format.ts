import type { DescEnum } from "@bufbuild/protobuf";
import { type FieldMask, type Timestamp, timestampDate } from "@bufbuild/protobuf/wkt";
import {
  type Access,
  Decision,
  DecisionSchema,
  DenialCauseSchema,
  Operation,
  type Permission,
  ReasonSchema,
} from "../../../gen/consentd/v1/access_pb.ts";
import { type Consent, ConsentStateSchema } from "../../../gen/consentd/v1/consent_pb.ts";
import { escapeControls } from "./output.ts";

/** A newer server may send a value that has no name here. */
export function formatEnum(schema: DescEnum, value: number): string {
  return schema.value[value]?.localName.toLowerCase() ?? String(value);
}

export function formatTime(time: Timestamp | undefined): string {
  return time ? timestampDate(time).toISOString().replace(/\.\d+/, "") : "";
}

export function formatMask(mask: FieldMask | undefined): string {
  return mask?.paths.join(", ") ?? "";
}

/** Rows of equal length, in columns. */
export function formatTable(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(escapeControls));
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}

/** Indented labels and values. Those with no value are left out. */
export function formatDetails(details: [label: string, value: string][]): string[] {
  return formatTable(details.filter(([, value]) => value !== "")).map((line) => `  ${line}`);
}

export function formatDecision({ decision, reason, denialCause }: Access): string {
  const cause = denialCause ? `: ${formatEnum(DenialCauseSchema, denialCause)}` : "";
  const why = (formatEnum(ReasonSchema, reason) + cause).replaceAll("_", " ");
  return `${formatEnum(DecisionSchema, decision).toUpperCase()} (${why})`;
}

export function formatAccess(access: Access): string[] {
  const details = formatDetails([
    ["Allowed", formatMask(access.allowedMask)],
    ["Withheld", formatMask(access.withheldMask)],
    ["Purpose", access.purpose],
    [access.decision === Decision.ALLOW ? "Until" : "Ended", formatTime(access.expireTime)],
    ["Consents", access.consentIds.join(", ")],
    ["Position", access.position ? String(access.position) : ""],
  ]);
  return [formatDecision(access), ...details];
}

export function formatRecipients({ organizationIds, organizationTypes }: Consent): string {
  return [...organizationIds, ...organizationTypes.map((type) => `any ${type}`)].join(", ");
}

function formatPermission({ resourceType, scope, fields, operation, purposes }: Permission): string {
  const data = `${resourceType}:${[scope, ...(fields?.paths ?? [])].filter(Boolean).join("+")}`;
  return operation === Operation.PROVIDE ? `provide ${data}` : `${data} for ${purposes.join(", ")}`;
}

export function formatConsents(
  consents: Consent[],
  { withSubject = false, notes = new Map<string, string>() } = {},
): string[] {
  const rows = consents.map((consent) => [
    consent.id,
    ...(withSubject ? [consent.subjectId || "-"] : []),
    formatEnum(ConsentStateSchema, consent.state) + (notes.has(consent.id) ? ` (${notes.get(consent.id)})` : ""),
    formatRecipients(consent),
    formatTime((consent.invalidation ?? consent.revocation)?.time ?? consent.expireTime),
    consent.permissions.map(formatPermission).join("; "),
  ]);
  return formatTable([
    ["ID", ...(withSubject ? ["SUBJECT"] : []), "STATE", "RECIPIENTS", "END", "PERMISSIONS"],
    ...rows,
  ]);
}
