import type { JSX } from "preact";
import { Decision } from "../../../../gen/consentd/v1/access_pb.ts";
import { EntryKind } from "../../../../gen/consentd/v1/entry_pb.ts";
import { useLoad } from "../../common/load.ts";
import { auditApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { valueIn } from "../enums.ts";
import { InputError } from "../problems.ts";
import { address, Link, type Route } from "../router.tsx";
import { Input, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Needs, Page, Show, Table } from "../ui/page.tsx";
import { Pager } from "../ui/paging.tsx";
import { shortId, useWords } from "../words.ts";
import { Choose, useClientChoices } from "./choose.tsx";
import { EntryRow } from "./entry-row.tsx";
import { findPersonId, PersonHint, PersonInput } from "./person-input.tsx";

type Props = Pick<Route, "query">;

function Filters({ query }: Props): JSX.Element {
  const desk = useDesk();
  const words = useWords();
  const { log } = words.audit;
  const clients = useClientChoices();
  async function apply({ text, goTo }: Entered): Promise<void> {
    const [from, to, subject] = [text("start_time"), text("end_time"), text("subject")];
    if (from && to && to < from) throw new InputError("end_time", log.endsTooEarly);
    const person = subject && (await findPersonId(desk, words, subject));
    const filters = { person, client: text("client_id"), decision: text("decision"), kind: text("kind"), from, to };
    goTo(address("/log", { ...filters, recipient: text("recipient_client_id"), consent: query.consent }));
  }
  const isFiltered = Object.keys(query).some((key) => key !== "page");
  return (
    <Form
      submit={log.apply}
      class="filters card"
      onSubmit={apply}
      aside={isFiltered && <Link to={address("/log")}>{log.clear}</Link>}
    >
      <PersonInput id={query.person} />
      <Choose name="client_id" label={log.client} none={log.any} choices={clients} initial={query.client} />
      <Choose
        name="recipient_client_id"
        label={log.recipient}
        none={log.any}
        choices={clients}
        initial={query.recipient}
      />
      <Select
        name="decision"
        label={log.outcome}
        none={log.any}
        choices={Object.entries(words.decisions).map(([value, [label]]) => [value, label])}
        initial={query.decision}
      />
      <Select
        name="kind"
        label={log.kind}
        none={log.any}
        choices={Object.entries(words.entryKinds)}
        initial={query.kind}
      />
      <Input name="start_time" label={log.from} type="date" initial={query.from} />
      <Input name="end_time" label={log.to} type="date" initial={query.to} />
    </Form>
  );
}

function Entries({ query }: Props): JSX.Element {
  const { dates } = useDesk();
  const { log } = useWords().audit;
  const { when, what, by, about, details } = log.columns;
  const listing = useLoad(
    async (signal) => {
      const filters = {
        subject: query.person,
        clientId: query.client,
        includeChangesToClient: Boolean(query.client),
        recipientClientId: query.recipient,
        consentId: query.consent,
        decision: valueIn(Decision, query.decision),
        kind: valueIn(EntryKind, query.kind),
        startTime: dates.read("from", query.from, "start"),
        endTime: dates.read("to", query.to, "end"),
      };
      // Under a filter by recipient, a page may be empty and still have a next one.
      for (let pageToken = query.page; ; ) {
        const page = await auditApi.listEntries({ ...filters, pageSize: 25, pageToken }, { signal });
        if (page.entries.length > 0 || !page.nextPageToken) return page;
        pageToken = page.nextPageToken;
      }
    },
    [query],
  );
  return (
    <>
      {query.consent && <p class="notice">{log.onlyConsent(shortId(query.consent))}</p>}
      <Show from={listing}>
        {({ entries }) =>
          entries.length === 0 ? (
            <p class="empty">{log.empty}</p>
          ) : (
            <Table label={log.entries} columns={[when, what, by, about, details]}>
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
  const { log } = useWords().audit;
  return (
    <Page title={log.title} lead={log.lead(timeZone)}>
      <Needs scope="audit:read" to={log.task}>
        <Filters key={address("", { ...query, page: "" })} query={query} />
        <PersonHint />
        <Entries query={query} />
      </Needs>
    </Page>
  );
}
