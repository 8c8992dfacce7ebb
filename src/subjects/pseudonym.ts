import type { Keys } from "../common/keys.ts";

/**
 * What an organization knows a subject by in place of their id. It has no dashes, so it is never taken for an id, and
 * starts with a letter, so a spreadsheet never takes it for a number.
 */
export function toPseudonym(keys: Keys, organizationId: string, subjectId: string): string {
  return `p${keys.digest("pseudonym", `${organizationId} ${subjectId}`).toString("hex", 0, 16)}`;
}
