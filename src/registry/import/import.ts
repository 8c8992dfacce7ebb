import { randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { type ImportIndividualsRequest, ImportOutcome } from "../../../gen/consentd/v1/import_pb.ts";
import type { Individual } from "../../../gen/consentd/v1/individual_pb.ts";
import { Failure } from "../../common/errors.ts";
import { checkHygiene } from "../../common/hygiene.ts";
import { type Imported, soundRows, stepRows } from "../../common/import-rows.ts";
import { checkBatchSize } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { addEntry, type Change } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { runImport } from "../../core/import-change.ts";
import { type FoundSubjects, findSubjects, lockSubjects } from "../../subjects/bulk-store.ts";
import { loadDetails } from "../../subjects/data.ts";
import { findErased, findFormer, saveReturns } from "../../subjects/erased-identifiers.ts";
import { normalizeIdentifier } from "../../subjects/identifier.ts";
import type { SubjectRef } from "../../subjects/ref.ts";
import { checkAddedIdentifiers, identifierTaken, toIdentifierKeys, withStoredSpellings } from "../identifiers.ts";
import type { IndividualData } from "../individual-data.ts";
import { prepareToStore } from "../individual-data.ts";
import { withUpdatedFullName } from "../rename.ts";
import { type Enrolment, prepareEnrolment } from "../write.ts";
import { withRow } from "./merge.ts";
import { storeWrites, type Write } from "./store.ts";

interface Row extends Enrolment {
  keys: SubjectRef[];
}

function parseRow({ catalog }: Change, individual: Individual): Row {
  checkHygiene(individual, "individual");
  const enrolment = prepareEnrolment(catalog, individual);
  return { ...enrolment, keys: toIdentifierKeys(enrolment.sent) };
}

/** The one subject that a row's identifiers lead to, if any does. */
function findOwner({ keys }: Row, found: FoundSubjects): string | undefined {
  const owners = keys.map((key) => found.get(key)?.id);
  const owner = owners.find((id) => id !== undefined);
  const other = owners.findIndex((id) => id !== undefined && id !== owner);
  if (other >= 0) throw identifierTaken(other);
  return owner;
}

/** Two rows about one person must agree, since they may be two people and a slip of the pen. */
function checkRepeats(row: Row, earlier: Row): void {
  if (isDeepStrictEqual(row.sent, earlier.sent)) return;
  const field = "individual.identifier";
  throw new Failure("ALREADY_EXISTS", `${field}: an earlier row names the same person, with other data`, { field });
}

/** The row would enrol its person a second time, without their withdrawals and restrictions. */
function checkNotFormer({ keys }: Row, former: Set<string>): void {
  const index = keys.findIndex((key) => former.has(key));
  if (index < 0) return;
  const field = `individual.identifier[${index}]`;
  const message = `${field}: was removed from someone who is enrolled; correct the row, or enrol a new owner with CreateIndividual`;
  throw new Failure("ALREADY_EXISTS", message, { field });
}

/** Puts it on record that the caller said that these people have come back. */
async function recordReturns(core: Core, change: Change, writes: Write[], erased: Map<string, number>): Promise<void> {
  const normal = new Set([...erased.keys()].map(normalizeIdentifier));
  const returned: SubjectRef[] = [];
  for (const { id, data } of writes) {
    const keys = toIdentifierKeys(data).filter((key) => normal.has(normalizeIdentifier(key)));
    if (keys.length > 0) addEntry(change, { target: { type: "erasure_override", id }, subjectId: id });
    returned.push(...keys);
  }
  await saveReturns(core.keys, change, returned);
}

/**
 * A row is never compared with stored values. "The same" or "different" would let a caller with no legal basis test
 * guesses at them, and a dry run would leave no trace of it.
 */
async function importBatch(
  core: Core,
  change: Change,
  { individuals, updateExisting, allowErased, validateOnly }: ImportIndividualsRequest,
): Promise<(ImportOutcome | Failure)[]> {
  const { em } = change;
  const rows = await stepRows(individuals, (individual) => parseRow(change, individual));
  const keys = soundRows(rows).flatMap((row) => row.keys);
  const found = await (updateExisting && !validateOnly ? lockSubjects : findSubjects)(em, keys);
  // In this order, so that a removal or an erasure which commits in between is seen by one of the three.
  const former = await findFormer(
    core.keys,
    em,
    keys.filter((key) => !found.has(key)),
  );
  const erased = await findErased(core.keys, em, keys);
  const stored = await loadDetails(em, updateExisting ? [...found.values()].map(({ id }) => id) : []);

  const writes: Write[] = [];
  /** By each new identifier, and by the subject's id. */
  const taken = new Map<string, Row>();
  function plan(row: Row, id: string | undefined): ImportOutcome {
    const { sent, data, paths } = row;
    if (id === undefined) {
      checkAddedIdentifiers({}, data);
      writes.push({ id: randomUUID(), data, paths });
      return ImportOutcome.CREATED;
    }
    if (!updateExisting) return ImportOutcome.UNCHANGED;
    const before = stored.get(id) as IndividualData;
    const respelled = withStoredSpellings(sent, before);
    checkAddedIdentifiers(before, respelled);
    const after = withRow(before, respelled, paths);
    writes.push({
      id,
      before,
      data: prepareToStore(withUpdatedFullName(core.keys, change, { before, sent, after })),
      paths,
    });
    return ImportOutcome.UPDATED;
  }

  const outcomes = await stepRows(rows, (row) => {
    const id = findOwner(row, found);
    // Updating someone who has come back would restore the values that were erased.
    const wouldWrite = id === undefined || updateExisting;
    if (wouldWrite && !allowErased && row.keys.some((key) => erased.has(key))) return ImportOutcome.ERASED;
    if (id === undefined) checkNotFormer(row, former);
    // An identifier that leads to somebody is known by their id. Only the others need their normal form.
    const unclaimed = row.keys.filter((key) => !found.has(key)).map(normalizeIdentifier);
    const names = id === undefined ? unclaimed : [id, ...unclaimed];
    const earlier = names.map((name) => taken.get(name)).find(Boolean);
    if (earlier) {
      checkRepeats(row, earlier);
      return ImportOutcome.UNCHANGED;
    }
    const outcome = plan(row, id);
    for (const name of names) taken.set(name, row);
    return outcome;
  });
  if (validateOnly) return outcomes;
  await storeWrites(change, writes);
  await saveReturns(
    core.keys,
    change,
    writes.flatMap(({ data }) => toIdentifierKeys(data)).filter((key) => former.has(key)),
  );
  if (allowErased) await recordReturns(core, change, writes, erased);
  return outcomes;
}

export function importIndividuals(core: Core, call: Call, request: ImportIndividualsRequest): Promise<Imported> {
  checkBatchSize(request.individuals, "individuals");
  return runImport(core, call, (change) => importBatch(core, change, request));
}
