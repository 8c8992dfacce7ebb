import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { MergeIndividualsResponse } from "../../../../gen/consentd/v1/merge_pb.ts";
import { useLoad } from "../../common/load.ts";
import { consentApi, registryApi } from "../api.ts";
import { findPersonId, PersonHint, PersonInput } from "../audit/person-input.tsx";
import { useDesk } from "../desk.ts";
import { InputError } from "../problems.ts";
import { address, Link } from "../router.tsx";
import { Check, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Badge, Facts, Needs, Page, Section, Show } from "../ui/page.tsx";
import { shortId, useWords } from "../words.ts";
import { formatName, isSubjectId, usePerson } from "./who.tsx";

function ChooseOther({ id }: { id: string }): JSX.Element {
  const desk = useDesk();
  const words = useWords();
  const text = words.merge;
  async function compare(entered: Entered): Promise<void> {
    const subject = await findPersonId(desk, words, entered.text("subject"));
    // An id is taken on trust above, and that of an earlier duplicate leads to another.
    const other = (await consentApi.getConsentSummary({ subject })).summary?.subjectId;
    if (other === id) throw new InputError("subject", text.samePerson);
    entered.goTo(address(`/people/${id}/merge`, { other }));
  }
  return (
    <Section title={text.choose} card>
      <Form submit={text.compare} class="inline" onSubmit={compare}>
        <PersonInput id={undefined} required />
      </Form>
      <PersonHint />
    </Section>
  );
}

function Side({ id, stays }: { id: string; stays: boolean }): JSX.Element {
  const { names, memory } = useDesk();
  const { merge: text, people } = useWords();
  const labels = people.person;
  const person = usePerson(id);
  const consents = useLoad((signal) => consentApi.getConsentSummary({ subject: id }, { signal }), [id]);
  const badge = <Badge label={stays ? [text.stays, "good"] : [text.duplicate, "warning"]} />;
  return (
    <Section title={labels.unnamed(shortId(id))} actions={badge} card>
      <Show from={person}>
        {(found) => (
          <Show from={consents}>
            {({ summary }) => (
              <Facts
                of={{
                  [labels.name]: formatName(found) || <span class="muted">{text.noName}</span>,
                  [labels.birthDate]: found?.birthDate,
                  [people.find.identifiers]:
                    found?.identifier.map(({ system, value }) => `${system}|${value}`).join(", ") ||
                    memory.identifiers.get(id),
                  [text.consentedTo]: summary && names.recipients(summary),
                }}
              />
            )}
          </Show>
        )}
      </Show>
    </Section>
  );
}

function Preview({ preview }: { preview: MergeIndividualsResponse }): JSX.Element {
  const { names, dates } = useDesk();
  const { merge: text, restrictions, count } = useWords();
  const { moved, optOuts, revokedConsentIds } = preview;
  const counts = (Object.keys(text.moved) as (keyof typeof text.moved)[]).map((key) => [
    text.moved[key],
    moved?.[key] && count(moved[key]),
  ]);
  return (
    <Section title={text.whatMoves} card>
      <Facts of={Object.fromEntries(counts)} />
      {optOuts.length > 0 && (
        <div class="notice warning stack tight">
          <p>{text.noWins}</p>
          <ul>
            {optOuts.map((optOut, i) => (
              <li key={i}>
                {[
                  names.recipients(optOut),
                  optOut.resourceTypes.map(names.resourceType).join(", "),
                  optOut.purposes.map(names.purpose).join(", ") || restrictions.allPurposes,
                  dates.day(optOut.givenTime),
                ]
                  .filter(Boolean)
                  .join(" · ")}
              </li>
            ))}
          </ul>
        </div>
      )}
      {revokedConsentIds.length > 0 && <p class="notice warning">{text.withdrawn(count(revokedConsentIds.length))}</p>}
    </Section>
  );
}

function Confirm({ subject, duplicate }: { subject: string; duplicate: string }): JSX.Element {
  const { merge: text, cancel } = useWords();
  const survivor = address(`/people/${subject}`);
  const preview = useLoad(
    (signal) => registryApi.mergeIndividuals({ subject, duplicate, validateOnly: true }, { signal }),
    [subject, duplicate],
  );
  async function merge(entered: Entered): Promise<void> {
    if (!entered.text("checked")) throw new InputError("", text.notChecked);
    await registryApi.mergeIndividuals({ subject, duplicate, requestId: entered.requestId });
    entered.goTo(survivor);
    entered.announce(text.done);
  }
  const aside = (
    <Link class="button" to={survivor}>
      {cancel}
    </Link>
  );
  return (
    <Show from={preview}>
      {(value) =>
        value.alreadyMerged ? (
          <p class="notice">{text.alreadyMerged}</p>
        ) : (
          <>
            <Preview preview={value} />
            <Form submit={text.submit} danger onSubmit={merge} aside={aside}>
              <p class="notice danger">
                <strong>{text.cannotBeUndone}</strong> {text.effect(shortId(duplicate))}
              </p>
              <Check name="checked" label={text.checked} />
            </Form>
          </>
        )
      }
    </Show>
  );
}

function Comparison({ id, other }: { id: string; other: string }): JSX.Element {
  const { merge: text, people } = useWords();
  const [subject, setSubject] = useState(id);
  return (
    <>
      <div class="columns">
        {[id, other].map((one) => (
          <Side key={one} id={one} stays={one === subject} />
        ))}
      </div>
      <div class="columns">
        <Select
          name="subject"
          label={text.whichStays}
          choices={[id, other].map((one) => [one, people.person.unnamed(shortId(one))])}
          onChange={setSubject}
        />
      </div>
      <Confirm key={subject} subject={subject} duplicate={subject === id ? other : id} />
    </>
  );
}

export function MergePage({ id, other }: { id: string; other: string | undefined }): JSX.Element {
  const { merge: text, people } = useWords();
  return (
    <Page title={text.title} lead={text.lead} back={[address(`/people/${id}`), people.person.unnamed(shortId(id))]}>
      <Needs scope="registry:write" to={text.toMerge}>
        <Needs scope="consent:read" to={people.person.toSeeConsents}>
          {other && isSubjectId(other) ? <Comparison key={other} id={id} other={other} /> : <ChooseOther id={id} />}
        </Needs>
      </Needs>
    </Page>
  );
}
