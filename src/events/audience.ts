import { create } from "@bufbuild/protobuf";
import type { Entry } from "../../gen/consentd/v1/entry_pb.ts";
import { type Event, EventSchema, EventType } from "../../gen/consentd/v1/event_pb.ts";
import type { Caller } from "../access/caller.ts";
import { toMs } from "../common/time.ts";
import { covers } from "../decision/matching.ts";
import { unacceptedRequestEvents } from "../ledger/request-events.ts";

export function concerns(caller: Caller, { audience, subjectId, time }: Entry): boolean {
  if (caller.kind === "subject") return subjectId === caller.subjectId;
  if (caller.kind !== "partner") return true;
  if (!audience) return false;
  return (
    audience.everyone ||
    covers(audience, caller.party) ||
    (audience.legalBasis && (toMs(time) ?? 0) < (caller.party.legalBasisEnd ?? -Infinity))
  );
}

/** The event in an entry, as this caller is told of it. */
export function eventOf(caller: Caller, entry: Entry): Event {
  const { position, eventType: type, time, target, consentIds } = entry;
  const targetId = (targetType: string): string => (target?.type === targetType ? target.id : "");
  const unnamed = type === EventType.CONSENT_REFUSED || unacceptedRequestEvents.includes(type);
  return create(EventSchema, {
    position,
    type,
    time,
    consentId: consentIds[0] ?? "",
    subjectId: caller.kind === "partner" && unnamed ? "" : entry.subjectId,
    // A consent is to an organization, whichever of its clients asked.
    clientId: target?.type === "consent" ? "" : targetId("client") || target?.clientId,
    tokenId: targetId("token"),
    organizationId: targetId("organization"),
    consentRequestId: targetId("consent_request"),
  });
}
