import { type Actor, Decision } from "../../../gen/consentd/v1/access_pb.ts";
import { ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import { ConsentRequestState } from "../../../gen/consentd/v1/consent_request_pb.ts";
import { EventType } from "../../../gen/consentd/v1/event_pb.ts";
import { createWordsHook, findLocale, type Language } from "../common/language.tsx";
import { en } from "./messages/en/index.ts";
import { es } from "./messages/es/index.ts";
import { fr } from "./messages/fr/index.ts";

export type Tone = "good" | "warning" | "danger" | "";
export type Label = [words: string, tone: Tone];

type Messages = typeof en;
type Badges = "consentStates" | "requestStates" | "decisions" | "events";
type EnumWords = "reasons" | "entryKinds" | "methods" | "relationships" | "legalBases" | "operations";

/** The messages of a language, and its way of writing numbers. */
export interface Words
  extends Omit<Messages, Badges | EnumWords>,
    Record<Badges, Record<number, Label>>,
    Record<EnumWords, Record<number, string>> {
  /** For `Intl`. */
  locale: string;
  reportLanguage: Language;
  count(value: number | bigint): string;
  /** Such as "tomorrow" or "in 3 days". */
  inDays(days: number): string;
  actor(names: { client(id: string): string }, actor: Actor | undefined): string;
}

function toLabels(texts: Record<number, string>, tones: Partial<Record<Tone, number[]>>): Record<number, Label> {
  const findTone = (value: number): Tone =>
    (["good", "warning", "danger"] as const).find((tone) => tones[tone]?.includes(value)) ?? "";
  return Object.fromEntries(Object.entries(texts).map(([value, text]) => [value, [text, findTone(Number(value))]]));
}

function wordsIn(language: Language): Words {
  const messages: Messages = { en, fr, es }[language];
  // Plain and American English put the month first, which most of the world's clerks would misread.
  const locale = findLocale(language).replace(/^en(-US)?$/i, "en-GB");
  const relative = new Intl.RelativeTimeFormat(locale, { numeric: "auto" });
  return {
    ...messages,
    locale,
    reportLanguage: language,
    count: new Intl.NumberFormat(locale).format,
    inDays: (days) => relative.format(days, "day"),
    actor(names, actor) {
      if (actor?.subject) return messages.actors.person;
      if (actor?.staffId) return messages.actors.staff(actor.staffId);
      return actor?.clientId ? names.client(actor.clientId) : messages.actors.service;
    },
    consentStates: toLabels(messages.consentStates, {
      good: [ConsentState.ACTIVE],
      warning: [ConsentState.EXPIRED],
      danger: [ConsentState.REVOKED, ConsentState.REFUSED],
    }),
    requestStates: toLabels(messages.requestStates, {
      good: [ConsentRequestState.ACCEPTED],
      warning: [ConsentRequestState.PENDING],
      danger: [ConsentRequestState.REJECTED],
    }),
    decisions: toLabels(messages.decisions, {
      good: [Decision.ALLOW],
      warning: [Decision.MINIMAL],
      danger: [Decision.DENY],
    }),
    events: toLabels(messages.events, {
      good: [
        EventType.CONSENT_GIVEN,
        EventType.CONSENT_STARTED,
        EventType.CONSENT_RENEWED,
        EventType.CONSENT_REQUEST_ACCEPTED,
      ],
      warning: [EventType.CONSENT_EXPIRING, EventType.CONSENT_EXPIRED],
      danger: [
        EventType.CONSENT_REVOKED,
        EventType.CONSENT_REFUSED,
        EventType.RESTRICTION_PLACED,
        EventType.SUBJECT_ERASED,
        EventType.CONSENT_REQUEST_REJECTED,
      ],
    }),
  };
}

export const useWords = createWordsHook(wordsIn);

/** Enough of a random id to tell two apart by eye. */
export const shortId = (id: string): string => id.slice(0, 8);
