import { Decision } from "../../gen/consentd/v1/access_pb.ts";
import { byDeadline, DeadlineError } from "../common/batcher.ts";
import { notRecorded } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { type Call, StaleCallError } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { evaluateBoth, type SharedInput } from "../decision/evaluate-both.ts";
import { appendPage } from "../ledger/append.ts";
import { readClock } from "../ledger/clock.ts";
import type { SubjectRef } from "../subjects/ref.ts";
import { type FormattedMask, formatMask } from "./access.ts";
import type { Fetched } from "./gate.ts";
import { type Allowed, type ExtractFacts, toPageEntry } from "./page-entry.ts";

/** The next ids after one, in order. They include everyone who is allowed, and decide nothing. */
export type Candidates = (after: string, wanted: number) => Promise<SubjectRef[]>;

/** As `Fetch`, for the first of many subjects: at least one, and no more than fit in memory. */
export type FetchMany<Data> = (allowed: Allowed<Data>[]) => Promise<(Fetched<Data> & { bytes: number })[]>;

export interface PageCheck<Data> {
  input: SharedInput;
  extract: ExtractFacts;
  findCandidates(now: number): Candidates;
  fetch: FetchMany<Data> | undefined;
  /** The id at which the previous page ended. */
  after: string;
  size: number;
  /** How many people are likely to fit, so that no more are loaded at first. */
  expected: number;
  signal: AbortSignal;
}

export interface Page<Data> {
  allowed: Allowed<Data>[];
  isLast: boolean;
}

/**
 * The gate for a page of an extract: load, evaluate, fetch, append. Everyone in the page shares one entry, whose
 * append checks all their versions. Anyone else is left out with no entry, since even a denial would tell of them.
 */
export async function decidePage<Data>(
  core: Core,
  call: Call,
  check: PageCheck<Data>,
): Promise<Page<Data> & { position: number }> {
  let deadline: number | undefined;
  for (let attempt = 0; ; attempt++) {
    // A smaller page is less likely to hold someone who changes meanwhile.
    const size = Math.ceil(check.size / 4 ** Math.max(0, attempt - 1));
    const mark = core.journal.mark();
    // Nothing hands back someone who was left out, so an estimate of the time will not do.
    const now = await readClock(core.database);
    const page = await loadPage(core, { ...check, size }, now);
    check.signal.throwIfAborted();
    const entry = toPageEntry(call, check.input, check.extract, page.allowed, now);
    const subjects = page.allowed.map(({ subject }) => subject);
    const appended = await byDeadline(appendPage(core, entry, subjects, mark), performance.now() + limits.recordMs);
    if (typeof appended === "number") return { ...page, position: appended };
    if (appended === "caller") throw new StaleCallError();
    deadline ??= performance.now() + limits.recordMs;
    if (performance.now() > deadline) throw notRecorded(new DeadlineError());
  }
}

/** Goes on until the page is full, so that its length says nothing of those who are left out. */
async function loadPage<Data>(core: Core, check: PageCheck<Data>, now: number): Promise<Page<Data>> {
  const { size, fetch, signal } = check;
  const candidates = check.findCandidates(now);
  const allowed: Allowed<Data>[] = [];
  let { after } = check;
  let bytes = 0;
  for (let round = 0; ; round++) {
    const wanted = Math.min(Math.min(check.expected, size - allowed.length) * 2 ** round, limits.page);
    const ids = await candidates(after, wanted);
    for (let open = await findAllowed<Data>(core, check.input, ids, now); open.length > 0; ) {
      const fetched = await fetch?.(open.slice(0, size - allowed.length));
      for (const [i, one] of open.splice(0, fetched?.length ?? open.length).entries()) {
        one.fetched = fetched?.[i];
        allowed.push(one);
        bytes += one.mask.json.length + (fetched?.[i]?.bytes ?? 0);
        if (allowed.length === size || bytes >= limits.extractPageBytes) return { allowed, isLast: false };
      }
    }
    if (ids.length < wanted) return { allowed, isLast: true };
    signal.throwIfAborted();
    after = ids.at(-1) as string;
  }
}

/** Never from the cache: a denial that is out of date would leave someone out, and no append would notice. */
async function findAllowed<Data>(
  core: Core,
  input: SharedInput,
  ids: SubjectRef[],
  now: number,
): Promise<Allowed<Data>[]> {
  const allowed: Allowed<Data>[] = [];
  for (const subject of ids.length > 0 ? await core.snapshots.loadInBulk(ids) : []) {
    const outcome = evaluateBoth(input, subject, now);
    if (outcome.decision !== Decision.ALLOW) continue;
    const mask = formatMask(input.type, outcome.allowed) as FormattedMask;
    allowed.push({ subject, outcome, mask, fetched: undefined });
  }
  return allowed;
}
