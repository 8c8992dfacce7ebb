import { toJson } from "@bufbuild/protobuf";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import type { ImportedConsent } from "../../../gen/consentd/v1/import_pb.ts";
import { type Restriction, RestrictionSchema } from "../../../gen/consentd/v1/restriction_pb.ts";
import { mapInSlices } from "../../common/import-rows.ts";
import { toMs } from "../../common/time.ts";
import type { Change } from "../../core/change.ts";
import { entryTime } from "../../core/entry-time.ts";
import type { ConsentFacts, RestrictionFacts } from "../../decision/facts.ts";
import { listUses } from "../../decision/restrictions.ts";
import { isRefusal, toConsentFacts, toRestrictionFacts } from "../../decision/terms.ts";
import { executeFor } from "../../store/bulk.ts";
import { encryptRow } from "../../store/encryption/columns.ts";
import { getKeys } from "../../store/encryption/entity-manager.ts";
import type { FoundSubject } from "../../subjects/bulk-store.ts";
import { listAccess, stillGives } from "../restrictions/effect.ts";
import { checkRestrictionQuota } from "../restrictions/place.ts";
import { toOptOuts } from "../restrictions/refusals.ts";
import { listHolding, recordRestriction, toTerms } from "../restrictions/store.ts";
import { recipientKeys, toConsent } from "../store.ts";

/** A subject's restrictions, with the rows of the batch so far. */
export interface Restricted {
  holding: RestrictionFacts[];
  /** The ids of all that were ever placed. This and `live` are loaded only for a subject who has a refusal in the batch. */
  placed: Set<string>;
  live: ConsentFacts[];
}

/** An opt-out to store, with the subject's restrictions and consents as they were before it. */
export interface Placement {
  subject: FoundSubject;
  optOut: Restriction;
  restrictions: RestrictionFacts[];
  consents: ConsentFacts[];
}

const ids = "any (array(select json_array_elements_text($1::json)::uuid))";
const holdingSql = `select id, restrictions from subjects where id = ${ids} and restrictions is not null`;
const placedSql = `select id, subject_id from restrictions where subject_id = ${ids}`;
const liveSql = `select subject_id, status, body from consents where subject_id = ${ids} and status = 'given' and end_time > $2`;

export async function loadRestricted(
  { em, now }: Change,
  subjectIds: string[],
  refusingIds: string[],
): Promise<Map<string, Restricted>> {
  const all = new Map<string, Restricted>(subjectIds.map((id) => [id, { holding: [], placed: new Set(), live: [] }]));
  const get = (id: string): Restricted => all.get(id) as Restricted;
  for (const row of await executeFor<{ id: string; restrictions: string }>(em, subjectIds, holdingSql)) {
    get(row.id).holding = listHolding(row, now);
  }
  for (const row of await executeFor<{ id: string; subject_id: string }>(em, refusingIds, placedSql)) {
    get(row.subject_id).placed.add(row.id);
  }
  type Row = { subject_id: string; status: string; body: unknown };
  const live = await executeFor<Row>(em, refusingIds, liveSql, new Date(now).toISOString());
  await mapInSlices(live, (row) => get(row.subject_id).live.push(toConsentFacts(toConsent(row))));
  return all;
}

function formatRefused(refusal: Consent): string {
  const uses = listUses(toConsentFacts(refusal)).map((use) => JSON.stringify(use));
  return JSON.stringify([recipientKeys(refusal).sort(), uses.sort()]);
}

/**
 * The refusal that an earlier import made of a row, unless it was invalidated. A mark does not lead to it, so it is
 * found by its terms and its date. That date is earlier than `prepared` has if the row was imported on its own day.
 */
