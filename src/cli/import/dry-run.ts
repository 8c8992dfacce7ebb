import type { ImportResult } from "../../../gen/consentd/v1/import_pb.ts";
import { limits } from "../../common/limits.ts";
import { normalizeIdentifier } from "../../subjects/identifier.ts";
import type { Send } from "./batches.ts";
import { type ConsentRow, consents } from "./read/consents.ts";

/** In characters, of up to three bytes each, beside a batch that fills up to half of a message. */
const mostRepeated = limits.messageBytes / 8;

const toSubject = ({ consent }: ConsentRow): string => normalizeIdentifier(consent?.subject ?? "");

/**
 * The server keeps nothing of a dry run, so a person's earlier refusals are sent again ahead of their later rows. Those
 * are then barred or held back as in a real import.
 */
export function repeatRefusals(send: Send<ConsentRow>): Send<ConsentRow> {
  const refusals = new Map<string, ConsentRow[]>();
  return async (rows) => {
    const results: ImportResult[] = [];
    // Kept apart until every call has succeeded, since a batch that fails is sent again.
    const updated = new Map<string, ConsentRow[]>();
    const listRefusals = (subject: string): ConsentRow[] => updated.get(subject) ?? refusals.get(subject) ?? [];
    while (results.length < rows.length) {
      const [repeated, own, subjects] = [[] as ConsentRow[], [] as ConsentRow[], new Set<string>()];
      let size = 0;
      for (const row of rows.slice(results.length)) {
        const earlier = subjects.has(toSubject(row)) ? [] : listRefusals(toSubject(row)).slice(1 - limits.batch);
        if (earlier.length > 0) size += JSON.stringify(earlier).length;
        const isFull = repeated.length + earlier.length + own.length >= limits.batch || size > mostRepeated;
        if (isFull && own.length > 0) break;
        subjects.add(toSubject(row));
        repeated.push(...earlier);
        own.push(row);
      }
      const answers = (await send([...repeated, ...own])).results.slice(repeated.length);
      results.push(...answers);
      if (answers.length !== own.length) return { results };
      for (const row of own) {
        if (consents.mayRefuse?.(row)) updated.set(toSubject(row), [...listRefusals(toSubject(row)), row]);
      }
    }
    for (const [subject, all] of updated) refusals.set(subject, all);
    return { results };
  };
}
