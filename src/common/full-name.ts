import type { HumanName } from "../../gen/consentd/v1/individual_pb.ts";

/** A name as a page shows it. Empty if none of it was allowed. */
export function fullName(name: Partial<HumanName> | undefined): string {
  return name?.text || [name?.given, name?.middle, name?.family].filter(Boolean).join(" ");
}
