import { type Access, Decision } from "../../gen/consentd/v1/access_pb.ts";
import { byDeadline, DeadlineError } from "../common/batcher.ts";
import { Failure } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { evaluate } from "../decision/evaluate.ts";
import type { Outcome } from "../decision/facts.ts";
import type { FieldSet } from "../decision/fields.ts";
import { accessOf, draftOf } from "./answer.ts";
import type { Ask } from "./ask.ts";
import { type Call, StaleCall } from "./call.ts";
import type { Core } from "./core.ts";
import type { Standing } from "./standings.ts";

export interface Answer<Data> {
  access: Access;
  /** Set on an allow only. */
  data: Data | undefined;
}

/**
 * Reads the data that an allow releases, already cut to `allowedPaths`. It runs before the append, whose version
 * check therefore vouches for the data as well as the consents.
 */
export type Fetch<Data> = (subjectId: string, allowedPaths: string[], ask: Ask, granted: FieldSet) => Promise<Data>;

export function notRecorded(cause: unknown): Failure {
  const message = "the decision could not be recorded, so there is no answer; retry later";
  return new Failure("ACCESS_NOT_RECORDED", message, {}, cause);
}

/**
 * The gate: load, evaluate, fetch, append. It answers each ask only once its entry is committed, and answers none
 * if any cannot be.
 */
export function decide<Data = never>(
  core: Core,
  call: Call,
  asks: Ask[],
  fetch?: Fetch<Data>,
): Promise<Answer<Data>[]> {
  return decideAll(core, call, asks, fetch, false) as Promise<Answer<Data>[]>;
}

/**
 * The gate for subjects that the server found, and the caller did not name. One who is not allowed, or for whom
 * `fetch` gives nothing, is left out with no entry, since even a denial would tell the caller of them.
 */
export async function decideFound<Data>(
  core: Core,
  call: Call,
  asks: Ask[],
  fetch: Fetch<Data | undefined>,
): Promise<Answer<Data>[]> {
  const answers = await decideAll(core, call, asks, fetch, true);
  return answers.filter((answer) => answer !== undefined) as Answer<Data>[];
}

async function decideAll<Data>(
  core: Core,
  call: Call,
  asks: Ask[],
  fetch: Fetch<Data> | undefined,
  onlyWithData: boolean,
): Promise<(Answer<Data> | undefined)[]> {
  const deadline = performance.now() + limits.recordMs;
  const now = core.clock.now();
  try {
    const answers = asks.map((ask) => decideOne(core, call, ask, now, deadline, fetch, onlyWithData));
    return await byDeadline(Promise.all(answers), deadline);
  } catch (error) {
    throw error instanceof Failure || error instanceof StaleCall ? error : notRecorded(error);
  }
}

async function decideOne<Data>(
  core: Core,
  call: Call,
  ask: Ask,
  firstReading: number,
  deadline: number,
  fetch: Fetch<Data> | undefined,
  onlyWithData: boolean,
): Promise<Answer<Data> | undefined> {
  const { inquiry } = ask;
  let standing: Standing | undefined = core.standings.cached(ask.subject) ?? (await core.standings.load(ask.subject));
  for (let now = firstReading; ; now = core.clock.now()) {
    const outcome: Outcome = evaluate(inquiry, standing, now);
    const data =
      fetch && standing && outcome.decision === Decision.ALLOW
        ? await fetch(standing.id, inquiry.type.fields.pathsOf(outcome.allowed), ask, outcome.granted)
        : undefined;
    if (onlyWithData && data === undefined) return undefined;
    if (performance.now() >= deadline) throw new DeadlineError();

    const appended = await core.append(draftOf(call, inquiry, standing, outcome, now));
    if (typeof appended === "number") return { access: accessOf(inquiry, standing?.id, outcome, appended), data };
    if (appended === "caller") throw new StaleCall();
    if (appended === "subject") standing = await core.standings.load(ask.subject);
  }
}
