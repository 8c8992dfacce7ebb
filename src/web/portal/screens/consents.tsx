import type { JSX } from "preact";
import type { Consent } from "../../../../gen/consentd/v1/consent_pb.ts";
import { useLoad } from "../../common/load.ts";
import { loadConsents, loadGlossary } from "../api.ts";
import { isLive } from "../consent-state.ts";
import { useWords } from "../language.ts";
import { createNames } from "../names.ts";
import { ConsentCard } from "../parts/consent-card.tsx";
import { Outcome, useChanges } from "../parts/consent-changes.tsx";
import { Deletions } from "../parts/deletions.tsx";
import { Show, Title } from "../parts/page.tsx";
import { Readers } from "../parts/readers.tsx";
import { RestrictionList, WithRestrictions } from "../parts/restrictions.tsx";
import { RightsRequests } from "../parts/rights-requests.tsx";
import { OptOutOutcome, useLastOptOut } from "../parts/stop.tsx";

async function load() {
  const [loaded, glossary] = await Promise.all([loadConsents(), loadGlossary()]);
  return { loaded, glossary };
}

export function ConsentsScreen({ me }: { me: string }): JSX.Element {
  const words = useWords();
  const text = words.consents;
  const changes = useChanges();
  const [optOut, onChange] = useLastOptOut();
  return (
    <WithRestrictions>
      <Title>{text.title}</Title>
      <p class="muted">{text.intro}</p>
      <Show from={useLoad(load, [])}>
        {({ loaded, glossary }) => {
          const names = createNames(glossary, words);
          const all = loaded.map(changes.current);
          const card = (consent: Consent): JSX.Element => (
            <ConsentCard key={consent.id} {...{ consent, names, me }} onChange={changes.onChange} />
          );
          const past = all.filter((consent) => !isLive(consent));
          return (
            <>
              {optOut && <OptOutOutcome {...{ optOut, names, onChange }} />}
              {changes.last && !optOut && <Outcome {...{ changes, names, me }} last={changes.last} />}
              <RestrictionList {...{ names, onChange }} />
              <section class="stack">
                <h2>{text.present}</h2>
                {past.length < all.length ? (
                  all.filter(isLive).map(card)
                ) : (
                  <p class="empty">{all.length > 0 ? text.nonePresent : text.empty}</p>
                )}
              </section>
              <Readers
                {...{ names, onChange }}
                live={all.filter((consent) => isLive(consent) && consent.subjectId === me)}
              />
              <RightsRequests />
              <Deletions names={names} />
              {past.length > 0 && (
                <section class="stack">
                  <h2>{text.past}</h2>
                  {past.map(card)}
                </section>
              )}
            </>
          );
        }}
      </Show>
    </WithRestrictions>
  );
}
