import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { type ImportConsentsRequest, type ImportedConsent, ImportOutcome } from "../../../gen/consentd/v1/import_pb.ts";
import { Failure, notFound } from "../../common/errors.ts";
import { checkHygiene } from "../../common/hygiene.ts";
import { type Imported, soundRows, stepRows } from "../../common/import-rows.ts";
import { checkBatchSize, required } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { advanceNow, type Change } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { runImport } from "../../core/import-change.ts";
import { isLive } from "../../decision/matching.ts";
import { isRefusal, toConsentFacts } from "../../decision/terms.ts";
import { findSubjects, lockSubjects } from "../../subjects/bulk-store.ts";
import { parseSubject, toKeys } from "../../subjects/ref.ts";
import { checkRoomBeside } from "../create.ts";
import { resolveDelegate } from "../delegates.ts";
import { checkNotLatePaperwork, isWithdrawnSinceGiven } from "../overlap.ts";
import { addMarks, computeMarks, knownMarks } from "./marks.ts";
import { preparerFor } from "./rows.ts";
import { type Addition, type History, loadHistories, saveNewConsents } from "./store.ts";

/** Applies the rules of `addConsent` against a history in memory, and adds the consent to it for the rows that follow. */
function admit({ catalog, now }: Change, row: ImportedConsent, consent: Consent, history: History): void {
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
  checkNotLatePaperwork(catalog, consent, history.ended, field);
  if (!isLive(toConsentFacts(consent), now)) return;
  checkRoomBeside(history.live);
  history.live++;
}

async function importBatch(
  core: Core,
  change: Change,
  { rows, validateOnly }: ImportConsentsRequest,
): Promise<(ImportOutcome | Failure)[]> {
  const { em } = change;
  const named = await stepRows(rows, (row) => {
    checkHygiene(row);
    return { row, ref: parseSubject(required(row.consent, "consent").subject, "consent.subject") };
  });
  const refs = soundRows(named).map(({ ref }) => ref);
  const subjects = await (validateOnly ? findSubjects : lockSubjects)(em, refs);
  await advanceNow(change);
  const marked = await stepRows(named, ({ row, ref }) => {
    const subject = subjects.get(ref);
    if (!subject) throw notFound("consent.subject", "subject");
    // By id, for a row that names them another way; as named, for someone who was erased and then enrolled again.
    return { row, subject, marks: computeMarks(core.keys, row, [subject.id, ...toKeys(ref)]) };
  });
  const known = await knownMarks(
    em,
    soundRows(marked).flatMap(({ marks }) => marks),
  );
  const fresh = soundRows(marked).filter(({ marks }) => !marks.some((mark) => known.has(mark)));
  const histories = await loadHistories(
    change,
    fresh.map(({ subject }) => subject.id),
  );

  const prepare = preparerFor(change, core.timeZone);
  async function consentFor(row: ImportedConsent, subjectId: string): Promise<Consent> {
    const consent = { ...(await prepare(row)), subjectId };
    await resolveDelegate(change, consent, "consent.delegate.subject");
    admit(change, row, consent, histories.get(subjectId) as History);
    return consent;
  }

  const additions: Addition[] = [];
  const added = new Set<string>();
  const outcomes = await stepRows(marked, async ({ row, subject, marks }) => {
    const isNew = !marks.some((mark) => known.has(mark) || added.has(mark));
    if (isNew) additions.push({ subject, consent: await consentFor(row, subject.id) });
    for (const mark of marks) if (!known.has(mark)) added.add(mark);
    return isNew ? ImportOutcome.CREATED : ImportOutcome.UNCHANGED;
  });
  if (validateOnly) return outcomes;
  await saveNewConsents(change, additions);
  await addMarks(em, [...added]);
  return outcomes;
}

export function importConsents(core: Core, call: Call, request: ImportConsentsRequest): Promise<Imported> {
  checkBatchSize(request.rows, "rows");
  return runImport(core, call, (change) => importBatch(core, change, request));
}
