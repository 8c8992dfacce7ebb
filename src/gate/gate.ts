import { type Access, Decision } from "../../gen/consentd/v1/access_pb.ts";
import { byDeadline, DeadlineError } from "../common/batcher.ts";
import { Failure, notRecorded } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { type Call, StaleCallError } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { evaluate } from "../decision/evaluate.ts";
import type { Outcome } from "../decision/facts.ts";
import type { FieldSet } from "../decision/fields.ts";
import type { AppendResult } from "../ledger/append.ts";
import { DecryptionError } from "../store/encryption/columns.ts";
import type { SubjectSnapshot } from "../subjects/snapshots.ts";
import { toAccess, toDecisionEntry, withErrorReason, withReturned } from "./access.ts";
import type { Check } from "./check-input.ts";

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
  check: Check,
  granted: FieldSet,
) => Promise<Fetched<Data>>;

/**
 * The gate: load, evaluate, fetch, append. It answers each check only once its entry is committed, and answers none
 * if any cannot be.
 */
export function decide<Data = never>(
  core: Core,
  call: Call,
  checks: Check[],
  fetch?: Fetch<Data>,
): Promise<Answer<Data>[]> {
  return decideAll(core, call, checks, fetch, false) as Promise<Answer<Data>[]>;
}

/**
 * The gate for subjects that the server found, and the caller did not name. One who is not allowed, or for whom
 * `fetch` gives nothing, is left out with no entry, since even a denial would tell the caller of them.
 */
export async function decideFound<Data>(
  core: Core,
  call: Call,
  checks: Check[],
  fetch: Fetch<Data | undefined>,
): Promise<Answer<Data>[]> {
  const answers = await decideAll(core, call, checks, fetch, true);
  return answers.filter((answer) => answer !== undefined) as Answer<Data>[];
}

/** A check on its way through the gate. */
interface PendingCheck<Data> {
  check: Check;
  snapshot: SubjectSnapshot | undefined;
  /** Whether the snapshot has yet to be read from the database. */
  isUnread: boolean;
  outcome: Outcome | undefined;
  fetched: Fetched<Data> | undefined;
  answer: Answer<Data> | undefined;
}

async function decideAll<Data>(
  core: Core,
  call: Call,
  checks: Check[],
  fetch: Fetch<Data> | undefined,
  onlyWithData: boolean,
): Promise<(Answer<Data> | undefined)[]> {
  const deadline = performance.now() + limits.recordMs;
  const pending = checks.map((check): PendingCheck<Data> => {
    const snapshot = core.snapshots.cached(check.subject);
    return { check, snapshot, isUnread: !snapshot, outcome: undefined, fetched: undefined, answer: undefined };
  });
  try {
    await byDeadline(decideUntilRecorded(core, call, pending, deadline, fetch, onlyWithData), deadline);
  } catch (error) {
    // A retry would not mend a damaged value.
    const isKnown = error instanceof Failure || error instanceof StaleCallError || error instanceof DecryptionError;
    throw isKnown ? error : notRecorded(error);
  }
  return pending.map(({ answer }) => answer);
}

/** A call's checks take each step together. Those that the append finds stale are loaded and decided again. */
async function decideUntilRecorded<Data>(
  core: Core,
  call: Call,
  pending: PendingCheck<Data>[],
  deadline: number,
  fetch: Fetch<Data> | undefined,
  onlyWithData: boolean,
): Promise<void> {
  const generation = core.journal.generation();
  for (let open = pending; open.length > 0; ) {
    const unread = open.filter(({ isUnread }) => isUnread);
    if (unread.length > 0) await Promise.all(unread.map((one) => loadSnapshot(core, one)));
    const now = core.clock.now();
    for (const one of open) one.outcome = evaluate(one.check.input, one.snapshot, now);
    if (fetch) await Promise.all(open.map((one) => fetchData(one, fetch)));
    if (onlyWithData) open = open.filter(({ fetched }) => fetched?.data !== undefined);
    if (open.length === 0) return;
    if (performance.now() >= deadline) throw new DeadlineError();

    const failure = fetch && open.map(({ fetched }): unknown => fetched?.data).find((data) => data instanceof Failure);
    const entries = open.map(({ check, snapshot, outcome, fetched }) => {
      const entry = toDecisionEntry(call, check.input, snapshot, outcome as Outcome, now);
      if (failure) return withErrorReason(entry, failure);
      return fetched ? withReturned(entry, fetched.returnedPaths) : entry;
    });
    const verdicts = await core.append(entries, generation);
    open = open.filter((one, i) => !finishCheck(one, verdicts[i] as AppendResult));
    if (failure && open.length > 0) {
      // The failure may rest on a stale allow, and the entries that say it happened cannot vouch for a release.
      await Promise.all(open.map((one) => loadSnapshot(core, one)));
      throw new StaleCallError();
    }
  }
}

async function loadSnapshot<Data>(core: Core, one: PendingCheck<Data>): Promise<void> {
  one.snapshot = await core.snapshots.load(one.check.subject);
}

async function fetchData<Data>(one: PendingCheck<Data>, fetch: Fetch<Data>): Promise<void> {
  const { check, snapshot, outcome } = one;
  one.fetched =
    snapshot && outcome?.decision === Decision.ALLOW
      ? await fetch(snapshot.id, check.input.type.fields.toPaths(outcome.allowed), check, outcome.granted)
      : undefined;
}

/** Answers a check if its entry was committed, and says whether it was. */
function finishCheck<Data>(one: PendingCheck<Data>, appended: AppendResult): boolean {
  if (appended === "caller") throw new StaleCallError();
  one.isUnread = appended === "subject";
  if (typeof appended !== "number") return false;
  const access = toAccess(one.check.input, one.snapshot?.id, one.outcome as Outcome, appended);
  one.answer = { access, data: one.fetched?.data };
  return true;
}
