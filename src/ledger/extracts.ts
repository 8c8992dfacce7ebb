import type { EntityManager } from "@mikro-orm/postgresql";
import { Decision } from "../../gen/consentd/v1/access_pb.ts";
import type { Entry } from "../../gen/consentd/v1/entry_pb.ts";
import { formatUuid } from "../common/uuid.ts";

// A page of an extract is one entry, which holds the ids of everyone in it and has no subject of its own.

/** A subject's id as a page's entry holds it: its 16 bytes, in the JSON of a protobuf `bytes` field. */
export function encodeSubjectId(id: string): string {
  return Buffer.from(id.replaceAll("-", ""), "hex").toString("base64");
}

/** A page as one entry for each person in it, each of which reads as an allow. */
export function splitPage({ extract, ...page }: Entry): Entry[] {
  if (!extract) return [];
  const shared = { ...page, decision: Decision.ALLOW, extract: { ...extract, subjectCount: 0, groups: [] } };
  return extract.groups.flatMap(({ reason, allowedMask, returnedMask, subjectIds }) =>
    subjectIds.map((id) => ({ ...shared, subjectId: formatUuid(id), reason, allowedMask, returnedMask })),
  );
}

/**
 * The same in SQL: the pages that hold a person, as rows of the ledger that read as their own allows. `subjectIds` is
 * SQL for a `uuid[]` of every id that they have had, and `where` picks among pages before they are opened. The rows
 * come in order, and a `limit` after this stops the work.
 */
export function subjectPagesSql(subjectIds: string, where = "true", direction: "asc" | "desc" = "desc"): string {
  return `select narrowed.* from (
      select page from ledger page where position = any ((select ledger_find_pages(${subjectIds}))::bigint[]) and ${where}
      order by position ${direction} offset 0) pages, ledger_narrow_page(pages.page, ${subjectIds}) narrowed`;
}

/** Subjects' ids as SQL for a `uuid[]`, for statements that name them more than once. */
export function toUuidArraySql(em: EntityManager, subjectIds: string[]): string {
  return em.getPlatform().formatQuery("array[?]::uuid[]", [subjectIds]);
}
