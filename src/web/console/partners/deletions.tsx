import type { JSX } from "preact";
import { type Deletion, DeletionState } from "../../../../gen/consentd/v1/deletion_pb.ts";
import { useLoad } from "../../common/load.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { PersonLink } from "../people/who.tsx";
import { address, Link, type Route } from "../router.tsx";
import { Badge, Needs, Page, Section, Show, Table } from "../ui/page.tsx";
import { Pager } from "../ui/paging.tsx";
import { type Label, useWords, type Words } from "../words.ts";

const filters = {
  overdue: { overdue: true },
  owed: { state: DeletionState.OWED },
  confirmed: { state: DeletionState.CONFIRMED },
  declined: { state: DeletionState.DECLINED },
};
type Tab = keyof typeof filters;
const tabs = Object.keys(filters) as Tab[];

function toLabel({ state, overdue }: Deletion, { deletions: { states } }: Words): Label {
  if (state === DeletionState.CONFIRMED) return [states.confirmed, "good"];
  if (state === DeletionState.DECLINED) return [states.declined, "warning"];
  return overdue ? [states.overdue, "danger"] : [states.owed, ""];
}

function Row({ deletion }: { deletion: Deletion }): JSX.Element {
  const { names, dates } = useDesk();
  const words = useWords();
  const text = words.deletions;
  const grounds: Record<number, string> = text.grounds;
  return (
    <tr>
      <td class="whole">{dates.day(deletion.dueTime)}</td>
      <td>{names.organization(deletion.organizationId)}</td>
      <td>
        <PersonLink id={deletion.subjectId} />
        <p class="muted">
          {words.events[deletion.cause]?.[0]}, {dates.day(deletion.causeTime)}
        </p>
      </td>
      <td>
        {deletion.permissions.map(({ resourceType, purposes, grantedMask }, i) => (
          <p key={i}>
            {names.fields(resourceType, grantedMask?.paths)}{" "}
            <span class="muted">({purposes.map(names.purpose).join(", ")})</span>
          </p>
        ))}
      </td>
      <td>
        <Badge label={toLabel(deletion, words)} />
        {[grounds[deletion.ground], deletion.reference, dates.day(deletion.closeTime)]
          .concat(deletion.answeredByController ? text.byController : "")
          .filter(Boolean)
          .map((line, i) => (
            <p key={i} class="muted">
              {line}
            </p>
          ))}
      </td>
    </tr>
  );
}

function Listing({ tab, query }: { tab: Tab; query: Route["query"] }): JSX.Element {
  const { deletions: text, people } = useWords();
  const listing = useLoad(
    (signal) =>
      consentApi.listDeletions(
        { ...filters[tab], organizationId: query.organization, pageSize: 25, pageToken: query.page },
        { signal },
      ),
    [tab, query.organization, query.page],
  );
  const columns = [text.due, text.organization, people.terms.person, text.data, text.answer];
  return (
    <>
      <Show from={listing}>
        {({ deletions }) =>
          deletions.length === 0 ? (
            <p class="empty">{text.noneHere}</p>
          ) : (
            <Table label={text.states[tab]} columns={columns}>
              {deletions.map((deletion) => (
                <Row key={deletion.id} deletion={deletion} />
              ))}
            </Table>
          )
        }
      </Show>
      <Pager path="/deletions" query={query} next={listing.value?.nextPageToken ?? ""} />
    </>
  );
}

function Counts(): JSX.Element {
  const { names } = useDesk();
  const { deletions: text, count } = useWords();
  const counts = useLoad((signal) => consentApi.countDeletions({}, { signal }), []);
  return (
    <Show from={counts}>
      {({ organizations }) =>
        organizations.length === 0 ? (
          <p class="empty">{text.none}</p>
        ) : (
          <Table label={text.byOrganization} columns={[text.organization, ...tabs.map((tab) => text.states[tab])]}>
            {organizations.map((one) => (
              <tr key={one.organizationId}>
                <td>
                  <Link
                    to={address("/deletions", {
                      organization: one.organizationId,
                      tab: one.overdueCount ? "" : "owed",
                    })}
                  >
                    {names.organization(one.organizationId)}
                  </Link>
                </td>
                <td>{one.overdueCount ? <Badge label={[count(one.overdueCount), "danger"]} /> : count(0)}</td>
                <td>{count(one.owedCount)}</td>
                <td>{count(one.confirmedCount)}</td>
                <td>{count(one.declinedCount)}</td>
              </tr>
            ))}
          </Table>
        )
      }
    </Show>
  );
}

export function DeletionsPage({ query }: Pick<Route, "query">): JSX.Element {
  const { names } = useDesk();
  const { deletions: text, sections } = useWords();
  const tab = tabs.find((key) => key === query.tab) ?? "overdue";
  const { organization } = query;
  return (
    <Page title={sections.deletions} lead={text.lead}>
      <Needs scope="consent:read" to={text.toSee}>
        <Counts />
        <Section
          title={organization ? names.organization(organization) : text.all}
          actions={organization && <Link to={address("/deletions", { tab })}>{text.all}</Link>}
        >
          <nav class="tabs" aria-label={text.answer}>
            {tabs.map((key) => (
              <Link
                key={key}
                to={address("/deletions", { organization, tab: key })}
                aria-current={key === tab ? "true" : undefined}
              >
                {text.states[key]}
              </Link>
            ))}
          </nav>
          <Listing tab={tab} query={query} />
        </Section>
      </Needs>
    </Page>
  );
}
