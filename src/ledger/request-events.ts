import { EventType } from "../../gen/consentd/v1/event_pb.ts";

/** The events of a consent request that has not been accepted. A partner must not learn whom, if anyone, they name. */
export const unacceptedRequestEvents: readonly EventType[] = [
  EventType.CONSENT_REQUEST_CREATED,
  EventType.CONSENT_REQUEST_UPDATED,
  EventType.CONSENT_REQUEST_REJECTED,
  EventType.CONSENT_REQUEST_RETRACTED,
];
