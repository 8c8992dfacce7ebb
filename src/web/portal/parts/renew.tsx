import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { Consent } from "../../../../gen/consentd/v1/consent_pb.ts";
import { allPages } from "../../../common/all-pages.ts";
import { serverNow } from "../../common/clock.ts";
import { useLoad } from "../../common/load.ts";
import { useAfterWrite } from "../../common/writes.ts";
import { consents, pinnedBy } from "../api.ts";
import { computeValidityMs } from "../consent-state.ts";
import { dayMs, useWords } from "../language.ts";
import { Confirm } from "./confirm.tsx";
import type { ConsentProps } from "./consent-props.ts";
import { Show } from "./page.tsx";

async function planRenewal(consent: Consent) {
  const { agreement } = await pinnedBy(consent);
  const end = serverNow() + (agreement ? agreement.validityDays * dayMs : computeValidityMs(consent));
  // Under an agreement the server counts the days, since even a second too many would overrun them.
  return { end, request: { id: consent.id, expireTime: agreement ? undefined : timestampFromMs(end) } };
}

let listing: Promise<string[]> | undefined;

/** The cards of a screen ask together, and share one call. */
function loadRenewableIds(): Promise<string[]> {
  listing ??= allPages((paging) => consents.listConsents({ ...paging, checkRenewable: true }))
    .then((pages) => pages.flatMap((page) => page.renewableIds))
    .finally(() => {
      listing = undefined;
    });
  return listing;
}

function RenewDialog({ consent, names, onChange, onClose }: ConsentProps & { onClose(): void }): JSX.Element {
  const words = useWords();
  const text = words.renew;
  const plan = useLoad(() => planRenewal(consent), [consent.id]);
  const request = plan.value?.request;
  async function renew(): Promise<void> {
    const reply = await consents.renewConsent({ ...request });
    onChange({ kind: "renew", consent: reply.consent as Consent, remainingIds: [] });
  }
  const { what, why } = names.summary(consent.permissions);
  return (
    <Confirm title={text.title} confirm={text.confirm} onConfirm={request && renew} onClose={onClose}>
      <Show from={plan}>{({ end }) => <p>{text.text(names.recipients(consent), words.lastDay(end))}</p>}</Show>
      <div class="item muted">
        <p>{what}</p>
        <p>{why}</p>
      </div>
    </Confirm>
  );
}

/** Offers to renew a consent, unless the server would refuse. */
export function Renew({ about, ...props }: ConsentProps & { about?: string }): JSX.Element | null {
  const text = useWords().renew;
  const [asking, setAsking] = useState(false);
  const renewable = useLoad(loadRenewableIds, []);
  // Withdrawing one consent can bar the renewal of another.
  useAfterWrite(renewable.reload);
  if (renewable.state === "loading") return null;
  if (renewable.value?.includes(props.consent.id) === false) return <p class="muted small">{text.notPossible}</p>;
  return (
    <>
      <button type="button" aria-describedby={about} onClick={() => setAsking(true)}>
        {text.action}
      </button>
      {asking && <RenewDialog {...props} onClose={() => setAsking(false)} />}
    </>
  );
}
