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
import { shortId } from "../words.ts";
import { ConsentCard } from "./consent-card.tsx";
import { AnswerDialog, RequestCard } from "./requests.tsx";
import { SignInLinkDialog } from "./sign-in-link.tsx";
import { nameOf, usePerson } from "./who.tsx";

function Affairs({ id }: { id: string }): JSX.Element {
  // The lists would only be empty for an id that nobody has.
  const exists = useLoad((signal) => consentApi.getConsentSummary({ subject: id }, { signal }), [id]);
  const [version, setVersion] = useState(0);
  const refresh = (): void => setVersion((last) => last + 1);
  const { dialog, open, close } = useDialog();
  useWatch({ onStart: refresh, onEvents: (events) => events.some(({ subjectId }) => subjectId === id) && refresh() });
  function done(): void {
    close();
    refresh();
  }

  return (
    <Show from={exists}>
      {() => (
        <>
          <Section title="Consents">
            <Growing
              version={version}
              load={async (pageToken, signal) => {
                const page = await consentApi.listConsents({ subject: id, pageToken }, { signal });
                return [page.consents, page.nextPageToken];
              }}
              empty="This person has given no consent, and refused none."
            >
              {(consents) => (
                <ul class="plain stack">
                  {consents.map((consent) => (
                    <ConsentCard
                      key={consent.id}
                      consent={consent}
                      onOpen={(Opened) => open(<Opened consent={consent} onClose={done} />)}
                    />
                  ))}
                </ul>
              )}
            </Growing>
          </Section>
          <Section title="Requests">
            <Growing
              version={version}
              load={async (pageToken, signal) => {
                const page = await consentApi.listConsentRequests({ subject: id, pageToken }, { signal });
                return [page.consentRequests, page.nextPageToken];
              }}
              empty="No organization has asked this person for consent."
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
          {dialog}
        </>
      )}
    </Show>
  );
}

export function PersonPage({ id }: { id: string }): JSX.Element {
  const { can, memory, client } = useDesk();
  const person = usePerson(id);
  const { dialog, open, close } = useDialog();
  const name = nameOf(person.value);
  const identifiers = person.value?.identifier.map(({ system, value }) => `${system}|${value}`).join(", ");
  const isHidden = !name && !(client?.hasLegalBasis && can("registry:read"));
  const actions = (
    <>
      {can("signin:issue") && (
        <button type="button" onClick={() => open(<SignInLinkDialog id={id} onClose={close} />)}>
          Issue a sign-in link
        </button>
      )}
      {can("consent:create") && (
        <Link class="button primary" to={address(`/people/${id}/record`)}>
          Record a consent
        </Link>
      )}
    </>
  );
  return (
    <Page
      title="Person"
      heading={name || `Person ${shortId(id)}`}
      back={[address("/people"), "People"]}
      actions={actions}
    >
      <Show from={person}>
        {(found) => (
          <div class="card head">
            <Facts
              of={{
                Identifier: identifiers || memory.identifiers.get(id),
                "Date of birth": found?.birthDate,
                Name: isHidden && <span class="muted">Hidden: you have no legal basis or consent to read it</span>,
                Id: <code>{id}</code>,
              }}
            />
            <div class="links">
              {can("audit:read") && <Link to={address("/log", { person: id })}>Who saw their data</Link>}
              {can("access:check") && <Link to={address("/explain", { person: id })}>Explain a partner's access</Link>}
            </div>
          </div>
        )}
      </Show>
      <Needs scope="consent:read" to="see consents">
        <Affairs id={id} />
      </Needs>
      {dialog}
    </Page>
  );
}
