import type { JSX } from "preact";
import { Operation } from "../../../../gen/consentd/v1/access_pb.ts";
import { type Consent, ConsentState } from "../../../../gen/consentd/v1/consent_pb.ts";
import { download } from "../../common/download.ts";
import { useAction, useLoad } from "../../common/load.ts";
import { consents, loadGlossary, type Pinned, pinnedBy, toMs } from "../api.ts";
import { useWords } from "../language.ts";
import { createNames, joinPermissions, type Names } from "../names.ts";
import { Link } from "../navigation.tsx";
import { ConsentButtons, ConsentStatus } from "../parts/consent-card.tsx";
import { Outcome, useChanges } from "../parts/consent-changes.tsx";
import { Icon } from "../parts/icon.tsx";
import { Leave, Problem, Show, Title } from "../parts/page.tsx";
import { RestrictionList, WithRestrictions } from "../parts/restrictions.tsx";
import { OptOutOutcome, useLastOptOut } from "../parts/stop.tsx";
import { AgreementTerms, Statement, Term } from "../parts/terms.tsx";

async function load(id: string, redirectUri: string) {
  const [reply, glossary] = await Promise.all([consents.getConsent({ id, redirectUri }), loadGlossary()]);
  const next = reply.redirectUriRegistered ? redirectUri : undefined;
  return { loaded: reply.consent as Consent, glossary, next, pinned: await pinnedBy(reply.consent) };
}

function Terms({ consent, names, pinned }: { consent: Consent; names: Names; pinned: Pinned }): JSX.Element {
  const { terms, consents: text, date } = useWords();
  return (
    <div class="card stack">
      {joinPermissions(consent.permissions).map(({ resourceType, operation, grantedMask, purposes }, i) => (
        <div class="stack" key={i}>
          <Term title={operation === Operation.PROVIDE ? terms.provides : terms.sees}>
            <p>{names.fields(resourceType, grantedMask?.paths)}</p>
          </Term>
          {purposes.length > 0 && (
            <Term title={terms.why}>
              <p>{purposes.map(names.purpose).join(" · ")}</p>
            </Term>
          )}
        </div>
      ))}
      <AgreementTerms pinned={pinned} />
      {consent.usageStatement && <Statement text={consent.usageStatement} />}
      <Term title={text.given}>
        <p>{date(toMs(consent.givenTime))}</p>
      </Term>
    </div>
  );
}

function Receipt({ id }: { id: string }): JSX.Element {
  const text = useWords().consents;
  const action = useAction();
  async function save(): Promise<void> {
    const { jws, document } = await consents.getConsentReceipt({ id });
    const content = JSON.stringify({ receipt: JSON.parse(document), jws }, null, 2);
    download(`${text.receiptFile}.json`, "application/json", content);
  }
  return (
    <>
      <button type="button" aria-disabled={action.busy} onClick={() => action.run(save)}>
        {text.receipt}
      </button>
      <Problem of={action} />
    </>
  );
}

export function ConsentScreen({ id, redirectUri, me }: { id: string; redirectUri: string; me: string }): JSX.Element {
  const words = useWords();
  const changes = useChanges();
  const { last } = changes;
  const [optOut, onChange] = useLastOptOut();
  return (
    <Show from={useLoad(() => load(id, redirectUri), [id, redirectUri])} byAddress>
      {({ loaded, glossary, next, pinned }) => {
        const names = createNames(glossary, words);
        const consent = changes.current(loaded);
        // A warning must be read before the person is sent away.
        const isShutOut = !changes.allowed || changes.allowed.value?.organizations.length === 0;
        const leaveTo = last?.kind === "withdraw" && last.remainingIds.length === 0 && isShutOut && next;
        return (
          <WithRestrictions>
            <Link to="/portal/consents" class="quiet back">
              <Icon name="back" />
              {words.consents.back}
            </Link>
            <div class="item">
              <Title>{names.recipients(consent)}</Title>
              <ConsentStatus consent={consent} me={me} />
              {consent.delegate && consent.subjectId === me && <p class="muted">{words.consents.byDelegate}</p>}
            </div>
            {optOut && <OptOutOutcome {...{ optOut, names, onChange }} />}
            {last && !optOut && <Outcome {...{ changes, last, names, me }} />}
            {leaveTo && <Leave to={leaveTo} />}
            {next && !leaveTo && (last || consent.state !== ConsentState.ACTIVE) && (
              <a href={next} class="button primary">
                {words.continueTo(names.recipients(consent))}
              </a>
            )}
            <RestrictionList {...{ names, onChange }} consentId={id} />
            <Terms {...{ consent, names, pinned }} />
            <ConsentButtons {...{ consent, names, me }} onChange={changes.onChange} />
            <Receipt id={id} />
          </WithRestrictions>
        );
      }}
    </Show>
  );
}
