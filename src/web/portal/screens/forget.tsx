import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { type EraseIndividualResponse, KeptReason } from "../../../../gen/consentd/v1/subject_rights_pb.ts";
import { useAction, useLoad } from "../../common/load.ts";
import { registry } from "../api.ts";
import { useWords, type Words } from "../language.ts";
import { Link } from "../navigation.tsx";
import { Icon } from "../parts/icon.tsx";
import { Notice, Problem, Show, Title } from "../parts/page.tsx";

const reasons: Partial<Record<KeptReason, keyof Words["forget"]["reasons"]>> = {
  [KeptReason.LEDGER]: "ledger",
  [KeptReason.HISTORY]: "history",
  [KeptReason.RETAINED]: "retained",
  [KeptReason.RETAINED_AS_DELEGATE]: "delegate",
  [KeptReason.UNANSWERED_REQUESTS]: "requests",
  [KeptReason.IMPORT_MARKS]: "imports",
};

function List({ title, items }: { title: string; items: string[] }): JSX.Element {
  return (
    <section class="card item">
      <h2>{title}</h2>
      <ul class="bullets">
        {items.map((item) => (
          <li key={item}>{item}</li>
        ))}
      </ul>
    </section>
  );
}

function Kept({ report }: { report: EraseIndividualResponse }): JSX.Element {
  const text = useWords().forget;
  return <List title={text.kept} items={report.kept.map(({ reason }) => text.reasons[reasons[reason] ?? "other"])} />;
}

export function ForgetScreen({ onErased }: { onErased(report: EraseIndividualResponse): void }): JSX.Element {
  const text = useWords().forget;
  const action = useAction();
  const [understood, setUnderstood] = useState(false);
  const [reminded, setReminded] = useState(false);
  function erase(): void {
    setReminded(!understood);
    if (understood) action.run(async () => onErased(await registry.eraseIndividual({})));
  }
  return (
    <>
      <Title>{text.title}</Title>
      <Show from={useLoad(() => registry.eraseIndividual({ validateOnly: true }), [])}>
        {(plan) => {
          const removed = plan.removedConsentIds.length;
          return (
            <>
              <p class="notice warning">{text.warning}</p>
              <List title={text.erased} items={[...text.erasedItems, ...(removed ? [text.removed(removed)] : [])]} />
              <Kept report={plan} />
              <p>{text.ends}</p>
              <label class="choice">
                <input type="checkbox" checked={understood} onChange={() => setUnderstood(!understood)} />
                <span>{text.understand}</span>
              </label>
              {reminded && !understood && <Notice tone="warning">{text.tickFirst}</Notice>}
              <Problem of={action} />
              <button type="button" class="danger" aria-disabled={action.busy} onClick={erase}>
                {text.confirm}
              </button>
              <Link to="/portal/data" class="button">
                {text.copyFirst}
              </Link>
            </>
          );
        }}
      </Show>
    </>
  );
}

export function ErasedScreen({ report }: { report: EraseIndividualResponse }): JSX.Element {
  const text = useWords().forget;
  return (
    <>
      <div class="outcome stack">
        <Icon name="yes" />
        <Title>{text.doneTitle}</Title>
        <p>{text.doneText}</p>
      </div>
      <Kept report={report} />
    </>
  );
}
