import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { type Consent, ConsentState } from "../../../../gen/consentd/v1/consent_pb.ts";
import type { ListConsentsResponse } from "../../../../gen/consentd/v1/consent_service_pb.ts";
import { useAction, useLoad } from "../../common/load.ts";
import { consentApi, registryApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { describeProblem } from "../problems.ts";
import { address, Link, type Route } from "../router.tsx";
import { useDialog } from "../ui/dialog.tsx";
import { Badge, Needs, Page, Show, Table } from "../ui/page.tsx";
import { Pager } from "../ui/paging.tsx";
import { shortId, useWords } from "../words.ts";
import { RenewDialog } from "./consent-dialogs.tsx";
import { findHeldBack } from "./held-back.ts";
import { formatName, mayTryReading, PersonLink } from "./who.tsx";

const spans = ["7", "30", "90", "expired"];

interface ConsentsProps {
  page: ListConsentsResponse;
  onRenew(consent: Consent, whose: string): void;
}

function Consents({ page, onRenew }: ConsentsProps): JSX.Element {
  const { consents, renewableIds } = page;
  const desk = useDesk();
  const { names, dates, can } = desk;
  const words = useWords();
  const { expiring: text, terms, renew } = words.people;
  const [people, setPeople] = useState<Map<string, string>>();
  const reading = useAction();
  const subjects = [...new Set(consents.map(({ subjectId }) => subjectId))];

  async function readNames(): Promise<void> {
    const { results } = await registryApi.batchGetIndividuals({ subjects, readMask: { paths: ["name"] } });
    setPeople(new Map(subjects.map((id, i) => [id, formatName(results[i]?.individual)])));
  }
  const someHidden = people && [...people.values()].includes("");

  return (
    <>
      {mayTryReading(desk) && (
        <div class="row">
          <button
            type="button"
            aria-disabled={reading.busy}
            onClick={() => (people ? setPeople(undefined) : reading.run(readNames))}
          >
            {people ? text.hideNames : text.showNames}
          </button>
          <span class={reading.error ? "error" : "muted"} role="status">
            {reading.error && describeProblem(words, reading.error)}
            {!reading.error && (someHidden ? text.someHidden : text.namesAreRecorded)}
          </span>
        </div>
      )}
      <Table
        label={words.people.person.consents}
        columns={[terms.lastDay, terms.person, terms.recipients, terms.purposes, ""]}
      >
        {consents.map((consent) => {
          const name = people?.get(consent.subjectId);
          const heldBack = findHeldBack(page, consent.id);
          const left = dates.daysLeft(consent.expireTime);
          const purposes = new Set(consent.permissions.flatMap((permission) => permission.purposes));
          return (
            <tr key={consent.id}>
              <td class="whole">
                {dates.lastDay(consent.expireTime)} <Badge label={[words.inDays(left), left <= 7 ? "warning" : ""]} />{" "}
                {consent.state === ConsentState.SCHEDULED && <Badge label={words.consentStates[consent.state]} />}
              </td>
              <td>
                <PersonLink id={consent.subjectId} name={name} />
              </td>
              <td>
                {names.recipients(consent)}{" "}
                {heldBack && <Badge label={[words.restrictions.heldBack[heldBack], "danger"]} />}
              </td>
              <td>{[...purposes].map(names.purpose).join(", ")}</td>
              <td class="end">
                {can("consent:create") && renewableIds.includes(consent.id) && (
                  <button type="button" onClick={() => onRenew(consent, name || shortId(consent.subjectId))}>
                    {renew.submit}
                  </button>
                )}
              </td>
            </tr>
          );
        })}
      </Table>
    </>
  );
}

function Listing({ span, query }: { span: string; query: Route["query"] }): JSX.Element {
  const { dates } = useDesk();
  const text = useWords().people.expiring;
  const { dialog, open, close } = useDialog();
  const listing = useLoad(
    (signal) => {
      // A whole number of days, because a page token holds only while the other arguments stay the same.
      const filter =
        span === "expired"
          ? { state: ConsentState.EXPIRED, orderBy: "expire_time desc" }
          : { live: true, orderBy: "expire_time", expireBefore: afterDays(Number(span)) };
      return consentApi.listConsents(
        { ...filter, checkRenewable: true, checkRestricted: true, pageSize: 25, pageToken: query.page },
        { signal },
      );
    },
    [span, query.page],
  );
  function afterDays(days: number) {
    const end = dates.read("span", dates.isoDay(days), "end");
    // The bound is exclusive, and a consent whose last day is that day ends exactly on it.
    return end && { ...end, nanos: 1_000_000 };
  }
  function done(): void {
    close();
    listing.reload();
  }
  const none = span === "expired" ? text.noneExpired : text.noneWithin(span);
  return (
    <>
      <Show from={listing}>
        {(page) =>
          page.consents.length > 0 ? (
            <Consents
              page={page}
              onRenew={(consent, whose) => open(<RenewDialog consent={consent} whose={whose} onClose={done} />)}
            />
          ) : (
            <p class="empty">{query.page ? text.noMore : none}</p>
          )
        }
      </Show>
      <Pager path="/expiring" query={query} next={listing.value?.nextPageToken ?? ""} />
      {dialog}
    </>
  );
}

export function ExpiringPage({ query }: Pick<Route, "query">): JSX.Element {
  const { expiring: text, person } = useWords().people;
  const span = spans.find((key) => key === query.span) ?? "30";
  return (
    <Page title={text.title} lead={text.lead}>
      <Needs scope="consent:read" to={person.toSeeConsents}>
        <nav class="tabs" aria-label={text.spans}>
          {spans.map((key) => (
            <Link key={key} to={address("/expiring", { span: key })} aria-current={key === span ? "true" : undefined}>
              {key === "expired" ? text.expired : text.within(key)}
            </Link>
          ))}
        </nav>
        <Listing span={span} query={query} />
      </Needs>
    </Page>
  );
}
