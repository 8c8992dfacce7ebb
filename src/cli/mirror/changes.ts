import type { UnknownEnum } from "@bufbuild/protobuf";
import { type Event, EventType } from "../../../gen/consentd/v1/event_pb.ts";

/** The clients on which a mirror's rows depend: the one that it mirrors, and the one that it calls as. */
export interface Parties {
  clientIds: string[];
  /** Undefined if they are not known. */
  organizationIds: string[] | undefined;
}

/** What events mean for the tables. */
export interface Changes {
  /** Their rows go at once. Those who had one are asked about again. */
  narrowed: string[];
  /** They are asked about again, and keep their rows meanwhile. */
  widened: string[];
}

type Effect = "nothing" | "narrows" | "widens" | "either" | "reload";

function findEffect(event: Event, { clientIds, organizationIds }: Parties): Effect {
  switch (event.type) {
    // An expiry is in its row already. A refusal ends no consent, and no row rests on a token.
    case EventType.CONSENT_EXPIRING:
    case EventType.CONSENT_EXPIRED:
    case EventType.CONSENT_REFUSED:
    case EventType.TOKEN_REVOKED:
    case EventType.CONSENT_REQUEST_CREATED:
    case EventType.CONSENT_REQUEST_UPDATED:
    case EventType.CONSENT_REQUEST_ACCEPTED:
    case EventType.CONSENT_REQUEST_REJECTED:
    case EventType.CONSENT_REQUEST_RETRACTED:
    case EventType.DELEGATION_CREATED:
    case EventType.DELEGATION_ENDED:
    case EventType.DELETION_OWED:
    case EventType.DELETION_CONFIRMED:
    case EventType.DELETION_DECLINED:
    case EventType.DELETION_CANCELLED:
      return "nothing";
    case EventType.CONSENT_GIVEN:
    case EventType.CONSENT_STARTED:
    case EventType.CONSENT_RENEWED:
    case EventType.RESTRICTION_LIFTED:
      return "widens";
    case EventType.CONSENT_REVOKED:
    case EventType.CONSENT_INVALIDATED:
    case EventType.RESTRICTION_PLACED:
    case EventType.IDENTIFIER_MOVED:
    case EventType.SUBJECT_ERASED:
      return "narrows";
    case EventType.SUBJECT_MERGED:
      return "either";
    case EventType.CLIENT_CHANGED:
      return clientIds.includes(event.clientId) ? "reload" : "nothing";
    case EventType.ORGANIZATION_CHANGED:
      return (organizationIds?.includes(event.organizationId) ?? true) ? "reload" : "nothing";
    case EventType.CATALOG_CHANGED:
    case EventType.BACKUP_RESTORED:
      return "reload";
    default:
      // As event.proto says of a type that is not known. The compiler reports a known one that has no case.
      event.type satisfies typeof EventType.UNSPECIFIED | UnknownEnum;
      if (clientIds.includes(event.clientId)) return "reload";
      if (event.subjectId) return "either";
      return event.clientId || event.tokenId ? "nothing" : "reload";
  }
}

/** Returns the event itself if one puts every row in doubt. */
export function toChanges(events: Event[], parties: Parties): Changes | { reloadFor: Event } {
  const changes: Changes = { narrowed: [], widened: [] };
  for (const event of events) {
    const effect = findEffect(event, parties);
    if (effect === "nothing") continue;
    if (effect === "reload" || !event.subjectId) return { reloadFor: event };
    if (effect !== "widens") changes.narrowed.push(event.subjectId);
    if (effect !== "narrows") changes.widened.push(event.subjectId);
  }
  return changes;
}
