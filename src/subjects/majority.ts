import type { EntityManager } from "@mikro-orm/postgresql";
import { formatDay, parseTime } from "../common/time.ts";
import { loadDetails } from "./data.ts";

export const defaultAgeOfMajority = 18;

/** A person comes of age as their birthday begins in the zone. For 29 February, that is 1 March in a common year. */
export interface Majority {
  ageOfMajority: number;
  timeZone: string;
}

function addYears(day: string, years: number): string {
  return String(Number(day.slice(0, -6)) + years).padStart(4, "0") + day.slice(-6);
}

/** Anyone whose birth date sorts after this text is a minor at that instant. */
export function computeLastAdultBirthDate({ ageOfMajority, timeZone }: Majority, ms: number): string {
  return addYears(formatDay(ms, timeZone), -ageOfMajority);
}

export function computeMajorityTime({ ageOfMajority, timeZone }: Majority, birthDate: string): number {
  // Date takes 29 February of a common year for 1 March.
  const birthday = formatDay(Date.parse(addYears(birthDate, ageOfMajority)), "UTC");
  return parseTime("birth_date", birthday, "start", timeZone);
}

/** Undefined if the subject has no birth date. */
export async function isMinor(
  em: EntityManager,
  majority: Majority,
  subjectId: string,
  now: number,
): Promise<boolean | undefined> {
  const born = (await loadDetails(em, [subjectId])).get(subjectId.toLowerCase())?.birth_date;
  return typeof born === "string" ? born > computeLastAdultBirthDate(majority, now) : undefined;
}
