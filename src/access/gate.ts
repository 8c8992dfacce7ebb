import { type Access, Decision } from "../../gen/consentd/v1/access_pb.ts";
import { byDeadline, DeadlineError } from "../common/batcher.ts";
import { Failure } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { evaluate } from "../decision/evaluate.ts";
import type { Outcome } from "../decision/facts.ts";
import type { FieldSet } from "../decision/fields.ts";
import type { Appended } from "../ledger/append.ts";
import { accessOf, draftOf, withErrorReason, withReturned } from "./answer.ts";
import type { Ask } from "./ask.ts";
import { type Call, StaleCall } from "./call.ts";
import type { Core } from "./core.ts";
import type { Standing } from "./standings.ts";

export interface Answer<Data> {
  access: Access;
  /** Set on an allow only. */
  data: Data | undefined;
}

export interface Fetched<Data> {
  data: Data;
  /** Those of the allowed paths under which `data` has a value. The entry records them. */
  returnedPaths: string[];
}

/** What a fetch gives when it has a failure, or nothing, in place of data. */
export function nothingReturned<Data>(data: Data): Fetched<Data> {
  return { data, returnedPaths: [] };
}

/**
 * Reads the data that an allow releases, already cut to `allowedPaths`. It runs before the append, whose version
 * check therefore vouches for the data as well as the consents. An error that depends on the data must be returned,
 * not thrown, so that it is recorded. The caller of the gate then throws it, and releases nothing.
 */
export type Fetch<Data> = (
  subjectId: string,
  allowedPaths: string[],
  ask: Ask,
  granted: FieldSet,
) => Promise<Fetched<Data>>;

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

/** An ask on its way through the gate. */
interface Case<Data> {
  ask: Ask;
  standing: Standing | undefined;
  /** Whether the standing has yet to be read from the database. */
  isUnread: boolean;
  outcome: Outcome | undefined;
  fetched: Fetched<Data> | undefined;
  answer: Answer<Data> | undefined;
}

async function decideAll<Data>(
  core: Core,
  call: Call,
  asks: Ask[],
  fetch: Fetch<Data> | undefined,
  onlyWithData: boolean,
): Promise<(Answer<Data> | undefined)[]> {
  const deadline = performance.now() + limits.recordMs;
  const cases = asks.map((ask): Case<Data> => {
    const standing = core.standings.cached(ask.subject);
    return { ask, standing, isUnread: !standing, outcome: undefined, fetched: undefined, answer: undefined };
  });
  try {
    await byDeadline(settle(core, call, cases, deadline, fetch, onlyWithData), deadline);
  } catch (error) {
    throw error instanceof Failure || error instanceof StaleCall ? error : notRecorded(error);
  }
  return cases.map(({ answer }) => answer);
}

/** A call's cases take each step together, and those that the append hands back go round again. */
async function settle<Data>(
  core: Core,
  call: Call,
  cases: Case<Data>[],
  deadline: number,
  fetch: Fetch<Data> | undefined,
  onlyWithData: boolean,
): Promise<void> {
  for (let open = cases; open.length > 0; ) {
    const unread = open.filter(({ isUnread }) => isUnread);
    if (unread.length > 0) await Promise.all(unread.map((one) => readStanding(core, one)));
    const now = core.clock.now();
    for (const one of open) one.outcome = evaluate(one.ask.inquiry, one.standing, now);
    if (fetch) await Promise.all(open.map((one) => fetchData(one, fetch)));
    if (onlyWithData) open = open.filter(({ fetched }) => fetched?.data !== undefined);
    if (open.length === 0) return;
    if (performance.now() >= deadline) throw new DeadlineError();

    const failure = fetch && open.map(({ fetched }): unknown => fetched?.data).find((data) => data instanceof Failure);
    const drafts = open.map(({ ask, standing, outcome, fetched }) => {
      const draft = draftOf(call, ask.inquiry, standing, outcome as Outcome, now);
      if (failure) return withErrorReason(draft, failure);
      return fetched ? withReturned(draft, fetched.returnedPaths) : draft;
    });
    const verdicts = await core.append(drafts);
    open = open.filter((one, i) => !close(one, verdicts[i] as Appended));
    if (failure && open.length > 0) {
      // The failure may rest on a stale allow, and the entries that say it happened cannot vouch for a release.
      await Promise.all(open.map((one) => readStanding(core, one)));
      throw new StaleCall();
    }
  }
}

async function readStanding<Data>(core: Core, one: Case<Data>): Promise<void> {
  one.standing = await core.standings.load(one.ask.subject);
}

async function fetchData<Data>(one: Case<Data>, fetch: Fetch<Data>): Promise<void> {
  const { ask, standing, outcome } = one;
  one.fetched =
    standing && outcome?.decision === Decision.ALLOW
      ? await fetch(standing.id, ask.inquiry.type.fields.pathsOf(outcome.allowed), ask, outcome.granted)
      : undefined;
}

/** Answers a case if its entry was committed, and says whether it was. */
function close<Data>(one: Case<Data>, appended: Appended): boolean {
  if (appended === "caller") throw new StaleCall();
  one.isUnread = appended === "subject";
  if (typeof appended !== "number") return false;
  const access = accessOf(one.ask.inquiry, one.standing?.id, one.outcome as Outcome, appended);
  one.answer = { access, data: one.fetched?.data };
  return true;
}
