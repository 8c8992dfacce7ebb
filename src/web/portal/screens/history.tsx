import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { Entry } from "../../../../gen/consentd/v1/entry_pb.ts";
import type { GetGlossaryResponse } from "../../../../gen/consentd/v1/glossary_pb.ts";
import { useAction, useLoad } from "../../common/load.ts";
import { audit, loadGlossary } from "../api.ts";
import { byDay, isAboutData, type Line, lineOf } from "../history-lines.ts";
import { useWords } from "../language.ts";
import { namesOf } from "../names.ts";
import { Problem, Show, Title } from "../parts/page.tsx";

interface Stretch {
  entries: Entry[];
  glossary: GetGlossaryResponse;
  nextPageToken: string;
}

/** Reads on past pages that hold nothing to show, but not for ever. */
async function loadStretch(from: string): Promise<Stretch> {
  const entries: Entry[] = [];
  let nextPageToken = from;
  for (let pages = 0; pages < 10 && entries.length < 20; pages++) {
    const page = await audit.listEntries({ pageSize: 50, pageToken: nextPageToken });
    entries.push(...page.entries.filter(isAboutData));
    nextPageToken = page.nextPageToken;
    if (!nextPageToken) break;
  }
  const clientIds = [...new Set(entries.map((entry) => entry.clientId))].filter(Boolean);
  return { entries, nextPageToken, glossary: await loadGlossary(clientIds) };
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

function Days({ first }: { first: Stretch }): JSX.Element {
  const words = useWords();
  const action = useAction();
  const [stretches, setStretches] = useState([first]);
  const next = stretches[stretches.length - 1]?.nextPageToken;
  const lines = stretches.flatMap(({ entries, glossary }) =>
    entries.map((entry) => lineOf(entry, glossary.clients, namesOf(glossary, words), words)),
  );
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
          onClick={() => action.run(async () => setStretches([...stretches, await loadStretch(next)]))}
        >
          {words.history.more}
        </button>
      )}
    </>
  );
}

export function HistoryScreen(): JSX.Element {
  const text = useWords().history;
  return (
    <>
      <Title>{text.title}</Title>
      <p class="muted">{text.intro}</p>
      <Show from={useLoad(() => loadStretch(""), [])}>{(first) => <Days first={first} />}</Show>
    </>
  );
}
