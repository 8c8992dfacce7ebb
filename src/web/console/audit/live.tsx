import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { type Event, EventType } from "../../../../gen/consentd/v1/event_pb.ts";
import { useDesk } from "../desk.ts";
import { PersonLink } from "../people/who.tsx";
import { Badge } from "../ui/page.tsx";
import { useWatch, type WatchState } from "../watch.ts";
import { type Tone, useWords } from "../words.ts";

const kept = 50;

const tones: Record<WatchState, Tone> = { connecting: "", live: "good", reconnecting: "warning", paused: "" };

const catalogueEvents: EventType[] = [
  EventType.CLIENT_CHANGED,
  EventType.ORGANIZATION_CHANGED,
  EventType.CATALOG_CHANGED,
];

export function LiveEvents(): JSX.Element {
  const { names, dates, reloadDirectory } = useDesk();
  const { events, audit } = useWords();
  const text = audit.live;
  const [seen, setSeen] = useState<Event[]>([]);
  const [paused, setPaused] = useState(false);
  const state = useWatch({
    paused,
    backlog: 1000n,
    onEvents(added) {
      setSeen((earlier) => [...added.slice(-kept).reverse(), ...earlier].slice(0, kept));
      if (added.some(({ type }) => catalogueEvents.includes(type))) reloadDirectory();
    },
    onStart: () => setSeen([]),
  });
  return (
    <>
      <div class="head">
        <p class="row" role="status">
          <Badge label={[text.states[state], tones[state]]} />
          <span class="muted">{state === "live" || state === "connecting" ? text.newestFirst : text.willCatchUp}</span>
        </p>
        <button type="button" onClick={() => setPaused(!paused)}>
          {paused ? text.resume : text.pause}
        </button>
      </div>
      {seen.length === 0 && <p class="empty">{text.empty}</p>}
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, which the keyboard must reach */}
      <div class="events" role="log" aria-label={text.events} tabIndex={0} hidden={seen.length === 0}>
        {seen.map(({ position, type, time, subjectId, clientId, organizationId }) => (
          <p key={String(position)}>
            <span class="muted whole">{dates.time(time)}</span>
            <span>
              <Badge label={events[type]} />
            </span>
            <span>
              {subjectId && <PersonLink id={subjectId} />}
              {subjectId && clientId && " · "}
              {clientId ? names.client(clientId) : names.organization(organizationId)}
            </span>
          </p>
        ))}
      </div>
    </>
  );
}
