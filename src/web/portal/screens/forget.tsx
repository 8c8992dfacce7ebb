import { Code } from "@connectrpc/connect";
import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { RightsRequestKind } from "../../../../gen/consentd/v1/rights_request_pb.ts";
import { type EraseIndividualResponse, KeptReason } from "../../../../gen/consentd/v1/subject_rights_pb.ts";
import { useAction, useLoad } from "../../common/load.ts";
import { isUnconfirmed } from "../../common/writes.ts";
import { registry } from "../api.ts";
import { useWords, type Words } from "../language.ts";
import { Link, navigate } from "../navigation.tsx";
import { ErasureHolds } from "../parts/erasure-holds.tsx";
import { Icon } from "../parts/icon.tsx";
import { Notice, Problem, Show, Title } from "../parts/page.tsx";
import { Statement } from "../parts/rights-requests.tsx";

const reasons: Partial<Record<KeptReason, keyof Words["forget"]["reasons"]>> = {
  [KeptReason.LEDGER]: "ledger",
  [KeptReason.IDENTIFIER_HASHES]: "identifiers",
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

/** An erasure ends the session, so a retry of one that took effect is refused like any call after the session's end. */
async function isErasureConfirmed(subject: string): Promise<boolean> {
  try {
    const response = await fetch(`/auth/erasure?subject=${subject}`, { signal: AbortSignal.timeout(10_000) });
    return (await response.json()).confirmed === true;
  } catch {
    return false;
  }
}

async function eraseAsPlanned(plan: EraseIndividualResponse): Promise<EraseIndividualResponse> {
  try {
    return await registry.eraseIndividual({ subject: plan.subjectId });
  } catch (error) {
    if (isUnconfirmed(error) && (await isErasureConfirmed(plan.subjectId))) return plan;
    throw error;
  }
}

function Effects({ plan }: { plan: EraseIndividualResponse }): JSX.Element {
  const text = useWords().forget;
  const removed = plan.removedConsentIds.length;
  return (
    <>
      <p class="notice warning">{text.warning}</p>
      <List title={text.erased} items={[...text.erasedItems, ...(removed ? [text.removed(removed)] : [])]} />
      <Kept report={plan} />
      <p>{text.ends}</p>
    </>
  );
}

/** A hold does not keep anyone from asking, since it may end before the answer is due. */
function ErasureRequestForm({ plan }: { plan: EraseIndividualResponse }): JSX.Element {
  const text = useWords().rights;
  const action = useAction();
  const [statement, setStatement] = useState("");
  async function send(): Promise<void> {
    await registry.createRightsRequest({ rightsRequest: { kind: RightsRequestKind.ERASURE, statement } });
    navigate("/portal/data");
  }
  return (
    <>
      <p>{text.review}</p>
      {plan.erasureHolds.length > 0 && <ErasureHolds holds={plan.erasureHolds} />}
      <Effects plan={plan} />
      <Statement onInput={setStatement} />
      <Problem of={action} />
      <button type="button" class="danger" aria-disabled={action.busy} onClick={() => action.run(send)}>
        {text.send}
      </button>
    </>
  );
}

export function ForgetScreen({ onErased }: { onErased(report: EraseIndividualResponse): void }): JSX.Element {
  const text = useWords().forget;
  const action = useAction();
  const [understood, setUnderstood] = useState(false);
  const [reminded, setReminded] = useState(false);
  const preview = useLoad(() => registry.eraseIndividual({ validateOnly: true }), []);
  // A hold may have been placed since the preview.
  useEffect(() => {
    if (action.error?.code === Code.FailedPrecondition) preview.reload();
  }, [action.error]);
  function erase(plan: EraseIndividualResponse): void {
    setReminded(!understood);
    if (understood) action.run(async () => onErased(await eraseAsPlanned(plan)));
  }
  return (
    <>
      <Title>{text.title}</Title>
      <Show from={preview}>
        {(plan) => {
          if (plan.reviewRequired) return <ErasureRequestForm plan={plan} />;
          const isHeld = plan.erasureHolds.length > 0;
          if (isHeld || plan.notPermitted) {
            return (
              <>
                {isHeld ? <ErasureHolds holds={plan.erasureHolds} /> : <p class="notice warning">{text.askOffice}</p>}
                <Link to="/portal/data" class="button">
                  {text.copyFirst}
                </Link>
              </>
            );
          }
          return (
            <>
              <Effects plan={plan} />
              <label class="choice">
                <input type="checkbox" checked={understood} onChange={() => setUnderstood(!understood)} />
                <span>{text.understand}</span>
              </label>
              {reminded && !understood && <Notice tone="warning">{text.tickFirst}</Notice>}
              <Problem of={action} />
              <button type="button" class="danger" aria-disabled={action.busy} onClick={() => erase(plan)}>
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
      <p>{text.next}</p>
      {/* A new page, so that nothing of this person is left in memory. */}
      <a href="/portal" class="button">
        {text.finish}
      </a>
    </>
  );
}
