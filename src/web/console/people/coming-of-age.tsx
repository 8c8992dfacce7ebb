import type { JSX } from "preact";
import { useLoad } from "../../common/load.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import type { Route } from "../router.tsx";
import { Needs, Page, Show, Table } from "../ui/page.tsx";
import { Pager } from "../ui/paging.tsx";
import { useWords } from "../words.ts";
import { PersonLink } from "./who.tsx";

const daysAhead = 90;

function Listing({ query }: Pick<Route, "query">): JSX.Element {
  const { dates } = useDesk();
  const { delegations: text, people } = useWords();
  const listing = useLoad(
    (signal) => {
      // The end of a day, because a page token holds only while the other arguments stay the same.
      const majorityBefore = dates.read("majority_before", dates.isoDay(daysAhead), "end");
      return consentApi.listDelegations({ majorityBefore, pageSize: 25, pageToken: query.page }, { signal });
    },
    [query.page],
  );
  return (
    <>
      <Show from={listing}>
        {({ delegations }) =>
          delegations.length === 0 ? (
            <p class="empty">{query.page ? people.expiring.noMore : text.comingOfAge.none}</p>
          ) : (
            <Table label={text.title} columns={[text.comingOfAge.day, text.subject, text.delegate]}>
              {delegations.map((one) => (
                <tr key={one.id}>
                  <td class="whole">{dates.day(one.majorityTime)}</td>
                  <td>
                    <PersonLink id={one.subject} name={one.subjectName} />
                  </td>
                  <td>
                    <PersonLink id={one.delegate} name={one.delegateName} />
                  </td>
                </tr>
              ))}
            </Table>
          )
        }
      </Show>
      <Pager path="/coming-of-age" query={query} next={listing.value?.nextPageToken ?? ""} />
    </>
  );
}

export function ComingOfAgePage({ query }: Pick<Route, "query">): JSX.Element {
  const { delegations, sections, people } = useWords();
  const text = delegations.comingOfAge;
  return (
    <Page title={sections["coming-of-age"]} lead={text.lead(daysAhead)}>
      <Needs scope="consent:read" to={people.person.toSeeConsents}>
        <Needs scope="registry:read" to={text.toSeeBirthDates}>
          <Listing query={query} />
        </Needs>
      </Needs>
    </Page>
  );
}
