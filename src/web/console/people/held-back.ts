import type { ListConsentsResponse } from "../../../../gen/consentd/v1/consent_service_pb.ts";
import type { Entered } from "../ui/form.tsx";
import { useWords } from "../words.ts";

/** How much of a consent the restrictions hold back. */
export type HeldBack = "wholly" | "partly";

export function findHeldBack(page: ListConsentsResponse, id: string): HeldBack | undefined {
  const found = page.restrictedConsents.find(({ consentId }) => consentId === id);
  return found && (found.partly ? "partly" : "wholly");
}

/** Says that a consent was recorded, with a warning if the reply names restrictions that hold it back. */
export function useAnnounceConsent(): (entered: Entered, done: string, restrictionIds: string[]) => void {
  const { recorded } = useWords().restrictions.heldBack;
  return ({ announce }, done, restrictionIds) =>
    restrictionIds.length > 0 ? announce(`${done} ${recorded}`, "warning") : announce(done);
}
