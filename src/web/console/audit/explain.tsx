import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { Operation } from "../../../../gen/consentd/v1/access_pb.ts";
import { useLoad } from "../../common/load.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { valueIn } from "../enums.ts";
import { type Choice, toChoices } from "../names.ts";
import { address, type Route } from "../router.tsx";
import { Checks, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Needs, Page, Section, Show } from "../ui/page.tsx";
import { useWords } from "../words.ts";
import { Choose, useClientChoices } from "./choose.tsx";
import { Answer, AtTheTime } from "./explanation.tsx";
import { findPersonId, PersonHint, PersonInput } from "./person-input.tsx";

type Props = Pick<Route, "query">;

/** Stands in for the subject of a refusal that named nobody who is registered. */
const nobody = "00000000-0000-0000-0000-000000000000";

function Question({ query }: Props): JSX.Element {
  const desk = useDesk();
  const { names } = desk;
  const words = useWords();
  const { explain } = words.audit;
  const clients = useClientChoices();
  const firstType = query.type ?? "individual";
  const [type, setType] = useState(firstType);
  const asked = (type === firstType && query.fields?.split(",")) || [];
  const declared = names.fieldChoices(type);
  const nested = asked.filter((path) => !declared.some(([value]) => value === path));
  const fields = [...declared, ...nested.map((path): Choice => [path, names.fields(type, [path])])];

  async function ask({ text, list, goTo }: Entered): Promise<void> {
    const person = await findPersonId(desk, words, text("subject"));
    const question = { client: text("client_id"), type: text("resource_type"), operation: text("operation") };
    goTo(address("/explain", { person, ...question, purpose: text("purpose"), fields: list("fields").join() }));
  }

  return (
    <Form submit={explain.submit} onSubmit={ask}>
      <div class="columns">
        <PersonInput id={query.person} required />
        <Choose
          name="client_id"
          label={explain.client}
          none={explain.choose}
          choices={clients}
          initial={query.client}
          required
        />
      </div>
      <PersonHint />
      <div class="columns">
        <Choose
          name="resource_type"
          label={explain.type}
          choices={toChoices(names.directory.resourceTypes)}
          initial={firstType}
          onChange={setType}
        />
        <Select
          name="operation"
          label={explain.operation}
          choices={Object.entries(words.operations)}
          initial={query.operation}
        />
        <Choose
          name="purpose"
          label={explain.purpose}
          none={explain.usualPurpose}
          choices={toChoices(names.directory.purposes)}
          initial={query.purpose}
        />
      </div>
      {fields.length > 0 && (
        <Checks
          key={type}
          name="fields"
          label={explain.fields}
          hint={explain.fieldsHint}
          choices={fields}
          initial={asked}
        />
      )}
    </Form>
  );
}

function Now({ query }: Props): JSX.Element {
  const { person, type = "individual" } = query;
  const { explain } = useWords().audit;
  const answer = useLoad(
    (signal) => {
      const question = {
        subject: person ?? nobody,
        clientId: query.client,
        resourceType: type,
        operation: valueIn(Operation, query.operation),
        purpose: query.purpose,
        requestedMask: query.fields ? { paths: query.fields.split(",") } : undefined,
      };
      return consentApi.explainAccess(question, { signal });
    },
    [query],
  );
  const place = useRef<HTMLDivElement>(null);
  // The form that asked is below, and has been replaced.
  useEffect(() => {
    if (!query.entry) place.current?.focus();
  }, [query]);
  return (
    <div ref={place} tabIndex={-1}>
      <Section title={explain.now} card>
        <Show from={answer}>{(value) => <Answer answer={value} person={person} type={type} />}</Show>
      </Section>
    </div>
  );
}

export function ExplainPage({ query }: Props): JSX.Element {
  const { can } = useDesk();
  const { explain } = useWords().audit;
  const position = /^\d{1,18}$/.exec(query.entry ?? "")?.[0];
  const isAsked = query.client && (query.person || position);
  return (
    <Page title={explain.title} lead={explain.lead}>
      <Needs scope="access:check" to={explain.task}>
        {position && can("audit:read") && <AtTheTime position={position} />}
        {isAsked && <Now query={query} />}
        <Section title={isAsked ? explain.changeQuestion : explain.question} card>
          <Question key={address("", query)} query={query} />
        </Section>
      </Needs>
    </Page>
  );
}
