import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { type ImportConsentsRequest, type ImportedConsent, ImportOutcome } from "../../../gen/consentd/v1/import_pb.ts";
import { Failure, notFound } from "../../common/errors.ts";
import { checkHygiene } from "../../common/hygiene.ts";
import { type Imported, type RowResult, soundRows, stepRows } from "../../common/import-rows.ts";
import { checkBatchSize, required } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { advanceNow, type Change } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { runImport } from "../../core/import-change.ts";
import type { RestrictionFacts } from "../../decision/facts.ts";
import { isLive } from "../../decision/matching.ts";
import { isRefusal, toConsentFacts } from "../../decision/terms.ts";
import { loadDuplicateIds } from "../../store/merged-ids.ts";
import { type FoundSubject, findSubjects, lockSubjects } from "../../subjects/bulk-store.ts";
import { loadReturnTimes } from "../../subjects/erased-identifiers.ts";
import { parseSubject, toKeys } from "../../subjects/ref.ts";
import { checkLiveCount } from "../create.ts";
import { resolveDelegate } from "../delegates.ts";
import { checkNotLatePaperwork, isWithdrawnSinceGiven } from "../overlap.ts";
import { findHoldingBack, wouldUndoOptOut } from "../restrictions/effect.ts";
import { checkMayStopAccess } from "../restrictions/refusals.ts";
import { addMarks, computeMarks, knownMarks } from "./marks.ts";
import {
  findImportedRefusal,
  findRemaining,
  loadRestricted,
  type Placement,
  type Restricted,
  saveOptOuts,
  stopAccess,
} from "./opt-outs.ts";
import { checkGivenAfterReturn } from "./returned.ts";
import { preparerFor } from "./rows.ts";
import { type Addition, type History, loadHistories, saveNewConsents } from "./store.ts";

/** Applies the rules of `addConsent` against a history in memory, and adds the consent to it for the rows that follow. */
function admit(
  { catalog, now }: Change,
  row: ImportedConsent,
  consent: Consent,
  history: History,
  holding: RestrictionFacts[],
): void {
  if (isRefusal(consent)) {
    history.ended.push(consent);
    return;
  }
  const field = "consent.given_time";
  // A form with no date may be of any age.
  const isDated = row.givenDate !== "" || row.consent?.givenTime !== undefined;
  if (!isDated && isWithdrawnSinceGiven(catalog, { ...consent, givenTime: undefined }, history.ended)) {
    const message = `${field}: is required, to show that this came after a revocation or refusal of the same thing`;
    throw new Failure("CONSENT_WITHDRAWN", message, { field });
  }
  if (!isDated && wouldUndoOptOut(catalog, holding, { ...toConsentFacts(consent), given: undefined }, now)) {
    throw new Failure("CONSENT_WITHDRAWN", `${field}: is required, to show that this came after an opt-out`, { field });
  }
  checkNotLatePaperwork(catalog, consent, history.ended, field);
  if (!isLive(toConsentFacts(consent), now)) return;
  checkLiveCount(history.live);
  history.live++;
}

