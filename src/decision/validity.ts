import type { Question, SubjectFacts } from "./facts.ts";

/** From `from` up to, but not including, `until`. Either may be infinite. */
export interface Span {
  from: number;
  until: number;
}

/** The span around `now` in which nothing starts or ends, so that `evaluate` gives one answer throughout. */
export function validityOf({ asker }: Question, subject: SubjectFacts | undefined, now: number): Span {
  const span = { from: -Infinity, until: Infinity };
  function narrow(instant: number | undefined): void {
    if (instant === undefined) return;
    if (instant <= now) span.from = Math.max(span.from, instant);
    else span.until = Math.min(span.until, instant);
  }

  narrow((asker.kind === "client" ? asker.party : asker.issuer)?.legalBasisEnd);
  for (const consent of subject?.consents ?? []) {
    if (consent.status !== "given") continue;
    narrow(consent.start);
    narrow(consent.end);
  }
  return span;
}
