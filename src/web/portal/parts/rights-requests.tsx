import type { JSX } from "preact";
import { useId, useState } from "preact/hooks";
import {
  type RightsRequest,
  RightsRequestKind,
  RightsRequestState,
} from "../../../../gen/consentd/v1/rights_request_pb.ts";
import { useAction, useLoad } from "../../common/load.ts";
import { useAfterWrite } from "../../common/writes.ts";
import { registry, toMs } from "../api.ts";
import { describeRightsRequest } from "../descriptions.ts";
import { useWords } from "../language.ts";
import { loadRightsRequests } from "../rights-requests.ts";
import { Confirm } from "./confirm.tsx";
import { Notice, Problem, Show } from "./page.tsx";

const { PENDING, GRANTED, DECLINED } = RightsRequestState;
const tones: Record<number, string> = { [PENDING]: "warning", [GRANTED]: "good", [DECLINED]: "danger" };

function Row({ request }: { request: RightsRequest }): JSX.Element {
  const words = useWords();
  const text = words.rights;
  const action = useAction();
  const titleId = useId();
  const { id, state, reason, reference, statement } = request;
  const { title, outcome } = describeRightsRequest(request, words);
  return (
    <li class="item">
      <h3 id={titleId}>{title}</h3>
      <p class={`badge ${tones[state] ?? ""}`}>{outcome}</p>
      {reason && <p dir="auto">{text.reason(reason)}</p>}
      <p>
        {state === PENDING ? text.due(words.date(toMs(request.dueTime))) : words.date(toMs(request.closeTime))}
        {request.overdue && ` ${text.overdue}`}
      </p>
      {statement && <p class="muted small">{text.statement(statement)}</p>}
      {state === PENDING && reference && (
        <p class="notice">
          {text.keepReference} <strong>{reference}</strong>
        </p>
      )}
      <Problem of={action} />
      {state === PENDING && (
        <div class="actions">
          <button
            type="button"
            aria-describedby={titleId}
            aria-disabled={action.busy}
            onClick={() => action.run(() => registry.retractRightsRequest({ id }))}
          >
            {text.retract}
          </button>
        </div>
      )}
    </li>
  );
}

/** What the person has asked of the office, and what came of it. Nothing if they have asked nothing. */
export function RightsRequests(): JSX.Element | null {
  const text = useWords().rights;
  const id = useId();
  const shown = useLoad(loadRightsRequests, []);
  useAfterWrite(shown.reload);
  if (shown.state === "loading" || shown.value?.length === 0) return null;
  return (
    <section class="stack" aria-labelledby={id}>
      <h2 id={id}>{text.title}</h2>
      <Show from={shown}>
        {(requests) => (
          <ul class="card divided" aria-live="polite">
            {requests.map((request) => (
              <Row key={request.id} request={request} />
            ))}
          </ul>
        )}
      </Show>
    </section>
  );
}

export function Statement({ onInput }: { onInput(statement: string): void }): JSX.Element {
  return (
    <label class="item">
      {useWords().rights.why}
      {/* Some browsers send what they spell-check to a server. */}
      <textarea
        rows={3}
        maxLength={10_000}
        spellcheck={false}
        onInput={(event) => onInput(event.currentTarget.value)}
      />
    </label>
  );
}

export function ObjectButton(props: { organizationId: string; name: string; about: string }): JSX.Element {
  const { organizationId, name, about } = props;
  const text = useWords().rights;
  const [step, setStep] = useState<"asking" | "sent">();
  const [statement, setStatement] = useState("");
  useAfterWrite(() => step === "sent" && setStep(undefined));
  async function send(): Promise<void> {
    const rightsRequest = { kind: RightsRequestKind.OBJECTION, organizationId, statement };
    await registry.createRightsRequest({ rightsRequest });
    setStep("sent");
  }
  function open(): void {
    setStatement("");
    setStep("asking");
  }
  return (
    <>
      <div class="actions">
        <button type="button" aria-describedby={about} onClick={open}>
          {text.object}
        </button>
      </div>
      {step === "sent" && <Notice tone="good">{text.sent}</Notice>}
      {step === "asking" && (
        <Confirm
          title={text.objection(name)}
          confirm={text.send}
          onConfirm={send}
          onClose={() => setStep((last) => (last === "sent" ? last : undefined))}
        >
          <p>{text.review}</p>
          <Statement onInput={setStatement} />
        </Confirm>
      )}
    </>
  );
}

/** For someone who cannot sign in, since they may have been erased. */
export function ReferenceForm(): JSX.Element {
  const { rights: text, forget } = useWords();
  const action = useAction();
  const [reference, setReference] = useState("");
  const [state, setState] = useState<RightsRequestState>();
  async function lookUp(): Promise<void> {
    setState(undefined);
    const response = await fetch(`/auth/erasure-request?${new URLSearchParams({ reference })}`);
    if (!response.ok) throw new Error(response.statusText);
    const name: keyof typeof RightsRequestState = (await response.json()).state?.split("_").pop();
    setState(RightsRequestState[name] ?? RightsRequestState.UNSPECIFIED);
  }
  function submit(event: Event): void {
    event.preventDefault();
    action.run(lookUp);
  }
  return (
    <form class="card stack" autocomplete="off" onSubmit={submit}>
      <h2>{text.lookUpTitle}</h2>
      <label class="item">
        {text.reference}
        <input required spellcheck={false} onInput={(event) => setReference(event.currentTarget.value)} />
      </label>
      <button type="submit">{text.lookUp}</button>
      <Problem of={action} />
      {state !== undefined && (
        <Notice tone={state === GRANTED ? "good" : "warning"}>
          <p>{state === GRANTED ? forget.doneTitle : text.states[state]}</p>
          {state === DECLINED && <p>{text.signInForReason}</p>}
        </Notice>
      )}
    </form>
  );
}
