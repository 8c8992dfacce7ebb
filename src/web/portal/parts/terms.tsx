import type { ComponentChildren, JSX } from "preact";
import type { Pinned } from "../api.ts";
import { useWords } from "../language.ts";

export function Term({ title, children }: { title: string; children: ComponentChildren }): JSX.Element {
  return (
    <section class="term">
      <h2>{title}</h2>
      {children}
    </section>
  );
}

export function Statement({ text }: { text: string }): JSX.Element {
  const { terms } = useWords();
  return (
    <Term title={terms.statement}>
      {text ? <blockquote dir="auto">{text}</blockquote> : <p class="muted">{terms.noStatement}</p>}
    </Term>
  );
}

export function AgreementTerms({ pinned: { agreement, policy } }: { pinned: Pinned }): JSX.Element | null {
  const { terms } = useWords();
  if (!agreement) return null;
  return (
    <Term title={terms.agreement}>
      <p dir="auto">{agreement.purpose}</p>
      {policy && /^https?:\/\//i.test(policy.url) && (
        <a href={policy.url} target="_blank" rel="noreferrer">
          {terms.policy}
        </a>
      )}
    </Term>
  );
}
