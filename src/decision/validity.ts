import type { CheckInput, SubjectFacts } from "./facts.ts";

/** From `from` up to, but not including, `until`. Either may be infinite. */
export interface Span {
  from: number;
  until: number;
}

/** The span around `now` in which nothing starts or ends, so that `evaluate` gives one answer throughout. */
export function computeValidity({ principal }: CheckInput, subject: SubjectFacts | undefined, now: number): Span {
  const span = { from: -Infinity, until: Infinity };
  function narrow(instant: number | undefined): void {
    if (instant === undefined) return;
    if (instant <= now) span.from = Math.max(span.from, instant);
    else span.until = Math.min(span.until, instant);
  }

  narrow((principal.kind === "client" ? principal.clientFacts : principal.issuer)?.legalBasisEnd);
  for (const consent of subject?.consents ?? []) {
    if (consent.status !== "given") continue;
    narrow(consent.start);
    narrow(consent.end);
  }
  if (subject?.restrictions) for (const { end } of subject.restrictions) narrow(end);
  return span;
}
