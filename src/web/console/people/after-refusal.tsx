import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { Operation } from "../../../../gen/consentd/v1/access_pb.ts";
import type { Consent } from "../../../../gen/consentd/v1/consent_pb.ts";
import { RestrictionKind } from "../../../../gen/consentd/v1/restriction_pb.ts";
import { loadAllowed } from "../../common/allowed.tsx";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import type { Choice } from "../names.ts";
import { type Closable, CloseButton, Dialog } from "../ui/dialog.tsx";
import { Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { useWords } from "../words.ts";
import { StillAllowed } from "./allowed.tsx";

/** The reply to a refusal, or to a request that was declined. */
export interface Refused {
  refusal: Consent;
  remainingConsentIds: string[];
}

/** The refusal is already recorded, so a failure here must not look like its failure. The dialog then tries again. */
export async function mayLeaveAccess({ refusal, remainingConsentIds }: Refused): Promise<boolean> {
  if (remainingConsentIds.length > 0) return true;
  return loadAllowed(consentApi, refusal).then(
    ({ organizations }) => organizations.length > 0,
    () => true,
  );
}

/** Each resource type with its purposes. Only an opt-out with no purposes covers providing. */
function listRefusedUses({ permissions }: Consent): { resourceTypes: string[]; purposes: string[] }[] {
  return [...new Set(permissions.map(({ resourceType }) => resourceType))].map((type) => {
    const same = permissions.filter(({ resourceType }) => resourceType === type);
    const provides = same.some(({ operation }) => operation === Operation.PROVIDE);
    return { resourceTypes: [type], purposes: provides ? [] : same.flatMap(({ purposes }) => purposes) };
  });
}

/** Shows what the recipients of a refusal can still read, and asks whether to stop it. */
export function AfterRefusalDialog({ refusal, remainingConsentIds, onClose }: Closable & Refused): JSX.Element {
  const { can } = useDesk();
  const { restrictions, people, ui } = useWords();
  const text = restrictions.afterNo;
  const [stopped, setStopped] = useState(false);
  const choices: Choice[] = [["keep", text.keep]];
  if (remainingConsentIds.length > 0) choices.push(["refused", text.stopRefused]);
  choices.push(["all", text.stopAll]);

  async function confirm(entered: Entered): Promise<void> {
    const choice = entered.text("stop");
    if (choice === "keep") return onClose();
    const { subject, organizationIds, organizationTypes, givenTime, evidence } = refusal;
    const shared = { subject, kind: RestrictionKind.OPT_OUT, organizationIds, organizationTypes, givenTime, evidence };
    for (const [i, uses] of (choice === "all" ? [{}] : listRefusedUses(refusal)).entries()) {
      const requestId = `${entered.requestId}-${choice}-${i}`;
      await consentApi.createRestriction({ restriction: { ...shared, ...uses }, requestId });
    }
    setStopped(true);
  }

  return (
    <Dialog title={stopped ? text.stoppedTitle : text.title} onClose={onClose}>
      <p>{people.record.refusalDone}</p>
      <StillAllowed recipients={refusal} version={Number(stopped)} />
      {!stopped && can("consent:revoke") ? (
        <Form submit={text.submit} onSubmit={confirm}>
          <Select name="stop" label={text.choice} hint={text.hint} choices={choices} />
        </Form>
      ) : (
        <>
          {!stopped && <p>{`${ui.notLet(text.toStop)} ${ui.takesScope("consent:revoke")}`}</p>}
          <CloseButton onClose={onClose} />
        </>
      )}
    </Dialog>
  );
}
