import type { Entry } from "../../gen/consentd/v1/entry_pb.ts";
import { EventType } from "../../gen/consentd/v1/event_pb.ts";
import type { RestrictionFacts } from "../decision/facts.ts";
import { toRestrictionFacts } from "../decision/terms.ts";

/** The restrictions that a subject's events leave in place. The entries hold their terms, so no erasure hides one. */
export function listPlacedRestrictions(events: Entry[]): RestrictionFacts[] {
  const placed = new Map<string, RestrictionFacts>();
  for (const { eventType, target, restriction } of events) {
    if (!target || !restriction) continue;
    if (eventType === EventType.RESTRICTION_LIFTED) placed.delete(target.id);
    else placed.set(target.id, toRestrictionFacts(target.id, restriction));
  }
  return [...placed.values()];
}
