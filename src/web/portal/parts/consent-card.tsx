import type { JSX } from "preact";
import { useId, useState } from "preact/hooks";
import type { Consent } from "../../../../gen/consentd/v1/consent_pb.ts";
import { consents } from "../api.ts";
import { describeState, isDue, isLive } from "../consent-state.ts";
import { useWords } from "../language.ts";
import { Link } from "../navigation.tsx";
import { findRestricted, useRestrictions } from "../restrictions.ts";
import { describeWard } from "../wards.ts";
import { Confirm } from "./confirm.tsx";
import type { ConsentProps } from "./consent-props.ts";
import { Renew } from "./renew.tsx";

type DialogProps = ConsentProps & { onClose(): void };

/** Says whom a consent is for, if that is not the person who is signed in. */
function Ward({ consent, me }: Pick<ConsentProps, "consent" | "me">): JSX.Element | null {
  const words = useWords();
  if (consent.subjectId === me) return null;
  return (
    <p>
      <strong dir="auto">{describeWard(consent, words)}</strong>
    </p>
  );
}

function Withdraw({ consent, names, me, onChange, onClose }: DialogProps): JSX.Element {
  const text = useWords().withdraw;
  async function withdraw(): Promise<void> {
    // No etag: whatever has changed meanwhile, a withdrawal must go through.
    const reply = await consents.revokeConsent({ id: consent.id });
    onChange({ kind: "withdraw", consent: reply.consent as Consent, remainingIds: reply.remainingConsentIds });
  }
  return (
    <Confirm title={text.title} confirm={text.confirm} onConfirm={withdraw} onClose={onClose}>
      <Ward {...{ consent, me }} />
      <p>{text.text(names.recipients(consent))}</p>
      <p class="muted">{text.kept}</p>
    </Confirm>
  );
}

/** Renew and Withdraw, where they apply. `about` is the id of the heading that tells one card's from another's. */
export function ConsentButtons({ about, ...props }: ConsentProps & { about?: string }): JSX.Element {
  const words = useWords();
  const { consent, me } = props;
  const [asking, setAsking] = useState(false);
  return (
    <>
      {isDue(consent) && consent.subjectId === me && <Renew {...props} about={about} />}
      {isLive(consent) && (
        <button type="button" class="danger" aria-describedby={about} onClick={() => setAsking(true)}>
          {words.withdraw.action}
        </button>
      )}
      {asking && <Withdraw {...props} onClose={() => setAsking(false)} />}
    </>
  );
}

export function ConsentStatus({ consent, me }: Pick<ConsentProps, "consent" | "me">): JSX.Element {
  const words = useWords();
  const [state, tone = ""] = describeState(consent, words);
  const restrictions = useRestrictions().value;
  const restricted = isLive(consent) ? findRestricted(restrictions, consent.id) : undefined;
  // Green says that it gives access, so it waits until nothing is known to hold the consent back.
  const isClear = restrictions && !restricted;
  return (
    <>
      <Ward {...{ consent, me }} />
      <p class="row">
        {restricted?.partly === true && <span class="badge warning">{words.stop.badgePartly}</span>}
        {restricted?.partly === false && <span class="badge danger">{words.stop.badge}</span>}
        <span class={`badge ${isClear ? tone : ""}`}>{state}</span>
      </p>
    </>
  );
}

export function ConsentCard(props: ConsentProps): JSX.Element {
  const { consent, names } = props;
  const id = useId();
  const { what, why } = names.summary(consent.permissions);
  return (
    <article class="card item">
      <h3 id={id}>{names.recipients(consent)}</h3>
      <ConsentStatus {...props} />
      <p>{what}</p>
      <p class="muted">{why}</p>
      <div class="actions compact">
        <Link to={`/portal?consent=${consent.id}`} class="quiet" aria-describedby={id}>
          {useWords().consents.details}
        </Link>
        <ConsentButtons {...props} about={id} />
      </div>
    </article>
  );
}
