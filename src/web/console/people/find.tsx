import type { JSX } from "preact";
import { useRef, useState } from "preact/hooks";
import { consentApi, registryApi } from "../api.ts";
import { type Search, useDesk } from "../desk.ts";
import { InputError } from "../problems.ts";
import { address } from "../router.tsx";
import { Input } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Needs, Page, Section, Table } from "../ui/page.tsx";
import { Growing } from "../ui/paging.tsx";
import { useWords } from "../words.ts";
import { findSubjectId, formatName, mayTryReading, PersonLink, readMask } from "./who.tsx";

function Results({ search, onSettled }: { search: Search; onSettled(): void }): JSX.Element {
  const { find: text, person: labels } = useWords().people;
  return (
    <Growing
      load={async (pageToken, signal) => {
        const page = await registryApi
          .searchIndividuals({ ...search, readMask, pageToken }, { signal })
          .finally(onSettled);
        return [page.results.flatMap(({ individual }) => individual ?? []), page.nextPageToken];
      }}
      empty={text.nobody}
    >
      {(people) => (
        <Table label={text.found} columns={[labels.name, labels.birthDate, text.identifiers]}>
          {people.map((person) => (
            <tr key={person.id}>
              <td>
                <PersonLink id={person.id} name={formatName(person)} />
              </td>
              <td class="whole">{person.birthDate}</td>
              <td>
                {person.identifier.map(({ system, value }) => (
                  <p key={`${system}|${value}`}>
                    {value} <span class="muted">{system}</span>
                  </p>
                ))}
              </td>
            </tr>
          ))}
        </Table>
      )}
    </Growing>
  );
}

function SearchSection(): JSX.Element {
  const { memory } = useDesk();
  const { find: text, person: labels } = useWords().people;
  const [round, setRound] = useState(0);
  const awaited = useRef(new Map<number, string>());
  // The form does not wait for the results, so a later search replaces a slow one.
  async function search(entered: Entered): Promise<void> {
    const terms = {
      name: entered.text("name"),
      birthDate: entered.text("birth_date"),
      identifier: entered.text("identifier"),
    };
    if (!Object.values(terms).some(Boolean)) throw new InputError("name", text.nothingEntered);
    // Each search is on the record of those it finds, so a double press makes one.
    if (awaited.current.get(round) === JSON.stringify(terms)) return;
    awaited.current.set(round + 1, JSON.stringify(terms));
    memory.search = terms;
    setRound(round + 1);
  }
  return (
    <Section title={text.search} card>
      <Form submit={text.search} class="inline" onSubmit={search}>
        <Input name="name" label={labels.name} initial={memory.search?.name} />
        <Input name="birth_date" label={labels.birthDate} type="date" initial={memory.search?.birthDate} />
        <Input name="identifier" label={labels.identifier} initial={memory.search?.identifier} />
      </Form>
      <div class="stack" aria-live="polite">
        {memory.search ? (
          <Results key={round} search={memory.search} onSettled={() => awaited.current.delete(round)} />
        ) : (
          <p class="muted">{text.searchIsRecorded}</p>
        )}
      </div>
    </Section>
  );
}

function Limits(): JSX.Element | null {
  const desk = useDesk();
  const { client, names, can } = desk;
  const text = useWords().people.find;
  if (can("registry:read") && mayTryReading(desk) && client?.hasLegalBasis !== false) return null;
  const describeClient = client?.hasLegalBasis ? text.noPurpose : text.noLegalBasis;
  const cause = can("registry:read") ? describeClient(names.client(desk.staff.clientId)) : text.noScope;
  const effect = mayTryReading(desk)
    ? text.onlyConsented(names.organization(client?.organizationId ?? ""))
    : text.noSearch;
  return (
    <p class="notice warning">
      <strong>{cause}</strong> {effect} {can("consent:read") && text.canStillOpen}
    </p>
  );
}

export function FindPage(): JSX.Element {
  const desk = useDesk();
  const text = useWords().people.find;
  async function open(entered: Entered): Promise<void> {
    const subject = entered.text("subject");
    const id = await findSubjectId(desk, subject);
    // An id is taken on trust above, and a mistyped one is better told here than on an empty page.
    if (!subject.includes("|")) await consentApi.getConsentSummary({ subject: id });
    entered.goTo(address(`/people/${id}`));
  }
  return (
    <Page title={text.title} lead={text.lead}>
      <Limits />
      {mayTryReading(desk) && <SearchSection />}
      <Section title={text.openTitle} card>
        <Needs scope="consent:read" to={text.toOpen}>
          <Form submit={text.open} class="inline" onSubmit={open}>
            <Input name="subject" label={text.exactIdentifier} hint={text.exactIdentifierHint} required />
          </Form>
        </Needs>
      </Section>
    </Page>
  );
}
