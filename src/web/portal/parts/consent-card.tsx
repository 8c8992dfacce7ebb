import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { JSX } from "preact";
import { useId, useState } from "preact/hooks";
import type { Consent } from "../../../../gen/consentd/v1/consent_pb.ts";
import { useLoad } from "../../common/load.ts";
import { consents, pinnedBy } from "../api.ts";
import { dayMs, useWords } from "../language.ts";
import type { Names } from "../names.ts";
import { Link } from "../navigation.tsx";
import { isDue, isLive, lengthOf, standingOf } from "../standing.ts";
import { Confirm } from "./confirm.tsx";
import { Show } from "./page.tsx";

export interface Changed {
  kind: "withdraw" | "renew";
  consent: Consent;
  /** After a withdrawal: the other consents that still let the same recipients in. */
  remainingIds: string[];
}

export interface ConsentProps {
  consent: Consent;
  names: Names;
  /** The signed-in subject. A consent of someone else's is one that they gave as a delegate. */
  me: string;
  onChange(changed: Changed): void;
}

type DialogProps = ConsentProps & { onClose(): void };

function Withdraw({ consent, names, onChange, onClose }: DialogProps): JSX.Element {
  const text = useWords().withdraw;
  async function withdraw(): Promise<void> {
    // No etag: whatever has changed meanwhile, a withdrawal must go through.
    const reply = await consents.revokeConsent({ id: consent.id });
    onChange({ kind: "withdraw", consent: reply.consent as Consent, remainingIds: reply.remainingConsentIds });
  }
  return (
    <Confirm title={text.title} confirm={text.confirm} onConfirm={withdraw} onClose={onClose}>
      <p>{text.text(names.recipients(consent))}</p>
      <p class="muted">{text.kept}</p>
    </Confirm>
  );
}

function Renew({ consent, names, onChange, onClose }: DialogProps): JSX.Element {
  const words = useWords();
  const text = words.renew;
  const end = useLoad(async () => {
    const { agreement } = await pinnedBy(consent);
    return Date.now() + (agreement ? agreement.validityDays * dayMs : lengthOf(consent));
  }, [consent.id]);
  async function renew(): Promise<void> {
    if (end.value === undefined) throw end.error ?? new Error("the new end has not been shown");
    // Under an agreement the server counts the days, since a phone whose clock is ahead would overrun them.
    const expireTime = consent.agreementId ? undefined : timestampFromMs(end.value);
    const reply = await consents.renewConsent({ id: consent.id, expireTime });
    onChange({ kind: "renew", consent: reply.consent as Consent, remainingIds: [] });
  }
  const { what, why } = names.summary(consent.permissions);
  return (
    <Confirm title={text.title} confirm={text.confirm} onConfirm={renew} onClose={onClose}>
      <Show from={end}>{(instant) => <p>{text.text(names.recipients(consent), words.date(instant))}</p>}</Show>
      <div class="item muted">
        <p>{what}</p>
        <p>{why}</p>
      </div>
    </Confirm>
  );
}

/** Renew and Withdraw, where they apply. `about` is the id of the heading that tells one card's from another's. */
export function ConsentButtons({ about, ...props }: ConsentProps & { about?: string }): JSX.Element {
  const words = useWords();
  const { consent, me } = props;
  const [asking, setAsking] = useState<Changed["kind"]>();
  const onClose = (): void => setAsking(undefined);
  return (
    <>
      {isDue(consent) && consent.subjectId === me && (
        <button type="button" aria-describedby={about} onClick={() => setAsking("renew")}>
          {words.renew.action}
        </button>
      )}
      {isLive(consent) && (
        <button type="button" class="danger" aria-describedby={about} onClick={() => setAsking("withdraw")}>
          {words.withdraw.action}
        </button>
      )}
      {asking === "renew" && <Renew {...props} onClose={onClose} />}
      {asking === "withdraw" && <Withdraw {...props} onClose={onClose} />}
    </>
  );
}

export function Standing({ consent, me }: Pick<ConsentProps, "consent" | "me">): JSX.Element {
  const words = useWords();
  const [standing, tone = ""] = standingOf(consent, words);
  return (
    <p class="row">
      <span class={`badge ${tone}`}>{standing}</span>
      {consent.subjectId !== me && <span class="badge">{words.consents.forAnother}</span>}
    </p>
  );
}

export function ConsentCard(props: ConsentProps): JSX.Element {
  const { consent, names } = props;
  const id = useId();
  const { what, why } = names.summary(consent.permissions);
  return (
    <article class="card item">
      <h3 id={id}>{names.recipients(consent)}</h3>
      <Standing {...props} />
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
