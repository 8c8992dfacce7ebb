import type { JSX } from "preact";
import type { en } from "./messages/en.ts";
import "./session-warning.css";
import type { Session } from "./session.ts";

/** Stays in view through a session's last minutes. */
export function SessionWarning({ of, words }: { of: Session; words: typeof en }): JSX.Element | null {
  if (of.minutesLeft === undefined) return null;
  return (
    <p class="notice warning session-warning" role="alert">
      {words.session.endsSoon(of.minutesLeft)}
    </p>
  );
}
