import { setTimeout as sleep } from "node:timers/promises";
import { type Client, Code, ConnectError } from "@connectrpc/connect";
import {
  ConsentService,
  type WatchEventsRequest,
  type WatchEventsResponse,
} from "../../../gen/consentd/v1/consent_service_pb.ts";
import { type Event, EventSchema, EventTypeSchema } from "../../../gen/consentd/v1/event_pb.ts";
import { backoffMs } from "../../client/time.ts";
import { SetupError } from "../../common/errors.ts";
import { openEventStream } from "../event-stream.ts";
import { CredentialsError } from "../remote.ts";
import { whenToldToStop } from "../signals.ts";
import { type CommonSettings, findErrorInfo, formatFailure, withServer } from "./connection.ts";
import { formatEnum, formatTime } from "./format.ts";
import { print, printJson, printNote } from "./output.ts";

interface WatchSettings extends CommonSettings {
  after?: number;
  subject?: string;
  events?: string[];
  limit?: number;
}

type Api = Client<typeof ConsentService>;
type Start = WatchEventsRequest["start"];

/** Takes `consent_revoked`, or `EVENT_TYPE_CONSENT_REVOKED` as JSON has it. */
function parseEventType(text: string): number {
  const types = EventTypeSchema.values.filter(({ number }) => number !== 0);
  const type = types.find(({ name, localName }) => [name, localName].includes(text.toUpperCase()));
  if (type) return type.number;
  const names = types.map(({ localName }) => localName.toLowerCase());
  throw new SetupError(`--events: no such type of event; choose from ${names.join(", ")}`);
}

/** Events hold only ids. A consent leads from an identifier to the id, with no read of the person's data. */
async function findSubjectId(api: Api, subject: string): Promise<string> {
  if (/^[\da-f-]{36}$/i.test(subject)) return subject.toLowerCase();
  const { consents } = await api.listConsents({ subject });
  const id = consents.find(({ subjectId }) => subjectId)?.subjectId;
  if (id) return id;
  throw new SetupError("--subject: no consent that you may see has this subject; give the person's id");
}

/** Throws if connecting again could not help. */
function checkResumable(error: unknown): void {
  const { cause, code } = ConnectError.from(error);
  if (cause instanceof CredentialsError) throw cause;
  const reason = findErrorInfo(error)?.reason;
  if (reason === "POSITION_UNKNOWN" || reason === "INVALID_FIELD") {
    throw new SetupError("cannot resume, because the server's ledger was restored or replaced; start a new watch");
  }
  if (code === Code.PermissionDenied) throw error;
}

/** The messages of one connection after another, each resumed where the last ended. A failure of the first is final. */
async function* follow(api: Api, first: Start): AsyncGenerator<WatchEventsResponse> {
  let start = first;
  let isBroken = false;
  for (let failures = 0; ; await sleep(backoffMs(failures++))) {
    try {
      for await (const message of openEventStream(api, start)) {
        if (isBroken) printNote("Connected again.");
        [isBroken, failures] = [false, 0];
        start = { case: "resumeToken", value: message.resumeToken };
        yield message;
      }
    } catch (error) {
      if (start === first) throw error;
      checkResumable(error);
      // A stream ends with its token, which is routine.
      if (isBroken || findErrorInfo(error)?.reason === "INVALID_TOKEN") continue;
      isBroken = true;
      printNote(`The stream broke (${formatFailure(error)}). Connecting again...`);
    }
  }
}

function formatEvent(event: Event): string {
  const ids = Object.entries({
    consent: event.consentId,
    request: event.consentRequestId,
    subject: event.subjectId,
    client: event.clientId,
    token: event.tokenId,
    organization: event.organizationId,
  }).flatMap(([name, id]) => (id ? [`${name}=${id}`] : []));
  return [event.position, formatTime(event.time), formatEnum(EventTypeSchema, event.type), ...ids].join("  ");
}

export async function runWatch(settings: WatchSettings): Promise<void> {
  const { after, subject, json } = settings;
  const types = settings.events?.map(parseEventType);
  /** Every event up to this position has been printed. */
  let position = after === undefined ? undefined : BigInt(after);

  async function watch(api: Api): Promise<void> {
    const subjectId = subject && (await findSubjectId(api, subject));
    const isWanted = (event: Event): boolean =>
      (!types || types.includes(event.type)) && (!subjectId || event.subjectId === subjectId);
    const start: Start = position === undefined ? { case: undefined } : { case: "afterPosition", value: position };
    let left = settings.limit ?? Infinity;
    let hasStarted = false;
    for await (const message of follow(api, start)) {
      if (!hasStarted) printNote(`Watching after position ${position ?? message.position}. Press Ctrl-C to stop.`);
      hasStarted = true;
      for (const event of message.events.filter(isWanted)) {
        await (json ? printJson(EventSchema, event) : print([formatEvent(event)]));
        position = event.position;
        if (--left === 0) return;
      }
      position = message.position;
    }
  }

  await Promise.race([whenToldToStop(), withServer(settings, (remote) => watch(remote.client(ConsentService)))]);
  if (position !== undefined) printNote(`Stopped. To continue from here, use --after ${position}`);
  process.exit(0);
}
