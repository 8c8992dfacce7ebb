import { type Client, Code, ConnectError } from "@connectrpc/connect";
import type {
  ConsentService,
  WatchEventsRequest,
  WatchEventsResponse,
} from "../../gen/consentd/v1/consent_service_pb.ts";

/** Three times the longest gap that the server leaves between heartbeats. */
const silenceMs = 15_000;

/** One connection's messages. It fails if it falls silent, as one does whose far end has vanished. */
export async function* openEventStream(
  api: Client<typeof ConsentService>,
  start: WatchEventsRequest["start"],
  cancelled?: AbortSignal,
): AsyncGenerator<WatchEventsResponse> {
  const closing = new AbortController();
  const signal = cancelled ? AbortSignal.any([closing.signal, cancelled]) : closing.signal;
  const giveUp = (): void => closing.abort(new ConnectError("the stream fell silent", Code.DeadlineExceeded));
  let timer = setTimeout(giveUp, silenceMs);
  try {
    for await (const message of api.watchEvents({ start }, { signal, timeoutMs: 0 })) {
      clearTimeout(timer);
      yield message;
      timer = setTimeout(giveUp, silenceMs);
    }
  } finally {
    clearTimeout(timer);
    closing.abort();
  }
}
