import type { MessageInitShape } from "@bufbuild/protobuf";
import type { FieldMask } from "@bufbuild/protobuf/wkt";
import type { EntityManager } from "@mikro-orm/postgresql";
import type { Access } from "../../gen/consentd/v1/access_pb.ts";
import { type Entry, EntryKind } from "../../gen/consentd/v1/entry_pb.ts";
import {
  type ReplayDecisionRequest,
  type ReplayDecisionResponseSchema,
  ReplayResult,
} from "../../gen/consentd/v1/replay_pb.ts";
import { invalid, notFound } from "../common/errors.ts";
import { toMs } from "../common/time.ts";
import { orEmpty, uuid, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import { toSubjectPrincipal } from "../core/caller.ts";
import type { Catalog } from "../core/catalog.ts";
import type { Core } from "../core/core.ts";
import { evaluateBoth, type SharedInput } from "../decision/evaluate-both.ts";
import type { Outcome, Principal } from "../decision/facts.ts";
import { covers } from "../decision/matching.ts";
import { toAccess } from "../gate/access.ts";
import { readEntry } from "../ledger/entries.ts";
import { splitPage } from "../ledger/extracts.ts";
import { readEventsBefore } from "../ledger/subject-history.ts";
import { consentsAt, type PastConsent } from "./past-consents.ts";
import { listPlacedRestrictions } from "./past-restrictions.ts";
import { loadEntryViewer } from "./view.ts";

function restorePrincipal(catalog: Catalog, entry: Entry): Principal {
  const subjectId = entry.askerSubjectId || entry.subjectId;
  if (entry.actor?.subject) return toSubjectPrincipal(catalog, subjectId, entry.actor.linkIssuerId);
  const bound = entry.boundConsentId ? { consentId: entry.boundConsentId, subjectId } : undefined;
  return { kind: "client", clientFacts: catalog.clientFacts.get(entry.clientId), bound };
}

/** The question that an entry records. Undefined if the catalogue did not have its resource type. */
function restoreInput(catalog: Catalog, entry: Entry): SharedInput | undefined {
  const type = catalog.types.get(entry.resourceType);
  if (!type) return undefined;
  const { operation, purpose, requestedMask } = entry;
  const requested = requestedMask && type.fields.toSet(requestedMask.paths);
  const input = { principal: restorePrincipal(catalog, entry), type, operation, purpose, requested };
  const callerId = entry.extract?.values && entry.actor?.clientId;
  return callerId ? { ...input, caller: { kind: "client", clientFacts: catalog.clientFacts.get(callerId) } } : input;
}

/** Whether a consent whose terms are lost could have changed the answer. The ledger still says whom it named. */
function mayHaveCounted({ recipients }: PastConsent, { principal, caller }: SharedInput, { row }: Outcome): boolean {
  const settledWithoutConsents = row >= 1 && row <= 3;
  return [settledWithoutConsents ? undefined : principal, caller].some((one) => {
    const clientFacts = one?.kind === "client" ? one.clientFacts : one?.issuer;
    return clientFacts !== undefined && (!recipients || covers(recipients, clientFacts));
  });
}

function listDifferences(entry: Entry, access: Access, outcome: Outcome, past: PastConsent[]): string[] {
  const same = (a: string[] = [], b: string[] = []): boolean => a.join() === b.join();
  const sameMask = (a: FieldMask | undefined, b: FieldMask | undefined): boolean => same(a?.paths, b?.paths);
  const everyConsentId = outcome.consentIds.concat(outcome.omittedConsentIds ?? []).sort();
  const answer = {
    decision: entry.decision === access.decision,
    reason: entry.reason === access.reason,
    allowed_mask: sameMask(entry.allowedMask, access.allowedMask),
  };
  const details = {
    withheld_mask: sameMask(entry.withheldMask, access.withheldMask),
    // An entry of release 0.1 names every consent, however many there were.
    consent_ids: same(entry.consentIds, outcome.consentIds) || same(entry.consentIds, everyConsentId),
    // Claiming a version from before a change that is earlier in the ledger is how a stale answer would look.
    subject_version: past.every(({ subjectVersion = 0 }) => subjectVersion <= entry.subjectVersion),
  };
  // A page of an extract records only the answer.
  const agrees = entry.extract ? answer : { ...answer, ...details };
  return Object.entries(agrees).flatMap(([field, agreed]) => (agreed ? [] : [field]));
}

type Replayed = MessageInitShape<typeof ReplayDecisionResponseSchema> & { result: ReplayResult };

/** Puts one recorded check to the evaluator again. `catalog` is undefined if it never had the entry's version. */
async function replay(em: EntityManager, catalog: Catalog | undefined, entry: Entry): Promise<Replayed> {
  const events = entry.subjectId ? await readEventsBefore(em, entry.subjectId, entry.position) : [];
  const past = await consentsAt(em, entry, events);
  const consents = past.map(({ consentId, revision, facts, altered }) => ({
    consentId,
    revision,
    missing: !facts,
    altered,
  }));
  const reply = (result: ReplayResult, found = {}): Replayed => ({ result, consents, ...found });

  const damaged = past.some(({ facts, altered, erased }) => (!facts || altered) && !erased);
  if (damaged) return reply(ReplayResult.HISTORY_DAMAGED);
  if (!catalog) return reply(ReplayResult.WRONG, { differences: ["catalog_version"] });
  const input = restoreInput(catalog, entry);
  if (!input) return reply(ReplayResult.WRONG, { differences: ["resource_type"] });

  const consentFacts = past.flatMap(({ facts }) => facts ?? []);
  const restrictions = listPlacedRestrictions(events);
  const subject = entry.subjectId ? { id: entry.subjectId, consents: consentFacts, restrictions } : undefined;
  const outcome = evaluateBoth(input, subject, toMs(entry.time) ?? 0);
  if (past.some((one) => !one.facts && mayHaveCounted(one, input, outcome))) return reply(ReplayResult.ERASED);

  const access = toAccess(input, subject?.id, outcome, Number(entry.position));
  const differences = listDifferences(entry, access, outcome, past);
  const result = differences.length > 0 ? ReplayResult.WRONG : ReplayResult.RIGHT;
  return reply(result, { access, row: outcome.row, differences });
}

const gravestFirst = [ReplayResult.WRONG, ReplayResult.HISTORY_DAMAGED, ReplayResult.ERASED];

async function replayPage(em: EntityManager, catalog: Catalog | undefined, page: Entry): Promise<Replayed> {
  const subjectResults: Record<string, ReplayResult> = {};
  for (const entry of splitPage(page)) {
    const { result } = await replay(em, catalog, entry);
    if (result !== ReplayResult.RIGHT) subjectResults[entry.subjectId] = result;
  }
  const results = Object.values(subjectResults);
  return { result: gravestFirst.find((one) => results.includes(one)) ?? ReplayResult.RIGHT, subjectResults };
}

/** Replays a decision, or a page of an extract, on the consents, the restrictions and the catalogue of its time. */
export async function replayDecision(core: Core, call: Call, request: ReplayDecisionRequest): Promise<Replayed> {
  if (request.position < 1n) throw invalid("position", "must be 1 or more");
  const subjectId = validate(orEmpty(uuid), request.subjectId, "subject_id");
  const em = core.database.em();
  const stored = await readEntry(em, request.position);
  if (!stored) throw notFound("position", "entry");
  if (stored.kind !== EntryKind.DECISION && stored.kind !== EntryKind.EXTRACT) {
    throw invalid("position", "the entry there is not a decision");
  }
  const entry = subjectId ? [stored, ...splitPage(stored)].find((one) => one.subjectId === subjectId) : stored;
  if (!entry) throw notFound("subject_id", "subject in this entry");

  const version = Number(entry.catalogVersion);
  const nearest = await core.catalogs.at(Math.min(version, (await core.catalogs.refresh()).version));
  const catalog = nearest.version === version ? nearest : undefined;
  const replayed = await (entry.extract && !subjectId ? replayPage : replay)(em, catalog, entry);
  const toView = await loadEntryViewer(core, call);
  return { ...replayed, entry: toView(entry) };
}
