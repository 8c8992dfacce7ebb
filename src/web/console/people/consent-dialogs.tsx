import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { Consent } from "../../../../gen/consentd/v1/consent_pb.ts";
import { useLoad } from "../../common/load.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { Cancel, type Closable, Dialog } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Facts, Show } from "../ui/page.tsx";
import { PermissionList } from "../ui/permissions.tsx";
import { ProvenanceFields, provenanceIn } from "./provenance.tsx";

export interface ConsentDialogProps extends Closable {
  consent: Consent;
  /** For a page that is about more than one person. */
  whose?: string;
}

function Terms({ consent, whose }: Omit<ConsentDialogProps, "onClose">): JSX.Element {
  const { names, dates } = useDesk();
  const facts = {
    Person: whose,
    Recipients: names.recipients(consent),
    Covers: <PermissionList permissions={consent.permissions} />,
    "Last day": dates.lastDay(consent.expireTime),
  };
  return (
    <div class="notice">
      <Facts of={facts} />
    </div>
  );
}

export function RenewDialog({ consent, whose, onClose }: ConsentDialogProps): JSX.Element {
  const { dates } = useDesk();
  async function renew(entered: Entered): Promise<void> {
    const { consent: renewed } = await consentApi.renewConsent({
      id: consent.id,
      etag: consent.etag,
      requestId: entered.requestId,
      expireTime: dates.read("expire_time", entered.text("expire_time"), "end"),
      ...provenanceIn(entered, "", dates, consent.givenTime),
    });
    entered.announce(`The consent is renewed until ${dates.lastDay(renewed?.expireTime)}.`);
    onClose();
  }
  return (
    <Dialog title="Renew this consent" onClose={onClose}>
      <Terms consent={consent} whose={whose} />
      <Form submit="Renew" onSubmit={renew} aside={<Cancel onClose={onClose} />}>
        <ProvenanceFields prefix="" />
        <div class="columns">
          <Input
            name="expire_time"
            label="New last day"
            type="date"
            hint="If empty, it runs for a year, or as long as its agreement allows."
          />
        </div>
      </Form>
    </Dialog>
  );
}

const focus = (element: HTMLElement | null): void => element?.focus();

function Remaining({ ids, onClose }: Closable & { ids: string[] }): JSX.Element {
  const shown = ids.slice(0, 5);
  const others = useLoad((signal) => Promise.all(shown.map((id) => consentApi.getConsent({ id }, { signal }))), []);
  return (
    <>
      <p class="notice warning" role="alert">
        It is withdrawn, but{" "}
        {ids.length === 1 ? "another consent still lets" : `${ids.length} other consents still let`} the same recipients
        in. Ask whether to withdraw {ids.length === 1 ? "that" : "those"} too.
      </p>
      <Show from={others}>
        {(all) => all.map(({ consent }) => consent && <Terms key={consent.id} consent={consent} />)}
      </Show>
      {ids.length > shown.length && <p class="muted">The rest are on the person's page.</p>}
      <div>
        <button type="button" ref={focus} onClick={onClose}>
          Close
        </button>
      </div>
    </>
  );
}

export function WithdrawDialog({ consent, onClose }: ConsentDialogProps): JSX.Element {
  const [remaining, setRemaining] = useState<string[]>();
  // No etag: a withdrawal stands, whatever has happened to the consent meanwhile.
  async function withdraw({ text, announce }: Entered): Promise<void> {
    const { remainingConsentIds } = await consentApi.revokeConsent({ id: consent.id, reason: text("reason") });
    announce("The consent is withdrawn.");
    if (remainingConsentIds.length > 0) setRemaining(remainingConsentIds);
    else onClose();
  }
  return (
    <Dialog title={remaining ? "Access has not fully ended" : "Withdraw this consent"} onClose={onClose}>
      {remaining ? (
        <Remaining ids={remaining} onClose={onClose} />
      ) : (
        <Form submit="Withdraw" danger onSubmit={withdraw} aside={<Cancel onClose={onClose} />}>
          <Terms consent={consent} />
          <p>Access under it ends at once. To undo this, the person must give a new consent.</p>
          <Input name="reason" label="Reason" hint="Optional. Nobody has to give one." />
        </Form>
      )}
    </Dialog>
  );
}

export function InvalidateDialog({ consent, onClose }: ConsentDialogProps): JSX.Element {
  async function invalidate({ text, requestId, announce }: Entered): Promise<void> {
    await consentApi.invalidateConsent({ id: consent.id, etag: consent.etag, reason: text("reason"), requestId });
    announce("It is marked as recorded in error.");
    onClose();
  }
  return (
    <Dialog title="Mark as recorded in error" onClose={onClose}>
      <Form submit="Mark as an error" danger onSubmit={invalidate} aside={<Cancel onClose={onClose} />}>
        <Terms consent={consent} />
        <p>This is for a mistake, such as the wrong person, and not for a change of mind. It cannot be undone.</p>
        <Input name="reason" label="What the mistake was" required />
      </Form>
    </Dialog>
  );
}
