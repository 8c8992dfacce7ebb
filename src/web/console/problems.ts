import { Code, ConnectError } from "@connectrpc/connect";
import { Failure } from "../../common/errors.ts";
import type { Words } from "./words.ts";

/** A failure as staff are told of it. `field` is its path in the request, if it names one. */
export interface Problem {
  field: string;
  message: string;
}

/** What a page's own check throws, with a whole sentence in the clerk's language. A form shows it beside `field`. */
export class InputError extends Error implements Problem {
  readonly field: string;

  constructor(field: string, message: string) {
    super(message);
    this.field = field;
  }
}

const unreachable = "The service did not answer. Check your connection, then try again.";

const byCode: Partial<Record<Code, string>> = {
  [Code.Unavailable]: unreachable,
  [Code.Unknown]: unreachable,
  [Code.DeadlineExceeded]: unreachable,
  [Code.Internal]: "Something went wrong on the server. Its log says what.",
  [Code.Unauthenticated]: "Your session has ended. Sign in again.",
  [Code.Aborted]: "Someone changed this while you had it open. Close this, look again, then retry.",
};

const byField = new Map([
  ["request_id", "An earlier try was recorded, though its reply was lost. Leave this form, and check what was saved."],
  ["page_token", "This list has changed, or its address has. Start again from the first page."],
]);

/** The server writes for developers; these are its words that staff would not know. */
const plainWords: [RegExp, string][] = [
  [/(effective|start)_time/g, "the start"],
  [/no such subject/, "nobody is registered under this identifier"],
  [/a subject's id or "system\|value"/, "an identifier written as system|value"],
  [/needs a name or a subject/, "needs a name or an identifier"],
  [/^(?=(is|must|needs|cannot|holds) )/, "this "],
];

const capitalized = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

export function problemOf(error: unknown): Problem {
  const received = ConnectError.from(error);
  if (received.cause instanceof InputError) return received.cause;
  // The page's own checks throw a Failure, which is then the cause.
  const { code, rawMessage } =
    received.cause instanceof Failure ? { code: received.cause.code, rawMessage: received.cause.message } : received;
  // A message that is about one field begins with its path.
  const [, field = "", said = rawMessage] = /^([a-z_][\w.[\]]*): (.*)$/s.exec(rawMessage) ?? [];
  const known = byCode[code] ?? byField.get(field);
  if (known) return { field: "", message: known };
  const plain = plainWords.reduce((text, [pattern, words]) => text.replace(pattern, words), said);
  return { field, message: `${capitalized(plain)}.` };
}

/** For a place that has no control to show it beside. It names the field, unless the words name what is missing. */
export function describeProblem(_words: Words, error: unknown): string {
  return problemWords(error);
}

/** @deprecated English only: use `describeProblem`. */
export function problemWords(error: unknown): string {
  const { field, message } = problemOf(error);
  return field && !/^(No|Nobody) /.test(message) ? `${capitalized(field.replace(/[._]/g, " "))}: ${message}` : message;
}
