import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { Consent } from "../../../../gen/consentd/v1/consent_pb.ts";
import { useLoad } from "../../common/load.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { Cancel, type Closable, CloseButton, Dialog } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Facts, Show } from "../ui/page.tsx";
import { PermissionList } from "../ui/permissions.tsx";
import { useWords } from "../words.ts";
import { useAnnounceConsent } from "./held-back.ts";
import { mergePermissions } from "./permissions.ts";
import { ProvenanceFields, provenanceIn } from "./provenance.tsx";

export interface ConsentDialogProps extends Closable {
  consent: Consent;
  /** For a page that is about more than one person. */
  whose?: string;
}

function Terms({ consent, whose }: Omit<ConsentDialogProps, "onClose">): JSX.Element {
  const { names, dates } = useDesk();
  const text = useWords().people.terms;
  const facts = {
    [text.person]: whose,
    [text.recipients]: names.recipients(consent),
    [text.covers]: <PermissionList permissions={mergePermissions(consent.permissions)} />,
    [text.lastDay]: dates.lastDay(consent.expireTime),
  };
  return (
    <div class="notice">
      <Facts of={facts} />
    </div>
  );
}

export function RenewDialog({ consent, whose, onClose }: ConsentDialogProps): JSX.Element {
  const { dates } = useDesk();
  const text = useWords().people.renew;
  const announceConsent = useAnnounceConsent();
  async function renew(entered: Entered): Promise<void> {
    const { consent: renewed, restrictionIds } = await consentApi.renewConsent({
      id: consent.id,
      etag: consent.etag,
      requestId: entered.requestId,
      expireTime: dates.read("expire_time", entered.text("expire_time"), "end"),
      ...provenanceIn(entered, "", dates, { asked: consent.givenTime }),
    });
    announceConsent(entered, text.done(dates.lastDay(renewed?.expireTime)), restrictionIds);
    onClose();
  }
  return (
    <Dialog title={text.title} onClose={onClose}>
      <Terms consent={consent} whose={whose} />
      <Form submit={text.submit} onSubmit={renew} aside={<Cancel onClose={onClose} />}>
        <ProvenanceFields prefix="" />
        <div class="columns">
          <Input name="expire_time" label={text.lastDay} type="date" hint={text.lastDayHint} />
        </div>
      </Form>
    </Dialog>
  );
}

function Remaining({ ids, onClose }: Closable & { ids: string[] }): JSX.Element {
  const text = useWords().people.withdraw;
  const shown = ids.slice(0, 5);
  const others = useLoad((signal) => Promise.all(shown.map((id) => consentApi.getConsent({ id }, { signal }))), []);
  return (
    <>
      <p class="notice warning" role="alert">
        {text.remaining(ids.length)}
      </p>
      <Show from={others}>
        {(all) => all.map(({ consent }) => consent && <Terms key={consent.id} consent={consent} />)}
      </Show>
      {ids.length > shown.length && <p class="muted">{text.rest}</p>}
      <CloseButton onClose={onClose} />
    </>
  );
}

export function WithdrawDialog({ consent, onClose }: ConsentDialogProps): JSX.Element {
  const text = useWords().people.withdraw;
  const [remaining, setRemaining] = useState<string[]>();
  // No etag: a withdrawal stands, whatever has happened to the consent meanwhile.
  async function withdraw(entered: Entered): Promise<void> {
    const { remainingConsentIds } = await consentApi.revokeConsent({ id: consent.id, reason: entered.text("reason") });
    entered.announce(text.done);
    if (remainingConsentIds.length > 0) setRemaining(remainingConsentIds);
    else onClose();
  }
  return (
    <Dialog title={remaining ? text.remainingTitle : text.title} onClose={onClose}>
      {remaining ? (
        <Remaining ids={remaining} onClose={onClose} />
      ) : (
        <Form submit={text.submit} danger onSubmit={withdraw} aside={<Cancel onClose={onClose} />}>
          <Terms consent={consent} />
          <p>{text.effect}</p>
          <Input name="reason" label={text.reason} hint={text.reasonHint} />
        </Form>
      )}
    </Dialog>
  );
}

export function InvalidateDialog({ consent, onClose }: ConsentDialogProps): JSX.Element {
  const text = useWords().people.invalidate;
  async function invalidate(entered: Entered): Promise<void> {
    const { requestId, announce } = entered;
    await consentApi.invalidateConsent({
      id: consent.id,
      etag: consent.etag,
      reason: entered.text("reason"),
      requestId,
    });
    announce(text.done);
    onClose();
  }
  return (
    <Dialog title={text.title} onClose={onClose}>
      <Form submit={text.submit} danger onSubmit={invalidate} aside={<Cancel onClose={onClose} />}>
        <Terms consent={consent} />
        <p>{text.effect}</p>
        <Input name="reason" label={text.reason} required />
      </Form>
    </Dialog>
  );
}
