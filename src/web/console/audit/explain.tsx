import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { Operation } from "../../../../gen/consentd/v1/access_pb.ts";
import { useLoad } from "../../common/load.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { valueIn } from "../enums.ts";
import { type Choice, choicesOf } from "../names.ts";
import { subjectIdOf } from "../people/who.tsx";
import { address, type Route } from "../router.tsx";
import { Checks, Input, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Needs, Page, Section, Show } from "../ui/page.tsx";
import { operations } from "../ui/permissions.tsx";
import { Choose, useClientChoices } from "./choose.tsx";
import { Answer, AtTheTime } from "./explanation.tsx";

type Props = Pick<Route, "query">;

/** Stands in for the subject of a refusal that named nobody who is registered. */
const nobody = "00000000-0000-0000-0000-000000000000";

function Question({ query }: Props): JSX.Element {
  const desk = useDesk();
  const { names, memory } = desk;
  const clients = useClientChoices();
  const firstType = query.type ?? "individual";
  const [type, setType] = useState(firstType);
  const asked = (type === firstType && query.fields?.split(",")) || [];
  const declared = names.fieldChoices(type);
  const nested = asked.filter((path) => !declared.some(([value]) => value === path));
  const fields = [...declared, ...nested.map((path): Choice => [path, names.fields(type, [path])])];

  async function ask({ text, list, goTo }: Entered): Promise<void> {
    const person = await subjectIdOf(desk, text("subject"));
    const question = { client: text("client_id"), type: text("resource_type"), operation: text("operation") };
    goTo(address("/explain", { person, ...question, purpose: text("purpose"), fields: list("fields").join() }));
  }

  return (
    <Form submit="Explain" onSubmit={ask}>
      <div class="columns">
        <Input
          name="subject"
          label="Person's exact identifier"
          initial={memory.identifiers.get(query.person ?? "") ?? query.person}
          required
        />
        <Choose
          name="client_id"
          label="Partner's client"
          none="Choose…"
          choices={clients}
          initial={query.client}
          required
        />
      </div>
      <div class="columns">
        <Choose
          name="resource_type"
          label="Kind of data"
          choices={choicesOf(names.directory.resourceTypes)}
          initial={firstType}
          onChange={setType}
        />
        <Select name="operation" label="It wants to" choices={operations} initial={query.operation} />
        <Choose
          name="purpose"
          label="Purpose"
          none="The client's usual one"
          choices={choicesOf(names.directory.purposes)}
          initial={query.purpose}
        />
      </div>
      {fields.length > 0 && (
        <Checks
          key={type}
          name="fields"
          label="Fields"
          hint="Tick none to ask for all that is granted."
          choices={fields}
          initial={asked}
        />
      )}
    </Form>
  );
}

function Now({ query }: Props): JSX.Element {
  const { person, type = "individual" } = query;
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
      <Section title="If it asked now" card>
        <Show from={answer}>{(value) => <Answer answer={value} person={person} type={type} />}</Show>
      </Section>
    </div>
  );
}

export function ExplainPage({ query }: Props): JSX.Element {
  const { can } = useDesk();
  const position = /^\d{1,18}$/.exec(query.entry ?? "")?.[0];
  const isAsked = query.client && (query.person || position);
  return (
    <Page
      title="Why was this partner refused?"
      lead="Asking here gives nobody access, and reads none of the person's data."
    >
      <Needs scope="access:check" to="explain decisions">
        {position && can("audit:read") && <AtTheTime position={position} />}
        {isAsked && <Now query={query} />}
        <Section title={isAsked ? "Change the question" : "The question"} card>
          <Question key={address("", query)} query={query} />
        </Section>
      </Needs>
    </Page>
  );
}
