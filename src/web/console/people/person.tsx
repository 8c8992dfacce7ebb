import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { useLoad } from "../../common/load.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { address, Link } from "../router.tsx";
import { useDialog } from "../ui/dialog.tsx";
import { Facts, Needs, Page, Section, Show } from "../ui/page.tsx";
import { Growing } from "../ui/paging.tsx";
import { useWatch } from "../watch.ts";
import { shortId, useWords } from "../words.ts";
import { ConsentCard } from "./consent-card.tsx";
import { DelegationsSection } from "./delegations.tsx";
import { ErasureHoldsSection } from "./erasure-holds.tsx";
import { findHeldBack } from "./held-back.ts";
import { AnswerDialog, RequestCard } from "./requests.tsx";
import { RestrictionsSection } from "./restrictions.tsx";
import { SignInLinkDialog } from "./sign-in-link.tsx";
import { formatName, PersonLink, usePerson } from "./who.tsx";

function Affairs({ id }: { id: string }): JSX.Element {
  const { people, merge } = useWords();
  const text = people.person;
  // The lists would only be empty for an id that nobody has.
  const exists = useLoad((signal) => consentApi.getConsentSummary({ subject: id }, { signal }), [id]);
  const [version, setVersion] = useState(0);
  const refresh = (): void => setVersion((last) => last + 1);
  const { dialog, open, close } = useDialog();
  // The id of a duplicate leads to the one that stayed.
  const survivorId = exists.value?.summary?.subjectId ?? id;
  useWatch({
    onStart: refresh,
    onEvents: (events) => events.some(({ subjectId }) => subjectId === survivorId) && refresh(),
  });
  function done(): void {
    close();
    refresh();
  }

  return (
    <Show from={exists}>
      {() => (
        <>
          {survivorId !== id.toLowerCase() && (
            <p class="notice warning">
              {merge.mergedInto} <PersonLink id={survivorId} />
            </p>
          )}
          <RestrictionsSection id={id} version={version} onChange={refresh} />
          <Section title={text.consents}>
            <Growing
              version={version}
              load={async (pageToken, signal) => {
                const page = await consentApi.listConsents(
                  { subject: id, checkRenewable: true, checkRestricted: true, pageToken },
                  { signal },
                );
                const cards = page.consents.map((consent) => ({
                  consent,
                  renewable: page.renewableIds.includes(consent.id),
                  heldBack: findHeldBack(page, consent.id),
                }));
                return [cards, page.nextPageToken];
              }}
              empty={text.noConsents}
            >
              {(cards) => (
                <ul class="plain stack">
                  {cards.map(({ consent, renewable, heldBack }) => (
                    <ConsentCard
                      key={consent.id}
                      consent={consent}
                      renewable={renewable}
                      heldBack={heldBack}
                      onOpen={(Opened) => open(<Opened consent={consent} onClose={done} />)}
                    />
                  ))}
                </ul>
              )}
            </Growing>
          </Section>
          <Section title={text.requests}>
            <Growing
              version={version}
              load={async (pageToken, signal) => {
                const page = await consentApi.listConsentRequests({ subject: id, pageToken }, { signal });
                return [page.consentRequests, page.nextPageToken];
              }}
              empty={text.noRequests}
            >
              {(requests) => (
                <ul class="plain stack">
                  {requests.map((request) => (
                    <RequestCard
                      key={request.id}
                      request={request}
                      onAnswer={() => open(<AnswerDialog request={request} onClose={done} />)}
                    />
                  ))}
                </ul>
              )}
            </Growing>
          </Section>
          <DelegationsSection id={id} version={version} onChange={refresh} />
          {dialog}
        </>
      )}
    </Show>
  );
}

export function PersonPage({ id }: { id: string }): JSX.Element {
  const { can, memory, client } = useDesk();
  const { people, merge } = useWords();
  const { person: text, record } = people;
  const person = usePerson(id);
  const { dialog, open, close } = useDialog();
  const name = formatName(person.value);
  const identifiers = person.value?.identifier.map(({ system, value }) => `${system}|${value}`).join(", ");
  const isHidden = !name && !(client?.hasLegalBasis && can("registry:read"));
  const actions = (
    <>
      {can("signin:issue") && (
        <button type="button" onClick={() => open(<SignInLinkDialog id={id} onClose={close} />)}>
          {text.issueLink}
        </button>
      )}
      {can("consent:create") && (
        <Link class="button primary" to={address(`/people/${id}/record`)}>
          {record.title}
        </Link>
      )}
    </>
  );
  return (
    <Page
      title={text.title}
      heading={name || text.unnamed(shortId(id))}
      back={[address("/people"), text.back]}
      actions={actions}
    >
      <Show from={person}>
        {(found) => (
          <div class="card head">
            <Facts
              of={{
                [text.identifier]: identifiers || memory.identifiers.get(id),
                [text.birthDate]: found?.birthDate,
                [text.name]: isHidden && <span class="muted">{text.hidden}</span>,
                [text.id]: <code>{id}</code>,
              }}
            />
            <div class="links">
              {can("audit:read") && <Link to={address("/log", { person: id })}>{text.whoSaw}</Link>}
              {can("access:check") && <Link to={address("/explain", { person: id })}>{text.explain}</Link>}
              {can("registry:write") && <Link to={address(`/people/${id}/merge`)}>{merge.title}</Link>}
            </div>
          </div>
        )}
      </Show>
      <Needs scope="consent:read" to={text.toSeeConsents}>
        <Affairs id={id} />
      </Needs>
      {can("registry:write") && <ErasureHoldsSection id={id} />}
      {dialog}
    </Page>
  );
}
