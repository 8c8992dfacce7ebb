import type { JSX } from "preact";
import { Decision } from "../../../../gen/consentd/v1/access_pb.ts";
import { EntryKind } from "../../../../gen/consentd/v1/entry_pb.ts";
import { invalid } from "../../../common/errors.ts";
import { useLoad } from "../../common/load.ts";
import { auditApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { valueIn } from "../enums.ts";
import { subjectIdOf } from "../people/who.tsx";
import { address, Link, type Route } from "../router.tsx";
import { Input, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Needs, Page, Show, Table } from "../ui/page.tsx";
import { Pager } from "../ui/paging.tsx";
import { decisions, entryKinds, shortId } from "../words.ts";
import { Choose, useClientChoices } from "./choose.tsx";
import { EntryRow, entryColumns } from "./entry-row.tsx";

type Props = Pick<Route, "query">;

function Filters({ query }: Props): JSX.Element {
  const desk = useDesk();
  const clients = useClientChoices();
  async function apply({ text, goTo }: Entered): Promise<void> {
    const [from, to, subject] = [text("start_time"), text("end_time"), text("subject")];
    if (from && to && to < from) throw invalid("end_time", "cannot be before the first day");
    const person = subject && (await subjectIdOf(desk, subject));
    const filters = { person, client: text("client_id"), decision: text("decision"), kind: text("kind"), from, to };
    goTo(address("/log", { ...filters, consent: query.consent }));
  }
  const isFiltered = Object.keys(query).some((key) => key !== "page");
  const person = query.person && (desk.memory.identifiers.get(query.person) ?? query.person);
  return (
    <Form
      submit="Apply"
      class="filters card"
      onSubmit={apply}
      aside={isFiltered && <Link to={address("/log")}>Clear</Link>}
    >
      <Input name="subject" label="Person's exact identifier" initial={person} />
      <Choose name="client_id" label="Client" none="Any" choices={clients} initial={query.client} />
      <Select
        name="decision"
        label="Outcome"
        none="Any"
        choices={Object.entries(decisions).map(([value, [label]]) => [value, label])}
        initial={query.decision}
      />
      <Select name="kind" label="Kind" none="Any" choices={Object.entries(entryKinds)} initial={query.kind} />
      <Input name="start_time" label="From" type="date" initial={query.from} />
      <Input name="end_time" label="To" type="date" initial={query.to} />
    </Form>
  );
}

function Entries({ query }: Props): JSX.Element {
  const { dates } = useDesk();
  const listing = useLoad(
    async (signal) => {
      const filters = {
        subject: query.person,
        clientId: query.client,
        consentId: query.consent,
        decision: valueIn(Decision, query.decision),
        kind: valueIn(EntryKind, query.kind),
        startTime: dates.read("from", query.from, "start"),
        endTime: dates.read("to", query.to, "end"),
      };
      return auditApi.listEntries({ ...filters, pageSize: 25, pageToken: query.page }, { signal });
    },
    [query],
  );
  return (
    <>
      {query.consent && (
        <p class="notice">
          Only entries that name consent <code>{shortId(query.consent)}</code>.
        </p>
      )}
      <Show from={listing}>
        {({ entries }) =>
          entries.length === 0 ? (
            <p class="empty">No entry matches these filters.</p>
          ) : (
            <Table label="Entries" columns={entryColumns}>
              {entries.map((entry) => (
                <EntryRow key={String(entry.position)} entry={entry} />
              ))}
            </Table>
          )
        }
      </Show>
      <Pager path="/log" query={query} next={listing.value?.nextPageToken ?? ""} />
    </>
  );
}

export function LogPage({ query }: Props): JSX.Element {
  const { timeZone } = useDesk().dates;
  return (
    <Page title="Audit log" lead={`Every decision and change, newest first. Times are in ${timeZone}.`}>
      <Needs scope="audit:read" to="read the audit log">
        <Filters key={address("", { ...query, page: "" })} query={query} />
        <Entries query={query} />
      </Needs>
    </Page>
  );
}
