import { create } from "@bufbuild/protobuf";
import type { FieldMask } from "@bufbuild/protobuf/wkt";
import type { Access } from "../../gen/consentd/v1/access_pb.ts";
import { type Entry, EntryKind } from "../../gen/consentd/v1/entry_pb.ts";
import {
  type ReplayDecisionRequest,
  type ReplayDecisionResponse,
  ReplayDecisionResponseSchema,
  ReplayResult,
} from "../../gen/consentd/v1/replay_pb.ts";
import { invalid, notFound } from "../common/errors.ts";
import { toMs } from "../common/time.ts";
import type { Call } from "../core/call.ts";
import { toSubjectPrincipal } from "../core/caller.ts";
import type { Catalog } from "../core/catalog.ts";
import type { Core } from "../core/core.ts";
import { evaluate } from "../decision/evaluate.ts";
import type { CheckInput, Outcome, Principal } from "../decision/facts.ts";
import { covers } from "../decision/matching.ts";
import { toAccess } from "../gate/access.ts";
import { readEntry } from "../ledger/entries.ts";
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
function restoreInput(catalog: Catalog, entry: Entry): CheckInput | undefined {
  const type = catalog.types.get(entry.resourceType);
  if (!type) return undefined;
  const { operation, purpose, requestedMask } = entry;
  const requested = requestedMask && type.fields.toSet(requestedMask.paths);
  return { principal: restorePrincipal(catalog, entry), type, operation, purpose, requested };
}

/** Whether a consent whose terms are lost could have changed the answer. The ledger still says whom it named. */
function mayHaveCounted({ recipients }: PastConsent, { principal }: CheckInput, { row }: Outcome): boolean {
  const clientFacts = principal.kind === "client" ? principal.clientFacts : principal.issuer;
  const settledWithoutConsents = row >= 1 && row <= 3;
  return clientFacts !== undefined && !settledWithoutConsents && (!recipients || covers(recipients, clientFacts));
}

function listDifferences(entry: Entry, access: Access, outcome: Outcome, past: PastConsent[]): string[] {
  const same = (a: string[] = [], b: string[] = []): boolean => a.join() === b.join();
  const sameMask = (a: FieldMask | undefined, b: FieldMask | undefined): boolean => same(a?.paths, b?.paths);
  const everyConsentId = outcome.consentIds.concat(outcome.omittedConsentIds ?? []).sort();
  const agrees = {
    decision: entry.decision === access.decision,
    reason: entry.reason === access.reason,
    allowed_mask: sameMask(entry.allowedMask, access.allowedMask),
    withheld_mask: sameMask(entry.withheldMask, access.withheldMask),
    // An entry of release 0.1 names every consent, however many there were.
    consent_ids: same(entry.consentIds, outcome.consentIds) || same(entry.consentIds, everyConsentId),
    // Claiming a version from before a change that is earlier in the ledger is how a stale answer would look.
    subject_version: past.every(({ subjectVersion = 0 }) => subjectVersion <= entry.subjectVersion),
  };
  return Object.entries(agrees).flatMap(([field, agreed]) => (agreed ? [] : [field]));
}

/** Puts a recorded question to the evaluator again, on the consents, the restrictions and the catalogue of its time. */
export async function replayDecision(
  core: Core,
  call: Call,
  { position }: ReplayDecisionRequest,
): Promise<ReplayDecisionResponse> {
  if (position < 1n) throw invalid("position", "must be 1 or more");
  const em = core.database.em();
  const entry = await readEntry(em, position);
  if (!entry) throw notFound("position", "entry");
  if (entry.kind !== EntryKind.DECISION) throw invalid("position", "the entry there is not a decision");

  const events = entry.subjectId ? await readEventsBefore(em, entry.subjectId, position) : [];
  const past = await consentsAt(em, entry, events);
  const consents = past.map(({ consentId, revision, facts, altered }) => ({
    consentId,
    revision,
    missing: !facts,
    altered,
  }));
  const toView = await loadEntryViewer(core, call);
  const reply = (result: ReplayResult, found = {}): ReplayDecisionResponse =>
    create(ReplayDecisionResponseSchema, { result, entry: toView(entry), consents, ...found });

  const damaged = past.some(({ facts, altered, erased }) => (!facts || altered) && !erased);
  if (damaged) return reply(ReplayResult.HISTORY_DAMAGED);

  const version = Number(entry.catalogVersion);
  const catalog = await core.catalogs.at(Math.min(version, (await core.catalogs.refresh()).version));
  if (catalog.version !== version) return reply(ReplayResult.WRONG, { differences: ["catalog_version"] });
  const input = restoreInput(catalog, entry);
  if (!input) return reply(ReplayResult.WRONG, { differences: ["resource_type"] });

  const consentFacts = past.flatMap(({ facts }) => facts ?? []);
  const restrictions = listPlacedRestrictions(events);
  const subject = entry.subjectId ? { id: entry.subjectId, consents: consentFacts, restrictions } : undefined;
  const outcome = evaluate(input, subject, toMs(entry.time) ?? 0);
  if (past.some((one) => !one.facts && mayHaveCounted(one, input, outcome))) return reply(ReplayResult.ERASED);

  const access = toAccess(input, subject?.id, outcome, Number(position));
  const differences = listDifferences(entry, access, outcome, past);
  const result = differences.length > 0 ? ReplayResult.WRONG : ReplayResult.RIGHT;
  return reply(result, { access, row: outcome.row, differences });
}