async function importBatch(
  core: Core,
  change: Change,
  request: ImportConsentsRequest,
): Promise<(RowResult | Failure)[]> {
  const { em, catalog } = change;
  const { rows, validateOnly } = request;
  const refuses = ({ consent }: ImportedConsent): boolean => consent !== undefined && isRefusal(consent);
  const stops = (row: ImportedConsent): boolean => request.stopAccess && refuses(row);
  if (rows.some(stops)) checkMayStopAccess(change.caller);
  const named = await stepRows(rows, (row) => {
    checkHygiene(row);
    return { row, ref: parseSubject(required(row.consent, "consent").subject, "consent.subject") };
  });
  const refs = soundRows(named).map(({ ref }) => ref);
  const subjects = await (validateOnly ? findSubjects : lockSubjects)(em, refs);
  await advanceNow(change);
  const duplicateIds = await loadDuplicateIds(
    em,
    [...subjects.values()].map(({ id }) => id),
  );
  const marked = await stepRows(named, ({ row, ref }) => {
    const subject = subjects.get(ref);
    if (!subject) throw notFound("consent.subject", "subject");
    // By id, for a row that names them another way; as named, for someone who was erased and then enrolled again.
    const names = [subject.id, ...(duplicateIds.get(subject.id) ?? []), ...toKeys(ref)];
    return { row, subject, marks: computeMarks(core.keys, row, names) };
  });
  const known = await knownMarks(
    em,
    soundRows(marked).flatMap(({ marks }) => marks),
  );
  const open = soundRows(marked).filter(({ row, marks }) => stops(row) || !marks.some((mark) => known.has(mark)));
  const toIds = (some: typeof open): string[] => some.map(({ subject }) => subject.id);
  const histories = await loadHistories(change, toIds(open));
  const restricted = await loadRestricted(change, toIds(open), toIds(open.filter(({ row }) => refuses(row))));
  const returnTimes = await loadReturnTimes(core.keys, em, [...histories.keys()]);

  const prepare = preparerFor(change, core.timeZone);
  const additions: Addition[] = [];
  const placements: Placement[] = [];
  const stop = (subject: FoundSubject, refusal: Consent): string[] =>
    stopAccess(change, subject, refusal, restricted.get(subject.id) as Restricted, placements);
  const listRemaining = (subject: FoundSubject, refusal: Consent): string[] =>
    findRemaining(change, refusal, restricted.get(subject.id) as Restricted);

  async function importNew(row: ImportedConsent, subject: FoundSubject): Promise<RowResult> {
    const consent = { ...(await prepare(row)), subjectId: subject.id };
    await resolveDelegate(change, consent, "consent.delegate.subject");
    // First, since it may fail, and admitting a refusal cannot.
    const stoppedConsentIds = stops(row) ? stop(subject, consent) : [];
    checkGivenAfterReturn(row, consent, returnTimes.get(subject.id));
    const [facts, { holding, live }] = [toConsentFacts(consent), restricted.get(subject.id) as Restricted];
    admit(change, row, consent, histories.get(subject.id) as History, holding);
    additions.push({ subject, consent });
    if (isLive(facts, change.now)) live.push(facts);
    const restrictionIds = findHoldingBack(catalog, holding, facts, change.now);
    const remainingConsentIds = refuses(row) ? listRemaining(subject, consent) : [];
    return { outcome: ImportOutcome.CREATED, stoppedConsentIds, restrictionIds, remainingConsentIds };
  }

  /** A refusal that was imported without `stop_access` still lacks its opt-outs. */
  async function importAgain(row: ImportedConsent, subject: FoundSubject): Promise<RowResult> {
    const refusal =
      stops(row) && findImportedRefusal(row, await prepare(row), (histories.get(subject.id) as History).ended);
    const stoppedConsentIds = refusal ? stop(subject, refusal) : [];
    const remainingConsentIds = refusal && stoppedConsentIds.length > 0 ? listRemaining(subject, refusal) : [];
    return { outcome: ImportOutcome.UNCHANGED, stoppedConsentIds, remainingConsentIds };
  }

  const added = new Set<string>();
  const results = await stepRows(marked, async ({ row, subject, marks }) => {
    const isNew = !marks.some((mark) => known.has(mark) || added.has(mark));
    const result = await (isNew ? importNew : importAgain)(row, subject);
    for (const mark of marks) if (!known.has(mark)) added.add(mark);
    return result;
  });
  if (validateOnly) return results;
  await saveNewConsents(change, additions);
  await saveOptOuts(change, placements, restricted);
  await addMarks(em, [...added]);
  return results;
}

export function importConsents(core: Core, call: Call, request: ImportConsentsRequest): Promise<Imported> {
  checkBatchSize(request.rows, "rows");
  return runImport(core, call, (change) => importBatch(core, change, request));
}
