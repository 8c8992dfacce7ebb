import type { JSX } from "preact";
import type { ErasureHold } from "../../../../gen/consentd/v1/erasure_hold_pb.ts";
import { useLoad } from "../../common/load.ts";
import { registryApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { InputError } from "../problems.ts";
import { Cancel, type Closable, Dialog, useDialog } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Facts, Section, Show } from "../ui/page.tsx";
import { useWords } from "../words.ts";

function HoldFacts({ hold }: { hold: ErasureHold }): JSX.Element {
  const { dates } = useDesk();
  const text = useWords().holds;
  const facts = {
    [text.reference]: hold.reference,
    [text.placedOn]: dates.day(hold.createTime),
    [text.lastDay]: dates.lastDay(hold.expireTime),
  };
  return <Facts of={facts} />;
}

function PlaceDialog({ id, onClose }: Closable & { id: string }): JSX.Element {
  const { dates } = useDesk();
  const text = useWords().holds;
  const [referenceField, endField] = ["erasure_hold.reference", "erasure_hold.expire_time"];
  async function place(entered: Entered): Promise<void> {
    const lastDay = entered.text(endField);
    const expireTime = dates.read(endField, lastDay, "end");
    if (lastDay < dates.isoDay()) throw new InputError(endField, text.notPast);
    const erasureHold = { subject: id, reference: entered.text(referenceField), expireTime };
    await registryApi.createErasureHold({ erasureHold, requestId: entered.requestId });
    entered.announce(text.placed);
    onClose();
  }
  return (
    <Dialog title={text.place} onClose={onClose}>
      <Form submit={text.submitPlace} onSubmit={place} aside={<Cancel onClose={onClose} />}>
        <p>{text.placeEffect}</p>
        <Input name={referenceField} label={text.reference} hint={text.referenceHint} required />
        <div class="columns">
          <Input name={endField} label={text.lastDay} type="date" required />
        </div>
      </Form>
    </Dialog>
  );
}

function ReleaseDialog({ hold, onClose }: Closable & { hold: ErasureHold }): JSX.Element {
  const text = useWords().holds;
  async function release({ requestId, announce }: Entered): Promise<void> {
    await registryApi.releaseErasureHold({ id: hold.id, requestId });
    announce(text.released);
    onClose();
  }
  return (
    <Dialog title={text.submitRelease} onClose={onClose}>
      <Form submit={text.submitRelease} danger onSubmit={release} aside={<Cancel onClose={onClose} />}>
        <div class="notice">
          <HoldFacts hold={hold} />
        </div>
        <p>{text.releaseEffect}</p>
      </Form>
    </Dialog>
  );
}

/** For staff with `registry:write`. */
export function ErasureHoldsSection({ id }: { id: string }): JSX.Element {
  const text = useWords().holds;
  const holds = useLoad((signal) => registryApi.listErasureHolds({ subject: id }, { signal }), [id]);
  const { dialog, open, close } = useDialog();
  function done(): void {
    close();
    holds.reload();
  }
  const place = (
    <button type="button" onClick={() => open(<PlaceDialog id={id} onClose={done} />)}>
      {text.place}
    </button>
  );
  return (
    <Section title={text.title} actions={holds.value && place}>
      <Show from={holds}>
        {({ erasureHolds }) =>
          erasureHolds.length === 0 ? (
            <p class="muted">{text.none}</p>
          ) : (
            <ul class="plain stack">
              {erasureHolds.map((hold) => (
                <li key={hold.id} class="card head">
                  <HoldFacts hold={hold} />
                  <button type="button" onClick={() => open(<ReleaseDialog hold={hold} onClose={done} />)}>
                    {text.release}
                  </button>
                </li>
              ))}
            </ul>
          )
        }
      </Show>
      {dialog}
    </Section>
  );
}
