import { Code, ConnectError } from "@connectrpc/connect";
import { Failure } from "../../common/errors.ts";

/** A failure as staff are told of it. `field` is its path in the request, if it names one. */
export interface Problem {
  field: string;
  message: string;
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

/** The server writes for developers; these are its words that staff would not know. */
const plainWords: [RegExp, string][] = [
  [/effective_time/g, "the start"],
  [/start_time/g, "the start"],
  [/no such subject/, "nobody is registered under this identifier"],
  [/a subject's id or "system\|value"/, "an identifier written as system|value"],
  [/needs a name or a subject/, "needs a name or an identifier"],
  [/^(?=(is|must|needs|cannot) )/, "this "],
];

export function problemOf(error: unknown): Problem {
  const { code, rawMessage } =
    error instanceof Failure ? { ...error, rawMessage: error.message } : ConnectError.from(error);
  const known = byCode[code];
  if (known) return { field: "", message: known };
  // A message that is about one field begins with its path.
  const [, field = "", said = rawMessage] = /^([a-z_][\w.[\]]*): (.*)$/s.exec(rawMessage) ?? [];
  const plain = plainWords.reduce((text, [pattern, words]) => text.replace(pattern, words), said);
  return { field, message: `${plain.charAt(0).toUpperCase()}${plain.slice(1)}.` };
}
