import { type Event, EventType } from "../../gen/consentd/v1/event_pb.ts";

/** What an event puts in doubt. Drop whatever matches any id that is set. */
export interface Eviction {
  /** All that is held about this subject: the `subjectId` of an allow. */
  subjectId?: string;
  /** All that was decided for this client, by its id or by one of its tokens. */
  clientId?: string;
  /** This token, and all that was decided for it: the `tokenId` of an allow, and the `jti` of introspection. */
  tokenId?: string;
  event: Event;
}

/** `own` is the cache's own client, which is not known when tokens come from a function. */
export function toEviction(event: Event, own: string | undefined): Eviction | "everything" | undefined {
  const subjectId = event.subjectId || undefined;
  const clientId = event.clientId || undefined;
  const tokenId = event.tokenId || undefined;
  // Every answer, on whoever's behalf, rests on the client and the token that asked for it.
  const mayBeOwn = own === undefined || clientId === own;

  switch (event.type) {
    case EventType.CONSENT_EXPIRING:
    case EventType.CONSENT_REQUEST_CREATED:
    case EventType.CONSENT_REQUEST_UPDATED:
    case EventType.CONSENT_REQUEST_ACCEPTED:
    case EventType.CONSENT_REQUEST_REJECTED:
    case EventType.CONSENT_REQUEST_RETRACTED:
    case EventType.DELETION_OWED:
    case EventType.DELETION_CONFIRMED:
    case EventType.DELETION_DECLINED:
    case EventType.DELETION_CANCELLED:
      return undefined;
    case EventType.CONSENT_REFUSED:
      // A partner is not told who refused. A refusal ends no consent, so every allow stands.
      return subjectId ? { subjectId, event } : undefined;
    case EventType.ORGANIZATION_CHANGED:
    case EventType.CATALOG_CHANGED:
      return "everything";
    case EventType.TOKEN_REVOKED:
      // A token that has a subject is good for that subject alone.
      if (subjectId) return { subjectId, tokenId, event };
      return mayBeOwn || !tokenId ? "everything" : { tokenId, event };
    default:
      if (!subjectId && !clientId && !tokenId) return "everything";
      if ((clientId || tokenId) && (mayBeOwn || !clientId)) return "everything";
      return { subjectId, clientId, tokenId, event };
  }
}
