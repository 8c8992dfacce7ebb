import type { WatchEventsRequest } from "../../gen/consentd/v1/consent_service_pb.ts";
import { Failure, invalid } from "../common/errors.ts";
import type { Cursor } from "../ledger/event-pages.ts";
import type { Tail } from "../ledger/tail.ts";

export function formatResumeToken({ position, pin }: Cursor): string {
  return Buffer.from(`1.${position}.${pin}`).toString("base64url");
}

function parseResumeToken(token: string): { position: number; pin?: string } {
  const [, position, pin] = /^1\.(\d{1,15})\.([\w-]*)$/.exec(Buffer.from(token, "base64url").toString("latin1")) ?? [];
  if (position === undefined) throw invalid("resume_token", "is not a token from this stream");
  return { position: Number(position), pin };
}

export function positionUnknown(field: string): Failure {
  const message = `${field}: is not in this ledger, which may have been restored from a backup; drop what you cached and watch from now`;
  return new Failure("POSITION_UNKNOWN", message, { field });
}

/** Where a stream starts. */
export async function findStart(tail: Tail, { start }: WatchEventsRequest): Promise<Cursor> {
  const head = await tail.catchUp();
  if (start.case === undefined || start.value === "") return head;
  const field = start.case === "resumeToken" ? "resume_token" : "after_position";
  const { position, pin } =
    start.case === "resumeToken" ? parseResumeToken(start.value) : { position: Number(start.value) };
  if (position < 0) throw invalid(field, "must not be negative");

  const cursor =
    position === head.position ? head : position < head.position ? await tail.findCursor(position) : undefined;
  if (!cursor || (pin !== undefined && pin !== cursor.pin)) throw positionUnknown(field);
  return cursor;
}
