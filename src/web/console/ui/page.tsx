import type { ComponentChildren, JSX } from "preact";
import { useEffect, useId, useRef } from "preact/hooks";
import { Loaded, type LoadedProps } from "../../common/loaded.tsx";
import { useDesk } from "../desk.ts";
import { describeProblem } from "../problems.ts";
import { Link } from "../router.tsx";
import { type Label, useWords } from "../words.ts";

interface PageProps {
  /** It reaches the browser's history, so it is never a person's name. */
  title: string;
  heading?: string;
  lead?: ComponentChildren;
  back?: [to: string, label: string];
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Page({ title, heading = title, lead, back, actions, children }: PageProps): JSX.Element {
  const top = useRef<HTMLHeadingElement>(null);
  useEffect(() => {
    document.title = `${title} · consentd`;
  }, [title]);
  // No page is loaded, so this is how a screen reader learns of the new one.
  useEffect(() => {
    scrollTo(0, 0);
    top.current?.focus({ preventScroll: true });
  }, []);
  return (
    <div class="stack page">
      <div class="head">
        <div>
          {back && (
            <Link class="back" to={back[0]}>
              {back[1]}
            </Link>
          )}
          <h1 ref={top} tabIndex={-1}>
            {heading}
          </h1>
          {lead && <p class="muted lead">{lead}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </div>
      {children}
    </div>
  );
}

interface SectionProps {
  title: string;
  card?: boolean;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Section({ title, card, actions, children }: SectionProps): JSX.Element {
  const id = useId();
  return (
    <section class={card ? "stack card" : "stack"} aria-labelledby={id}>
      <div class="head">
        <h2 id={id}>{title}</h2>
        {actions && <div class="row">{actions}</div>}
      </div>
      {children}
    </section>
  );
}

/** Its children are not rendered, and so call nothing, without the scope. */
export function Needs({
  scope,
  to,
  children,
}: {
  scope: string;
  to: string;
  children: ComponentChildren;
}): JSX.Element {
  const { ui } = useWords();
  if (useDesk().can(scope)) return <>{children}</>;
  return (
    <div class="empty">
      <strong>{ui.notLet(to)}</strong>
      <p>{ui.takesScope(scope)}</p>
    </div>
  );
}

export function Show<T>(props: Omit<LoadedProps<T>, "words">): JSX.Element {
  const words = useWords();
  return <Loaded {...props} words={{ ...words, failed: (error) => describeProblem(words, error) }} />;
}

/** A newer server may send a value that has no words here. */
export function Badge({ label }: { label: Label | undefined }): JSX.Element {
  const { ui } = useWords();
  const [text, tone] = label ?? [ui.other, ""];
  return <span class={`badge ${tone}`}>{text}</span>;
}

/** Terms and their values, leaving out those that have none. */
export function Facts({ of }: { of: Record<string, ComponentChildren> }): JSX.Element {
  return (
    <dl class="facts">
      {Object.entries(of)
        .filter(([, value]) => value)
        .map(([term, value]) => (
          <div key={term}>
            <dt>{term}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

export function Table(props: { label: string; columns: string[]; children: ComponentChildren }): JSX.Element {
  const { ui } = useWords();
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: on a narrow screen it scrolls, which the keyboard must reach
    <section class="table" aria-label={props.label} tabIndex={0}>
      <table>
        <thead>
          <tr>
            {props.columns.map((column) => (
              <th key={column} scope="col">
                {column || <span class="visually-hidden">{ui.actions}</span>}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>{props.children}</tbody>
      </table>
    </section>
  );
}
