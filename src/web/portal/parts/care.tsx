import type { JSX } from "preact";
import { switchTo } from "../acting-for.ts";
import { type Care, nameOrNumber } from "../delegations.ts";
import { useWords } from "../language.ts";
import { Link } from "../navigation.tsx";

export const carePath = "/portal/care";

/** Stands above every screen while a delegate acts for someone. With no `name`, their authority has ended. */
export function ActingBanner({ me, name }: { me: string; name: string }): JSX.Element {
  const text = useWords().care;
  return (
    <div class="notice warning stack" role="status">
      <strong dir="auto">{name ? text.actingFor(name) : text.ended}</strong>
      <button type="button" onClick={() => switchTo(me)}>
        {text.backToMe}
      </button>
    </div>
  );
}

/** On the first screen: whom they can switch to, and what they may want to review. */
export function CareLinks({ me, care }: { me: string; care: Care }): JSX.Element | null {
  const words = useWords();
  const { asDelegate, asSubject, givenByParent } = care;
  if (asDelegate.length + asSubject.length + givenByParent.length === 0) return null;
  return (
    <section class="stack">
      <h2>{words.care.title}</h2>
      {asDelegate.map(({ subject, subjectName }) => (
        <button key={subject} type="button" onClick={() => switchTo(me, subject)}>
          {words.care.actFor(nameOrNumber(subjectName, subject, words))}
        </button>
      ))}
      {givenByParent.length > 0 && (
        <Link to={carePath} class="button">
          {words.care.reviewParents}
        </Link>
      )}
      {asSubject.length > 0 && (
        <Link to={carePath} class="button">
          {words.care.seeDelegates}
        </Link>
      )}
    </section>
  );
}
