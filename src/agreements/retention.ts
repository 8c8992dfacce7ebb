import type { EntityManager } from "@mikro-orm/postgresql";
import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import { loadAgreement } from "./pin.ts";

/** What erasure owes a consent, by the revision of the agreement that the person was shown. */
export async function loadRetention(
  em: EntityManager,
  consent: Consent,
): Promise<"forgettable" | "retained" | undefined> {
  const agreement = await loadAgreement(em, consent);
  if (agreement?.retained) return "retained";
  return agreement?.forgettable ? "forgettable" : undefined;
}
