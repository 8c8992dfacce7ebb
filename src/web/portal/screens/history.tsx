import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { Consent } from "../../../../gen/consentd/v1/consent_pb.ts";
import type { Deletion } from "../../../../gen/consentd/v1/deletion_pb.ts";
import type { EntryGroup } from "../../../../gen/consentd/v1/entry_group_pb.ts";
import type { GetGlossaryResponse } from "../../../../gen/consentd/v1/glossary_pb.ts";
import type { Restriction } from "../../../../gen/consentd/v1/restriction_pb.ts";
import type { RightsRequest } from "../../../../gen/consentd/v1/rights_request_pb.ts";
import { useAction, useLoad } from "../../common/load.ts";
import { audit, loadConsents, loadGlossary, toMs } from "../api.ts";
import { loadDeletions } from "../deletions.ts";
import { byDay, isAboutData, type Line, restsOnEnding, toLine } from "../history-lines.ts";
import { useWords, type Words } from "../language.ts";
import { createNames } from "../names.ts";
import { Problem, Show, Title } from "../parts/page.tsx";
import { listRestrictions } from "../restrictions.ts";
import { loadRightsRequests } from "../rights-requests.ts";

/** One or more whole days, so that no total is of only the part of a day that has been loaded. */
interface HistoryPage {
  groups: EntryGroup[];
  glossary: GetGlossaryResponse;
  consents: Consent[];
  restrictions: Restriction[];
  deletions: Deletion[];
  rightsRequests: RightsRequest[];
  /** Where the next page starts, with what has been loaded of its first day. Undefined after the last. */
  next: Start | undefined;
}

interface Start {
  groups: EntryGroup[];
  pageToken: string;
}

async function loadDays(start: Start, { date }: Words): Promise<Pick<HistoryPage, "groups" | "next">> {
  const formatDate = ({ entry }: EntryGroup): string => date(toMs(entry?.time));
  let { groups, pageToken } = start;
  for (;;) {
    const page = await audit.listEntryGroups({ pageSize: 50, pageToken });
    groups = [...groups, ...page.groups.filter(({ entry }) => entry && isAboutData(entry))];
    pageToken = page.nextPageToken;
    if (!pageToken) return { groups, next: undefined };
    const unfinished = page.groups.map(formatDate).pop();
    const whole = groups.filter((group) => formatDate(group) !== unfinished);
    if (whole.length > 0) return { groups: whole, next: { groups: groups.slice(whole.length), pageToken } };
  }
}

async function loadPage(start: Start, words: Words): Promise<HistoryPage> {
  const { groups, next } = await loadDays(start, words);
  const entries = groups.flatMap(({ entry }) => entry ?? []);
  const clientIds = [...new Set(entries.map((entry) => entry.clientId))].filter(Boolean);
  const needsConsents = entries.some(restsOnEnding);
  const [glossary, consents, restrictions, deletions, rightsRequests] = await Promise.all([
    loadGlossary(clientIds),
    needsConsents ? loadConsents() : [],
    entries.some((entry) => entry.restriction) ? listRestrictions() : [],
    entries.some((entry) => entry.deletion) ? loadDeletions() : [],
    entries.some((entry) => entry.rightsRequest) ? loadRightsRequests() : [],
  ]);
  return { groups, next, glossary, consents, restrictions, deletions, rightsRequests };
}

function Row({ line: { who, badge, what, notes, time, count } }: { line: Line }): JSX.Element {
  const words = useWords();
  return (
    <li class="item">
      <div class="spread">
        <h3>{who}</h3>
        <span class="muted small">{words.time(time)}</span>
      </div>
      {(badge || count > 1) && (
        <p class="row">
          {badge && <span class={`badge ${badge[1]}`}>{badge[0]}</span>}
          {count > 1 && <span class="badge">{words.history.times(count)}</span>}
        </p>
      )}
      <p>{what}</p>
      <div class="muted small">
        {notes.map((note) => (
          <p key={note}>{note}</p>
        ))}
      </div>
    </li>
  );
}

function Days({ first }: { first: HistoryPage }): JSX.Element {
  const words = useWords();
  const action = useAction();
  const [pages, setPages] = useState([first]);
  const next = pages[pages.length - 1]?.next;
  const lines = pages.flatMap(({ groups, glossary, ...page }) => {
    const mentioned = { ...page, clients: glossary.clients, names: createNames(glossary, words) };
    return groups.map((group) => toLine(group, mentioned, words));
  });
  if (lines.length === 0 && !next) return <p class="empty">{words.history.empty}</p>;
  return (
    <>
      {byDay(lines, words).map(([day, ofDay]) => (
        <section class="term" key={day}>
          <h2>{day}</h2>
          <ul class="card divided">
            {ofDay.map((line, i) => (
              <Row key={i} line={line} />
            ))}
          </ul>
        </section>
      ))}
      <Problem of={action} />
      {next && (
        <button
          type="button"
          aria-disabled={action.busy}
          onClick={() => action.run(async () => setPages([...pages, await loadPage(next, words)]))}
        >
          {words.history.more}
        </button>
      )}
    </>
  );
}

export function HistoryScreen(): JSX.Element {
  const words = useWords();
  const text = words.history;
  const first = useLoad(() => loadPage({ groups: [], pageToken: "" }, words), []);
  return (
    <>
      <Title>{text.title}</Title>
      <p class="muted">{text.intro}</p>
      <Show from={first}>{(page) => <Days first={page} />}</Show>
    </>
  );
}
