import type { JSX } from "preact";
import { useEffect, useId, useRef } from "preact/hooks";
import { type Deletion, DeletionState } from "../../../../gen/consentd/v1/deletion_pb.ts";
import { useLoad } from "../../common/load.ts";
import { useAfterWrite } from "../../common/writes.ts";
import { toMs } from "../api.ts";
import { loadDeletions } from "../deletions.ts";
import { describeDeletion } from "../descriptions.ts";
import { useWords, type Words } from "../language.ts";
import { formatName, type Names } from "../names.ts";
import { Show } from "./page.tsx";

/** The server records a deletion a moment after the withdrawal, or later if it is busy. */
const reloadsMs = [2000, 8000];

function toBadge({ state, overdue }: Deletion, { deletions: { badges } }: Words): [text: string, tone: string] {
  if (state === DeletionState.CONFIRMED) return [badges.confirmed, "good"];
  if (state === DeletionState.DECLINED) return [badges.declined, "warning"];
  return overdue ? [badges.overdue, "danger"] : [badges.owed, ""];
}

function Row({ deletion, names }: { deletion: Deletion; names: Names }): JSX.Element {
  const words = useWords();
  const text = words.deletions;
  const [badge, tone] = toBadge(deletion, words);
  const { what, why } = names.summary(deletion.permissions);
  return (
    <li class="item">
      <h3>{formatName(deletion.organizationId, deletion.organizationName)}</h3>
      <p class={`badge ${tone}`}>{badge}</p>
      <p>{describeDeletion(deletion.state, deletion, words)}</p>
      <div class="muted small">
        {deletion.reference && <p>{text.reference(deletion.reference)}</p>}
        <p>{text.what(what)}</p>
        <p>{text.why(why)}</p>
        {deletion.partial && <p>{text.partial}</p>}
        {deletion.closeTime && <p>{text.answered(words.date(toMs(deletion.closeTime)))}</p>}
        {deletion.answeredByController && <p>{words.stop.history.byOffice}</p>}
      </div>
    </li>
  );
}

/** The organizations that were asked to delete their copies, and what each says. Nothing if there are none. */
export function Deletions({ names }: { names: Names }): JSX.Element | null {
  const text = useWords().deletions;
  const id = useId();
  const shown = useLoad(
    async () => (await loadDeletions()).filter(({ state }) => state !== DeletionState.CANCELLED),
    [],
  );
  const timers = useRef<ReturnType<typeof setTimeout>[]>([]);
  const clearTimers = (): void => timers.current.forEach(clearTimeout);
  useEffect(() => clearTimers, []);
  useAfterWrite(() => {
    clearTimers();
    timers.current = reloadsMs.map((ms) => setTimeout(shown.reload, ms));
  });
  if (shown.state === "loading" || shown.value?.length === 0) return null;
  return (
    <section class="stack" aria-labelledby={id}>
      <h2 id={id}>{text.title}</h2>
      <p class="muted">
        {text.intro} {text.theirWord}
      </p>
      <Show from={shown}>
        {(deletions) => (
          <ul class="card divided">
            {deletions.map((deletion) => (
              <Row key={deletion.id} {...{ deletion, names }} />
            ))}
          </ul>
        )}
      </Show>
    </section>
  );
}
