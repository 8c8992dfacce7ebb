import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { type Consent, ConsentState } from "../../../../gen/consentd/v1/consent_pb.ts";
import { useAction, useLoad } from "../../common/load.ts";
import { consentApi, registryApi } from "../api.ts";
import { inDays } from "../dates.ts";
import { useDesk } from "../desk.ts";
import { problemWords } from "../problems.ts";
import { address, Link, type Route } from "../router.tsx";
import { useDialog } from "../ui/dialog.tsx";
import { Badge, Needs, Page, Show, Table } from "../ui/page.tsx";
import { Pager } from "../ui/paging.tsx";
import { shortId } from "../words.ts";
import { RenewDialog } from "./consent-dialogs.tsx";
import { mayTryReading, nameOf, PersonLink } from "./who.tsx";

const spans = { "7": "Next 7 days", "30": "Next 30 days", "90": "Next 90 days", expired: "Expired" };

interface ConsentsProps {
  consents: Consent[];
  onRenew(consent: Consent, whose: string): void;
}

function Consents({ consents, onRenew }: ConsentsProps): JSX.Element {
  const desk = useDesk();
  const { names, dates, can } = desk;
  const [people, setPeople] = useState<Map<string, string>>();
  const reading = useAction();
  const subjects = [...new Set(consents.map(({ subjectId }) => subjectId))];

  async function readNames(): Promise<void> {
    const { results } = await registryApi.batchGetIndividuals({ subjects, readMask: { paths: ["name"] } });
    setPeople(new Map(subjects.map((id, i) => [id, nameOf(results[i]?.individual)])));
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
            {people ? "Hide names" : "Show names"}
          </button>
          <span class={reading.error ? "error" : "muted"} role="status">
            {reading.error && problemWords(reading.error)}
            {!reading.error &&
              (someHidden
                ? "Some have no name that you may read."
                : "Each person will see in their portal that their name was read.")}
          </span>
        </div>
      )}
      <Table label="Consents" columns={["Last day", "Person", "Recipients", "Purposes", ""]}>
        {consents.map((consent) => {
          const name = people?.get(consent.subjectId);
          const left = dates.daysLeft(consent.expireTime);
          const purposes = new Set(consent.permissions.flatMap((permission) => permission.purposes));
          return (
            <tr key={consent.id}>
              <td class="whole">
                {dates.lastDay(consent.expireTime)} <Badge label={[inDays(left), left <= 7 ? "warning" : ""]} />
              </td>
              <td>
                <PersonLink id={consent.subjectId} name={name} />
              </td>
              <td>{names.recipients(consent)}</td>
              <td>{[...purposes].map(names.purpose).join(", ")}</td>
              <td class="end">
                {can("consent:create") && (
                  <button type="button" onClick={() => onRenew(consent, name || shortId(consent.subjectId))}>
                    Renew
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
  const { dialog, open, close } = useDialog();
  const listing = useLoad(
    (signal) => {
      // A whole number of days, because a page token holds only while the other arguments stay the same.
      const filter =
        span === "expired"
          ? { state: ConsentState.EXPIRED, orderBy: "expire_time desc" }
          : { state: ConsentState.ACTIVE, orderBy: "expire_time", expireBefore: afterDays(Number(span)) };
      return consentApi.listConsents({ ...filter, pageSize: 25, pageToken: query.page }, { signal });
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
  const none = span === "expired" ? "No consent has expired." : `No consent ends in the next ${span} days.`;
  return (
    <>
      <Show from={listing}>
        {({ consents }) =>
          consents.length > 0 ? (
            <Consents
              consents={consents}
              onRenew={(consent, whose) => open(<RenewDialog consent={consent} whose={whose} onClose={done} />)}
            />
          ) : (
            <p class="empty">{query.page ? "No more are left on this page." : none}</p>
          )
        }
      </Show>
      <Pager path="/expiring" query={query} next={listing.value?.nextPageToken ?? ""} />
      {dialog}
    </>
  );
}

export function ExpiringPage({ query }: Pick<Route, "query">): JSX.Element {
  const span = Object.keys(spans).find((key) => key === query.span) ?? "30";
  return (
    <Page
      title="Expiring consents"
      lead="Access stops when a consent ends. Renewing one takes the person's fresh agreement."
    >
      <Needs scope="consent:read" to="see consents">
        <nav class="tabs" aria-label="When they end">
          {Object.entries(spans).map(([key, label]) => (
            <Link key={key} to={address("/expiring", { span: key })} aria-current={key === span ? "true" : undefined}>
              {label}
            </Link>
          ))}
        </nav>
        <Listing span={span} query={query} />
      </Needs>
    </Page>
  );
}
