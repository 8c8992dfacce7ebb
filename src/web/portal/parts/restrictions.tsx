import type { ComponentChildren, JSX } from "preact";
import { useId, useState } from "preact/hooks";
import { type Restriction, RestrictionKind } from "../../../../gen/consentd/v1/restriction_pb.ts";
import { useLoad } from "../../common/load.ts";
import { useAfterWrite } from "../../common/writes.ts";
import { toMs } from "../api.ts";
import { describeBlock, describeLimits, describeRecipients } from "../descriptions.ts";
import { useWords } from "../language.ts";
import type { Names } from "../names.ts";
import { findRestricted, loadRestrictions, RestrictionsContext, useRestrictions } from "../restrictions.ts";
import { Confirm } from "./confirm.tsx";
import { Show } from "./page.tsx";
import { liftOptOut, type OptOutProps } from "./stop.tsx";

/** Loads the restrictions that hold, and again after each change, since a renewal can outrank an opt-out. */
export function WithRestrictions({ children }: { children: ComponentChildren }): JSX.Element {
  const loading = useLoad(loadRestrictions, []);
  useAfterWrite(loading.reload);
  return <RestrictionsContext.Provider value={loading}>{children}</RestrictionsContext.Provider>;
}

/** Says so if the consent that the person has just given or renewed is held back. */
export function HeldBack({ consentId }: { consentId: string }): JSX.Element | null {
  const text = useWords().stop;
  const restricted = findRestricted(useRestrictions().value, consentId);
  if (!restricted) return null;
  return (
    <p class="notice warning" role="status">
      {restricted.partly ? text.heldBackPartly : text.heldBack}
    </p>
  );
}

function Limits({ restriction, names }: { restriction: Restriction; names: Names }): JSX.Element {
  const lines = describeLimits(restriction, names, useWords()).map((line) => <p key={line}>{line}</p>);
  return <>{lines}</>;
}

function RestrictionCard({ restriction, names, onChange }: OptOutProps & { restriction: Restriction }): JSX.Element {
  const words = useWords();
  const text = words.stop;
  const id = useId();
  const [asking, setAsking] = useState(false);
  const isOptOut = restriction.kind === RestrictionKind.OPT_OUT;
  const who = describeRecipients(restriction, names, words);
  const since = words.date(toMs(restriction.createTime));
  return (
    <article class="card item">
      <h3 id={id}>{who}</h3>
      <p class="badge danger">{isOptOut ? text.stoppedOn(since) : text.blockedOn(since)}</p>
      {!isOptOut && <p>{describeBlock(restriction, words)}</p>}
      <Limits {...{ restriction, names }} />
      <p class="muted">{isOptOut ? text.optOut : text.block}</p>
      {isOptOut && (
        <div class="actions compact">
          <button type="button" aria-describedby={id} onClick={() => setAsking(true)}>
            {text.lift}
          </button>
        </div>
      )}
      {asking && (
        <Confirm
          title={text.liftTitle}
          confirm={text.liftConfirm}
          onConfirm={async () => onChange(await liftOptOut(restriction))}
          onClose={() => setAsking(false)}
        >
          <div class="item">
            <h3>{who}</h3>
            <Limits {...{ restriction, names }} />
          </div>
          <p>{text.liftText}</p>
        </Confirm>
      )}
    </article>
  );
}

/** The restrictions that hold. With `consentId`, only those that hold that consent back. */
export function RestrictionList({ consentId, ...props }: OptOutProps & { consentId?: string }): JSX.Element {
  const text = useWords().stop;
  return (
    <Show from={useRestrictions()}>
      {(all) => {
        const restricted = consentId ? findRestricted(all, consentId) : undefined;
        const shown = all.restrictions.filter(({ id }) => !consentId || restricted?.restrictionIds.includes(id));
        if (shown.length === 0) return null;
        return (
          <section class="stack">
            <h2>{text.listTitle}</h2>
            {shown.map((restriction) => (
              <RestrictionCard key={restriction.id} restriction={restriction} {...props} />
            ))}
          </section>
        );
      }}
    </Show>
  );
}
