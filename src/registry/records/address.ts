import { typeNamed } from "../../access/ask.ts";
import type { Call } from "../../access/call.ts";
import type { Catalog } from "../../access/catalog.ts";
import { parseSubject, type SubjectRef } from "../../access/subject-ref.ts";
import { invalid, quoted } from "../../common/errors.ts";
import type { TypeRules } from "../../decision/facts.ts";
import { individualType } from "../../decision/type-rules.ts";

/** A signed-in subject and a bound token stand for one person, and need not name them. */
export function subjectOrOwn({ caller }: Call, subject: string): SubjectRef {
  return parseSubject(subject || (caller.credential?.subjectId ?? ""), "subject");
}

export function recordTypeNamed(catalog: Catalog, id: string, field: string): TypeRules {
  if (id === "") throw invalid(field, "is required");
  if (id === individualType) throw invalid(field, `${quoted(id).trim()} has no records; use the RPCs for individuals`);
  return typeNamed(catalog, id, field);
}