export function findImportedRefusal(row: ImportedConsent, prepared: Consent, ended: Consent[]): Consent | undefined {
  const given = ({ givenTime }: Consent): number => toMs(givenTime) ?? 0;
  const refused = formatRefused(prepared);
  // Such a row takes its terms from the agreement, which may have been revised since.
  const followsAgreement = row.consent?.permissions.length === 0;
  const same = ended.filter(
    (one) =>
      isRefusal(one) &&
      one.agreementId === prepared.agreementId &&
      (formatRefused(one) === refused ||
        (followsAgreement && prepared.organizationIds.every((id) => one.organizationIds.includes(id)))),
  );
  const exact = same.filter((one) => given(one) === given(prepared));
  const early = same.filter((one) => given(one) < given(prepared) && given(one) === toMs(one.createTime));
  const latest = Math.max(...early.map(given));
  const found = exact.length > 0 ? exact : early.filter((one) => given(one) === latest);
  // Sorted, so that each run picks the same one of two that are alike.
  return found.filter((one) => !one.invalidation).sort((a, b) => (a.id < b.id ? -1 : 1))[0];
}

/** Adds the opt-outs that a refusal never had to `placements`, and returns the ids of the consents that they stop. */
export function stopAccess(
  change: Change,
  subject: FoundSubject,
  refusal: Consent,
  restricted: Restricted,
  placements: Placement[],
): string[] {
  const { catalog, now } = change;
  const { holding: before, placed, live } = restricted;
  const optOuts = toOptOuts(change, refusal, live).filter(({ id }) => !placed.has(id));
  if (optOuts.length === 0) return [];
  checkRestrictionQuota(before, false, optOuts.length);
  for (const optOut of optOuts) {
    placements.push({ subject, optOut, restrictions: restricted.holding, consents: [...live] });
    restricted.holding = [...restricted.holding, toRestrictionFacts(optOut.id, toTerms(optOut))];
    placed.add(optOut.id);
  }
  const isNewlyStopped = (consent: ConsentFacts): boolean =>
    listAccess(catalog, restricted.holding, consent, now).some(
      ({ stopping }) => stopping.length > 0 && !stopping.some((one) => before.includes(one)),
    );
  return live.filter(isNewlyStopped).map(({ id }) => id);
}

/** The ids of the consents that still give what was refused. */
export function findRemaining({ catalog, now }: Change, refusal: Consent, { holding, live }: Restricted): string[] {
  const refused = toConsentFacts(refusal);
  return live
    .filter((consent) => stillGives(listAccess(catalog, holding, consent, now), refused.terms, listUses(refused)))
    .map(({ id }) => id);
}

const restrictionsSql = `
  insert into restrictions (id, subject_id, kind, lifted, body, personal)
  select id, subject, kind, false, body, personal
  from json_to_recordset($1::json) r(id uuid, subject uuid, kind integer, body jsonb, personal bytea)`;

const subjectsSql = `
  update subjects s set version = v.version, restrictions = v.restrictions
  from json_to_recordset($1::json) v(id uuid, version integer, restrictions text) where s.id = v.id`;

/** What `saveRestriction` stores for each opt-out, in two statements. The subjects must be locked. */
export async function saveOptOuts(
  change: Change,
  placements: Placement[],
  all: Map<string, Restricted>,
): Promise<void> {
  const rows = await mapInSlices(placements, ({ subject, optOut, restrictions, consents }) => {
    subject.version++;
    optOut.createTime = entryTime(change, "restriction", optOut.id);
    recordRestriction(change, { id: subject.id, consents, restrictions }, optOut);
    const row = { id: optOut.id, subject: subject.id, kind: optOut.kind, body: toJson(RestrictionSchema, optOut) };
    return encryptRow(getKeys(change.em), "restrictions", row.id, row);
  });
  await executeFor(change.em, rows, restrictionsSql);
  const subjects = [...new Set(placements.map(({ subject }) => subject))].map(({ id, version }) => ({
    id,
    version,
    restrictions: JSON.stringify(all.get(id)?.holding),
  }));
  await executeFor(change.em, subjects, subjectsSql);
}
