import { create, fromJson, type JsonValue, toJson } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import {
  type Restriction,
  RestrictionKind,
  RestrictionSchema,
  type RestrictionTerms,
  RestrictionTermsSchema,
} from "../../../gen/consentd/v1/restriction_pb.ts";
import { notFound } from "../../common/errors.ts";
import { toMs } from "../../common/time.ts";
import { uuid, validate } from "../../common/validate.ts";
import { addEntry, type Change } from "../../core/change.ts";
import { parseRestrictions, type RestrictionFacts, type SubjectFacts } from "../../decision/facts.ts";
import { toConsentFacts, toRestrictionFacts } from "../../decision/terms.ts";
import { RestrictionRow } from "../../store/entities/restrictions.ts";
import type { SubjectRow } from "../../store/entities/subjects.ts";
import { raiseVersion } from "../../subjects/store.ts";
import { loadConsents } from "../store.ts";
import { findAudience } from "./audience.ts";

export function toRestriction(row: Pick<RestrictionRow, "body">): Restriction {
  return fromJson(RestrictionSchema, row.body as JsonValue, { ignoreUnknownFields: true });
}

export async function findRestriction(em: EntityManager, id: string): Promise<Restriction> {
  const row = await em.findOne(RestrictionRow, { id: validate(uuid, id, "id") });
  if (!row) throw notFound("id", "restriction");
  return toRestriction(row);
}

/** Only an opt-out leaves a legal basis alone, so a kind that this release does not know is a block. */
export function toTerms(restriction: Restriction): RestrictionTerms {
  const { organizationIds, organizationTypes, exceptOrganizationIds, purposes, resourceTypes } = restriction;
  const { kind, givenTime, expireTime } = restriction;
  const lists = { organizationIds, organizationTypes, exceptOrganizationIds, purposes, resourceTypes };
  return create(RestrictionTermsSchema, { block: kind !== RestrictionKind.OPT_OUT, ...lists, givenTime, expireTime });
}

/** The restrictions of a locked subject that hold now. */
export function listHolding(subject: Pick<SubjectRow, "restrictions">, now: number): RestrictionFacts[] {
  return (parseRestrictions(subject.restrictions) ?? []).filter(({ end = Infinity }) => now < end);
}

/** How a restriction is placed or lifted: its row, the subject's facts and version, and the event, together. */
export async function saveRestriction(change: Change, subject: SubjectRow, restriction: Restriction): Promise<void> {
  const { em, now } = change;
  const { id, kind, lifting, expireTime } = restriction;
  const facts = toRestrictionFacts(id, toTerms(restriction));
  const others = listHolding(subject, now).filter((other) => other.id !== id);
  const holding = lifting ? others : [...others, facts];

  const body = toJson(RestrictionSchema, restriction);
  if (lifting) await em.nativeUpdate(RestrictionRow, { id }, { lifted: true, body });
  else {
    const end = expireTime ? new Date(toMs(expireTime)) : null;
    await em.insert(RestrictionRow, { id, subjectId: subject.id, kind, lifted: false, expireTime: end, body });
  }
  const columns = { restrictions: holding.length > 0 ? JSON.stringify(holding) : null };
  // On the locked copy too, since one change may save several.
  await raiseVersion(em, Object.assign(subject, columns), columns);

  const live = await loadConsents(em, subject.id, { status: "given", endTime: { $gt: new Date(now) } });
  recordRestriction(change, { id: subject.id, consents: live.map(toConsentFacts), restrictions: others }, restriction);
}

/** Adds the entry that places or lifts a restriction. `without` is the subject without it. */
export function recordRestriction(change: Change, without: SubjectFacts, restriction: Restriction): void {
  const { id, lifting } = restriction;
  const terms = toTerms(restriction);
  addEntry(change, {
    target: { type: "restriction", id },
    subjectId: without.id,
    eventType: lifting ? "EVENT_TYPE_RESTRICTION_LIFTED" : "EVENT_TYPE_RESTRICTION_PLACED",
    audience: findAudience(change.catalog, without, toRestrictionFacts(id, terms), change.now),
    restriction: toJson(RestrictionTermsSchema, terms),
  });
}
