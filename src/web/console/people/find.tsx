import type { JSX } from "preact";
import { useRef, useState } from "preact/hooks";
import { invalid } from "../../../common/errors.ts";
import { consentApi, registryApi } from "../api.ts";
import { type Search, useDesk } from "../desk.ts";
import { address } from "../router.tsx";
import { Input } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Needs, Page, Section, Table } from "../ui/page.tsx";
import { Growing } from "../ui/paging.tsx";
import { mayTryReading, nameOf, PersonLink, readMask, subjectIdOf } from "./who.tsx";

function Results({ search, onSettled }: { search: Search; onSettled(): void }): JSX.Element {
  return (
    <Growing
      load={async (pageToken, signal) => {
        const page = await registryApi
          .searchIndividuals({ ...search, readMask, pageToken }, { signal })
          .finally(onSettled);
        return [page.results.flatMap(({ individual }) => individual ?? []), page.nextPageToken];
      }}
      empty="Nobody whom you may see matches. Try the start of each name, or fewer details."
    >
      {(people) => (
        <Table label="People found" columns={["Name", "Date of birth", "Identifiers"]}>
          {people.map((person) => (
            <tr key={person.id}>
              <td>
                <PersonLink id={person.id} name={nameOf(person)} />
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
  const [round, setRound] = useState(0);
  const awaited = useRef(new Map<number, string>());
  // The form does not wait for the results, so a later search replaces a slow one.
  async function search({ text }: Entered): Promise<void> {
    const terms = { name: text("name"), birthDate: text("birth_date"), identifier: text("identifier") };
    if (!Object.values(terms).some(Boolean)) throw invalid("name", "give a name, a date of birth or an identifier");
    // Each search is on the record of those it finds, so a double press makes one.
    if (awaited.current.get(round) === JSON.stringify(terms)) return;
    awaited.current.set(round + 1, JSON.stringify(terms));
    memory.search = terms;
    setRound(round + 1);
  }
  return (
    <Section title="Search" card>
      <Form submit="Search" class="inline" onSubmit={search}>
        <Input name="name" label="Name" initial={memory.search?.name} />
        <Input name="birth_date" label="Date of birth" type="date" initial={memory.search?.birthDate} />
        <Input name="identifier" label="Identifier" initial={memory.search?.identifier} />
      </Form>
      <div class="stack" aria-live="polite">
        {memory.search ? (
          <Results key={round} search={memory.search} onSettled={() => awaited.current.delete(round)} />
        ) : (
          <p class="muted">Everyone whom a search finds will see in their portal that their details were read.</p>
        )}
      </div>
    </Section>
  );
}

function Limits(): JSX.Element | null {
  const desk = useDesk();
  const { client, names, can } = desk;
  if (can("registry:read") && mayTryReading(desk) && client?.hasLegalBasis !== false) return null;
  const cause = !can("registry:read")
    ? "Your sign-in lacks the registry:read scope"
    : `${client?.displayName} ${client?.hasLegalBasis ? "may state no purpose" : "has no legal basis"} to read people's details`;
  const effect = mayTryReading(desk)
    ? `Search finds only those who have consented to ${names.organization(client?.organizationId ?? "")}.`
    : "You cannot search, or see names.";
  return (
    <p class="notice warning">
      <strong>{cause}.</strong> {effect} {can("consent:read") && "You can still open anyone by their exact identifier."}
    </p>
  );
}

export function FindPage(): JSX.Element {
  const desk = useDesk();
  async function open({ text, goTo }: Entered): Promise<void> {
    const id = await subjectIdOf(desk, text("subject"));
    // An id is taken on trust above, and a mistyped one is better told here than on an empty page.
    if (!text("subject").includes("|")) await consentApi.getConsentSummary({ subject: id });
    goTo(address(`/people/${id}`));
  }
  return (
    <Page title="Find a person" lead="Then record, renew or withdraw a consent, or give them a sign-in link.">
      <Limits />
      {mayTryReading(desk) && <SearchSection />}
      <Section title="Open by exact identifier" card>
        <Needs scope="consent:read" to="open a person's consents">
          <Form submit="Open" class="inline" onSubmit={open}>
            <Input
              name="subject"
              label="Exact identifier"
              hint="Its system, a bar and its value, as in urn:example:id|A-1"
              required
            />
          </Form>
        </Needs>
      </Section>
    </Page>
  );
}
