import { toJson } from "@bufbuild/protobuf";
import { rest } from "../support/rest.ts";
import { repeatsMarker } from "./values.ts";

// Each way of sending gives `{ outcome, words }`. The outcome is "ok", "invalid", "refused" (for any reason beyond the
// request's form) or "fault".

const hangMs = 20_000;
const faultCodes = ["internal", "unknown", "unavailable", "data_loss", "deadline_exceeded", "unimplemented"];

function failed(isFault, isInvalid, words) {
  return { outcome: isFault || repeatsMarker(words) ? "fault" : isInvalid ? "invalid" : "refused", words };
}

/** A batch succeeds as a whole, and carries its failures inside. */
function succeeded(body) {
  const items = body?.results ?? body?.evaluations?.map(({ context }) => context);
  const words = JSON.stringify(items?.flatMap?.(({ error }) => error ?? []) ?? []);
  return { outcome: repeatsMarker(words) || words.includes("INTERNAL") ? "fault" : "ok", words, body };
}

function unlessHung(reply) {
  const { promise, resolve } = Promise.withResolvers();
  const timer = setTimeout(resolve, hangMs, { outcome: "fault", words: "no reply" });
  return Promise.race([reply, promise]).finally(() => clearTimeout(timer));
}

async function replyTo(transport, method, message, headers) {
  if (method.methodKind === "unary") return (await transport.unary(method, message, headers)).message;
  const closing = new AbortController();
  let last: unknown;
  try {
    for await (last of transport.stream(method, message, headers, closing.signal)) {
      if (method.name.startsWith("Watch")) break;
    }
    return last;
  } finally {
    closing.abort();
  }
}

/** A reply that JSON cannot carry is a fault too: it would fail over Connect. */
export function sendBinary(transport, method, message, { token }) {
  return unlessHung(
    replyTo(transport, method, message, { authorization: `Bearer ${token}` })
      .then((reply) => succeeded(reply && toJson(method.output, reply)))
      .catch(({ code, reason, message, metadata }) => {
        const words = `${code} ${message} ${JSON.stringify(metadata)}`;
        return failed(!reason || faultCodes.includes(code), code === "invalid_argument", words);
      }),
  );
}

export function sendHttp(server, method, url, options) {
  return unlessHung(
    rest(server, method, url, options).then(
      ({ status, headers, body, text }) => {
        if (status >= 400) return failed(status >= 500, [400, 422].includes(status), `${status} ${text}`);
        const { searchParams } = new URL(headers.get("location") ?? "/", server.httpUrl);
        const error = searchParams.get("error");
        if (error) return failed(error === "server_error", true, `${error} ${searchParams.get("error_description")}`);
        return succeeded(body);
      },
      (error) => ({ outcome: "fault", words: `${error} ${error.cause}` }),
    ),
  );
}
