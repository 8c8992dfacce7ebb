import { create } from "@bufbuild/protobuf";
import type { Entry } from "../../gen/consentd/v1/entry_pb.ts";
import { type Event, EventSchema, EventType } from "../../gen/consentd/v1/event_pb.ts";
import { toMs } from "../common/time.ts";
import type { Caller } from "../core/caller.ts";
import { type Catalog, findItemAt, findLegalBasisEnd } from "../core/catalog.ts";
import { covers } from "../decision/matching.ts";
import { unacceptedRequestEvents } from "../ledger/request-events.ts";

/**
 * Whether an event concerned a caller when it happened. Its organization's type and its legal basis are those of that
 * time, so `catalog` must hold every change to the two that came before the event. Its role is today's: that is a right
 * to see, which can be taken away.
 */
export function concerns(catalog: Catalog, caller: Caller, entry: Entry): boolean {
  const { audience, subjectId, time } = entry;
  if (caller.kind === "subject") return subjectId === caller.subjectId;
  if (caller.kind !== "partner") return true;
  if (!audience) return false;
  const position = Number(entry.position);
  const { id, organizationId } = caller.client;
  // A consent is to an organization, so a client hears what concerned that before the client itself was made.
  const organization = findItemAt(catalog, "organization", organizationId, position);
  if (!organization) return false;
  if (audience.everyone || covers(audience, { organizationId, organizationType: organization.type })) return true;
  const client = audience.legalBasis ? findItemAt(catalog, "client", id, position) : undefined;
  return client !== undefined && (toMs(time) ?? 0) < (findLegalBasisEnd(client) ?? -Infinity);
}

/** The event in an entry, as this caller is told of it. */
export function toEvent(caller: Caller, entry: Entry): Event {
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
    organizationId: targetId("organization") || entry.deletion?.organizationId,
    deletionId: targetId("deletion"),
    consentRequestId: targetId("consent_request"),
    survivorId: entry.survivorId,
    duplicateId: entry.duplicateId,
  });
}
