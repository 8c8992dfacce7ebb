import { Code, ConnectError } from "@connectrpc/connect";
import { ErrorInfoSchema } from "../../../gen/google/rpc/error_details_pb.ts";
import { Failure } from "../../common/errors.ts";
import { isUnconfirmed } from "../common/writes.ts";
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

/** One reason stands for many rules, so those that a form can break are known by the server's message. */
const rules: Record<keyof Words["problems"]["byRule"], RegExp> = {
  pageToken: /^page_token:/,
  nobody: /no such subject/,
  identifier: /"system\|value"|the identifier's/,
  required: /: is required/,
  noWord: /holds no word/,
  code: /must be letters, digits/,
  date: /must be a (real )?date/,
  webAddress: /must be an http or https address/,
  returnAddress: /must be an absolute address/,
  email: /must be an email address/,
  future: /cannot be in the future/,
  afterStart: /must be after effective_time|must not be before start_time/,
  afterEnd: /after the consent's present end/,
  beforeGiven: /before the consent was given/,
  beforeTerms: /before the request's terms/,
  agreementDays: /the agreement allows at most/,
  agreementClosed: /^the agreement('s revision)? is (inactive|deleted)/,
  purpose: /needs at least one purpose/,
  fields: /a permission needs a scope/,
  evidence: /needs fresh evidence/,
  delegate: /needs a name or a subject/,
  ownDelegate: /cannot be the subject of the consent/,
  parentOfMinor: /a parent acts only for a minor/,
  minorDelegate: /a minor cannot be a delegate/,
  alreadyDelegate: /already has a delegation/,
  erased: /^the subject is erased/,
  requesterDisabled: /^the requesting client is disabled/,
  ceiling: /needs a ceiling/,
  reference: /needs a reference to the law/,
  controllerScope: /^client\.scopes: .* for controllers only/,
  lastAdmin: /the last client with the admin scope/,
};

const capitalized = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

export function toProblem({ problems, ui, count }: Words, error: unknown): Problem {
  const received = ConnectError.from(error);
  const { cause } = received;
  if (cause instanceof InputError) return cause;
  if (isUnconfirmed(received)) return { field: "", message: problems.unconfirmed };
  // The page shares some checks with the server, and those throw a Failure.
  const own = cause instanceof Failure ? cause : undefined;
  const { reason = "", metadata = {} } = own ?? received.findDetails(ErrorInfoSchema)[0] ?? {};
  // With no reason, the reply is a proxy's, or there was none.
  if (!reason || received.code === Code.Unavailable) return { field: "", message: problems.unreachable };

  const said = own?.message ?? received.rawMessage;
  // A message that is about one field begins with its path.
  const [, path = "", rest = said] = /^([a-z_][\w.[\]]*): (.*)$/s.exec(said) ?? [];
  const field = ["request_id", "page_token", "authorization"].includes(path) || reason === "STALE_ETAG" ? "" : path;
  const rule = (Object.keys(rules) as (keyof typeof rules)[]).find((name) => rules[name].test(said));
  const byReason: Record<string, string | undefined> = {
    ...problems.byReason,
    RATE_LIMITED: problems.busy,
    OVERLOADED: problems.busy,
    READER_TOO_SLOW: problems.busy,
    LIMIT_EXCEEDED: metadata.limit && problems.tooLong(count(Number(metadata.limit))),
    ...(metadata.scope && { INSUFFICIENT_SCOPE: ui.takesScope(metadata.scope) }),
  };
  return { field, message: rule ? problems.byRule[rule] : (byReason[reason] ?? problems.other(capitalized(rest))) };
}

/** For a place that has no control to show it beside. It names the field, unless the words name what is missing. */
export function describeProblem(words: Words, error: unknown): string {
  const { field, message } = toProblem(words, error);
  const { inField, byRule, byReason } = words.problems;
  if (!field || message === byRule.nobody || message === byReason.NOT_FOUND) return message;
  return inField(capitalized(field.replace(/[._]/g, " ")), message);
}
