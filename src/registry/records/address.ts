import { invalid, quoted } from "../../common/errors.ts";
import type { Call } from "../../core/call.ts";
import type { Catalog } from "../../core/catalog.ts";
import type { TypeRules } from "../../decision/facts.ts";
import { individualType } from "../../decision/type-rules.ts";
import { parseResourceType } from "../../gate/check-input.ts";
import { parseSubject, type SubjectRef } from "../../subjects/ref.ts";

/** A signed-in subject and a bound token stand for one person, and need not name them. */
export function subjectOrOwn({ caller }: Call, subject: string): SubjectRef {
  return parseSubject(subject || (caller.credential?.subjectId ?? ""), "subject");
}

export function parseRecordType(catalog: Catalog, id: string, field: string): TypeRules {
  if (id === "") throw invalid(field, "is required");
  if (id === individualType) throw invalid(field, `${quoted(id).trim()} has no records; use the RPCs for individuals`);
  return parseResourceType(catalog, id, field);
}
