import type { Consent } from "../../../../gen/consentd/v1/consent_pb.ts";
import type { Names } from "../names.ts";

export interface Changed {
  kind: "withdraw" | "renew";
  consent: Consent;
  /** After a withdrawal: the other consents to the same recipients that are in effect, or will be. */
  remainingIds: string[];
}

export interface ConsentProps {
  consent: Consent;
  names: Names;
  /** The signed-in subject. A consent of someone else's is one that they gave as a delegate. */
  me: string;
  onChange(changed: Changed): void;
}
