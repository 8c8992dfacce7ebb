import type { Keys } from "../../common/keys.ts";

// What is looked up by equality is stored as a keyed hash. Both are stored formats.

/** 128 bits, since it says who a person is. */
export function hashIdentifier(keys: Keys, identifier: string): string {
  return keys.digest("identifier", identifier).toString("base64url", 0, 16);
}

/** 72 bits. A term only proposes candidates, and each person has dozens. */
export function hashSearchTerm(keys: Keys, term: string): string {
  return keys.digest("search term", term).toString("base64url", 0, 9);
}

/** For the upgrade. Each table has this column and `subject_id`. */
export const hashedTables = {
  identifiers: { column: "key", hash: hashIdentifier },
  search_terms: { column: "term", hash: hashSearchTerm },
};
