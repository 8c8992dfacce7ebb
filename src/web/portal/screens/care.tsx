import type { JSX } from "preact";
import { useId, useState } from "preact/hooks";
import { Relationship } from "../../../../gen/consentd/v1/consent_pb.ts";
import type { Delegation } from "../../../../gen/consentd/v1/delegation_pb.ts";
import { useLoad } from "../../common/load.ts";
import { loadGlossary, own, toMs } from "../api.ts";
import { loadCare, nameOrNumber } from "../delegations.ts";
import { useWords } from "../language.ts";
import { createNames } from "../names.ts";
import { Confirm } from "../parts/confirm.tsx";
import { ConsentCard } from "../parts/consent-card.tsx";
import { Outcome, useChanges } from "../parts/consent-changes.tsx";
import { Notice, Show, Title } from "../parts/page.tsx";
import { WithRestrictions } from "../parts/restrictions.tsx";

function DelegateCard({ delegation }: { delegation: Delegation }): JSX.Element {
  const words = useWords();
  const text = words.care;
  const heading = useId();
  const [step, setStep] = useState<"active" | "confirming" | "ended">("active");
  const { id, delegate, delegateName, relationship, expireTime } = delegation;
  const name = nameOrNumber(delegateName, delegate, words);
  if (step === "ended") return <Notice tone="good">{text.endDone(name)}</Notice>;
  async function end(): Promise<void> {
    await own.consents.endDelegation({ id });
    setStep("ended");
  }
  return (
    <article class="card item">
      <h3 id={heading} dir="auto">
        {name}
      </h3>
      <p>{text.powers}</p>
      {expireTime && <p class="muted">{words.consents.until(words.lastDay(toMs(expireTime)))}</p>}
      {/* A parent's delegation is active only while the child is a minor, who cannot end it. */}
      {relationship === Relationship.PARENT ? (
        <p class="muted">{text.untilOfAge}</p>
      ) : (
        <div class="actions compact">
          <button type="button" class="danger" aria-describedby={heading} onClick={() => setStep("confirming")}>
            {text.end}
          </button>
        </div>
      )}
      {step === "confirming" && (
        <Confirm
          title={text.endTitle(name)}
          confirm={text.endConfirm}
          onConfirm={end}
          onClose={() => setStep((last) => (last === "ended" ? last : "active"))}
        >
          <p>{text.endText}</p>
        </Confirm>
      )}
    </article>
  );
}

/** Who may decide for the person, and what a parent decided for them before they came of age. */
export function CareScreen({ me }: { me: string }): JSX.Element {
  const words = useWords();
  const text = words.care;
  const changes = useChanges();
  return (
    <WithRestrictions>
      <Title>{text.title}</Title>
      <Show from={useLoad(() => Promise.all([loadCare(me), loadGlossary()]), [me])}>
        {([{ asSubject, givenByParent }, glossary]) => {
          const names = createNames(glossary, words);
          return (
            <>
              {changes.last && <Outcome {...{ changes, names, me }} last={changes.last} />}
              {givenByParent.length > 0 && (
                <section class="stack">
                  <h2>{text.givenByParent}</h2>
                  <p>{text.keepOrWithdraw}</p>
                  {givenByParent.map(changes.current).map((consent) => (
                    <ConsentCard key={consent.id} {...{ consent, names, me }} onChange={changes.onChange} />
                  ))}
                </section>
              )}
              <section class="stack">
                <h2>{text.delegates}</h2>
                {asSubject.length === 0 && <p class="empty">{text.noDelegates}</p>}
                {asSubject.map((delegation) => (
                  <DelegateCard key={delegation.id} delegation={delegation} />
                ))}
              </section>
            </>
          );
        }}
      </Show>
    </WithRestrictions>
  );
}
