import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { Consent } from "../../../../gen/consentd/v1/consent_pb.ts";
import { type Allowed, loadAllowed } from "../../common/allowed.tsx";
import { type Loading, useLoad } from "../../common/load.ts";
import { consents } from "../api.ts";
import { useWords } from "../language.ts";
import { StillAllowed } from "./allowed.tsx";
import { ConsentCard } from "./consent-card.tsx";
import type { Changed, ConsentProps } from "./consent-props.ts";
import { Show } from "./page.tsx";
import { HeldBack } from "./restrictions.tsx";

export interface Changes {
  last: Changed | undefined;
  /** What the recipients of the withdrawn consent can read now. Undefined if nothing was withdrawn from anyone. */
  allowed: Loading<Allowed> | undefined;
  onChange(changed: Changed): void;
  /** Withdraws one of the consents that the last withdrawal left. The warning stays about the first recipient. */
  onFollowUp(changed: Changed): void;
  /** A consent as the person's changes have left it. */
  current(consent: Consent): Consent;
}

export function useChanges(): Changes {
  const [last, setLast] = useState<Changed>();
  const [changedById, setChangedById] = useState<Record<string, Consent>>({});
  const [withdrawn, setWithdrawn] = useState<Consent>();
  const allowed = useLoad(async () => withdrawn && loadAllowed(consents, withdrawn), [last]);
  function remember(changed: Changed): void {
    setLast(changed);
    setChangedById((all) => ({ ...all, [changed.consent.id]: changed.consent }));
  }
  function onChange(changed: Changed): void {
    const { organizationIds, organizationTypes } = changed.consent;
    const hasRecipients = organizationIds.length + organizationTypes.length > 0;
    setWithdrawn(changed.kind === "withdraw" && hasRecipients ? changed.consent : undefined);
    remember(changed);
  }
  function onFollowUp(changed: Changed): void {
    const gone = changed.kind === "withdraw" ? changed.consent.id : "";
    remember({ ...changed, remainingIds: last?.remainingIds.filter((id) => id !== gone) ?? [] });
  }
  return {
    last,
    allowed: withdrawn && (allowed as Loading<Allowed>),
    onChange,
    onFollowUp,
    current: (consent) => changedById[consent.id] ?? consent,
  };
}

type OutcomeProps = Pick<ConsentProps, "names" | "me"> & { changes: Changes; last: Changed };

/** What a withdrawal or a renewal did, and what its recipients can still read. */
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
      {last.kind === "renew" && <HeldBack consentId={last.consent.id} />}
      {changes.allowed && <StillAllowed from={changes.allowed} names={names} />}
      {last.remainingIds.length > 0 && (
        <section class="stack">
          <div class="item">
            <h2>{words.withdraw.othersTitle}</h2>
            <p>{words.withdraw.others}</p>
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
