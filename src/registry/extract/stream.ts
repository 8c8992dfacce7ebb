import { randomUUID } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { Reason } from "../../../gen/consentd/v1/access_pb.ts";
import { WatchEventsRequestSchema } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { Failure, notRecorded } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { openPage } from "../../common/paging.ts";
import { listOf, uuid, validate } from "../../common/validate.ts";
import { parsePrincipal } from "../../consents/check.ts";
import { type Call, StaleCallError } from "../../core/call.ts";
import { toCallerKey } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import { admitStream } from "../../core/open-streams.ts";
import type { SharedInput } from "../../decision/evaluate-both.ts";
import type { Principal } from "../../decision/facts.ts";
import { findStart, formatResumeToken } from "../../events/resume.ts";
import { decidePage, type FetchMany } from "../../gate/page.ts";
import type { Allowed } from "../../gate/page-entry.ts";
import { isOutage } from "../../store/database.ts";
import type { SubjectRef } from "../../subjects/ref.ts";
import { bestOutcome, nobody } from "../search/candidates.ts";
import { recordRefusal } from "../search/entry.ts";
import { findExtractCandidates } from "./candidates.ts";
import { startPage } from "./pace.ts";

/** The fields that both RPCs have. */
interface ExtractRequest {
  purpose: string;
  clientId?: string;
  resumeToken: string;
  subjectIds: string[];
  pageSize: number;
  pseudonyms?: boolean;
}

/** What tells one kind of extract from the other. */
export interface Extract<Data, Reply> {
  /** Runs again whenever the catalogue changes. */
  parse(call: Call, principal: Principal, purpose: string): SharedInput;
  fetch?: FetchMany<Data>;
  /** The first message, which has no page, or a later one. */
  toReply(input: SharedInput, allowed: Allowed<Data>[] | undefined): Reply;
}

interface Progress {
  position: bigint;
  resumeToken: string;
  watchToken?: string;
  purpose?: string;
}

/** What a resume token holds. `after` is someone who was in a page, never one who was passed over. */
interface Cursor {
  extractId: string;
  purpose: string;
  watchToken: string;
  after: string;
}

/** An empty extract would not tell a client that it could have nobody for this purpose. */
async function refuseIfNotPermitted(core: Core, call: Call, { caller, ...input }: SharedInput): Promise<void> {
  const isRefused = (one: SharedInput): boolean =>
    bestOutcome(one, core.clock.now()).reason === Reason.CLIENT_NOT_PERMITTED;
  if (isRefused(input)) throw await recordRefusal(core, call, input);
  const own = caller && { ...input, principal: caller };
  if (!own || !isRefused(own)) return;
  const { reason, metadata } = await recordRefusal(core, call, own);
  const message =
    "access denied: on another's behalf a caller gets only what it could read itself, and it may not read for this purpose";
  throw new Failure(reason, message, metadata);
}

function admit(core: Core, { caller }: Call): () => void {
  const { extracts, extractsPerClient } = limits;
  return admitStream(
    core,
    {
      key: `extract ${toCallerKey(caller)}`,
      limit: extractsPerClient,
      message: `a client may run ${extractsPerClient} extracts at once on one node; let some finish`,
    },
    {
      key: "extracts",
      limit: extracts,
      reason: "OVERLOADED",
      message: `${extracts} extracts are running; retry later`,
    },
  );
}

/** Decides a page only when the one before has been taken, so an extract holds one page however long it is. */
export async function* streamExtract<Data, Reply>(
  core: Core,
  opened: Call,
  request: ExtractRequest,
  signal: AbortSignal,
  { parse, fetch, toReply }: Extract<Data, Reply>,
): AsyncGenerator<Reply & Progress> {
  const { resumeToken, pageSize, ...rest } = request;
  const paging = {
    ...rest,
    caller: toCallerKey(opened.caller),
    pageToken: resumeToken,
    pageSize: pageSize || limits.page,
  };
  const { size, after: resumed, tokenAfter } = openPage<Cursor>(core.keys, paging, "resume_token");
  const named = validate(listOf(uuid, limits.batch), request.subjectIds, "subject_ids") as SubjectRef[];
  let purpose = resumed?.purpose ?? request.purpose;
  let call = opened;

  /** Runs a step under the present catalogue and token, and again if they change before its entry is appended. */
  async function attempt<Result>(step: (input: SharedInput) => Promise<Result>): Promise<[SharedInput, Result]> {
    for (let deadline: number | undefined; ; call = await call.renew()) {
      try {
        const input = parse(call, parsePrincipal(call, request), purpose);
        await refuseIfNotPermitted(core, call, input);
        return [input, await step(input)];
      } catch (error) {
        if (!(error instanceof StaleCallError)) throw error;
        deadline ??= performance.now() + limits.recordMs;
        if (performance.now() > deadline) throw notRecorded(error);
      }
    }
  }

  const leave = admit(core, opened);
  try {
    // Read before anyone is, so that every change which a page has missed is an event after it.
    const start = { case: "resumeToken", value: resumed?.watchToken ?? "" } as const;
    const [input, watch] = await attempt(() => findStart(core.tail, create(WatchEventsRequestSchema, { start })));
    ({ purpose } = input);
    const watchToken = formatResumeToken(watch);
    const cursor = resumed ?? { extractId: randomUUID(), purpose, watchToken, after: nobody };
    const first = { position: BigInt(watch.position), resumeToken: tokenAfter(cursor), watchToken, purpose };
    yield { ...toReply(input, undefined), ...first };

    const extract = {
      extractId: cursor.extractId,
      values: Boolean(fetch) || undefined,
      pseudonyms: request.pseudonyms || undefined,
    };
    for (let expected = size; !signal.aborted; ) {
      const restIfBusy = startPage();
      const [input, { allowed, isLast, position }] = await attempt((input) => {
        const findCandidates = findExtractCandidates(core, input, named);
        const { after } = cursor;
        return decidePage(core, call, { input, extract, findCandidates, fetch, after, size, expected, signal });
      });
      cursor.after = allowed.at(-1)?.subject.id ?? cursor.after;
      expected = Math.ceil(allowed.length * 1.1);
      yield { ...toReply(input, allowed), position: BigInt(position), resumeToken: isLast ? "" : tokenAfter(cursor) };
      if (isLast) return;
      await restIfBusy();
    }
  } catch (error) {
    // Once the reader has gone, or the node is stopping, a failure is nobody's concern.
    if (!signal.aborted) throw isOutage(error) ? notRecorded(error) : error;
  } finally {
    leave();
  }
}
