import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { Consent } from "../../../../gen/consentd/v1/consent_pb.ts";
import { useLoad } from "../../common/load.ts";
import { consents } from "../api.ts";
import { useWords } from "../language.ts";
import { type Changed, ConsentCard, type ConsentProps } from "./consent-card.tsx";
import { Show } from "./page.tsx";

export interface Changes {
  last: Changed | undefined;
  onChange(changed: Changed): void;
  /** Withdraws one of the consents that the last withdrawal left. The warning stays about the first recipient. */
  onFollowUp(changed: Changed): void;
  /** A consent as the person's changes have left it. */
  current(consent: Consent): Consent;
}

export function useChanges(): Changes {
  const [last, setLast] = useState<Changed>();
  const [changedById, setChangedById] = useState<Record<string, Consent>>({});
  function onChange(changed: Changed): void {
    setLast(changed);
    setChangedById((all) => ({ ...all, [changed.consent.id]: changed.consent }));
  }
  function onFollowUp(changed: Changed): void {
    const gone = changed.kind === "withdraw" ? changed.consent.id : "";
    onChange({ ...changed, remainingIds: last?.remainingIds.filter((id) => id !== gone) ?? [] });
  }
  return { last, onChange, onFollowUp, current: (consent) => changedById[consent.id] ?? consent };
}

type OutcomeProps = Pick<ConsentProps, "names" | "me"> & { changes: Changes; last: Changed };

/** What a withdrawal or a renewal did, with a warning if the recipient is still let in. */
export function Outcome({ changes, last, names, me }: OutcomeProps): JSX.Element {
  const words = useWords();
  const box = useRef<HTMLDivElement>(null);
  const remaining = useLoad(
    () => Promise.all(last.remainingIds.map(async (id) => (await consents.getConsent({ id })).consent as Consent)),
    [last],
  );
  // The button that was pressed is gone, so the focus needs somewhere to be.
  useEffect(() => {
    box.current?.focus();
    scrollTo(0, 0);
  }, [last]);
  return (
    <div class="stack" tabIndex={-1} ref={box}>
      <p class="notice good" role="status">
        {words[last.kind].done}
      </p>
      {last.remainingIds.length > 0 && (
        <section class="notice warning stack still">
          <div class="item" role="alert">
            <h2>{words.withdraw.stillTitle}</h2>
            <p>{words.withdraw.still}</p>
          </div>
          <Show from={remaining}>
            {(others) =>
              others.map((consent) => (
                <ConsentCard key={consent.id} {...{ consent, names, me }} onChange={changes.onFollowUp} />
              ))
            }
          </Show>
        </section>
      )}
    </div>
  );
}
