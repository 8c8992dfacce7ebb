import type { EntityManager } from "@mikro-orm/postgresql";
import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import type { ConsentRequest } from "../../gen/consentd/v1/consent_request_pb.ts";
import { excessOver } from "../catalog/excess.ts";
import { isSubjectsNo } from "../consents/overlap.ts";
import { withStandIns } from "../consents/restrictions/effect.ts";
import { toConsent } from "../consents/store.ts";
import type { Catalog } from "../core/catalog.ts";
import { type ConsentFacts, parseRestrictions, type Recipient, type RestrictionFacts } from "../decision/facts.ts";
import { covers } from "../decision/matching.ts";
import { findStopping, listUses, type Use } from "../decision/restrictions.ts";
import { toConsentFacts, toPermissionFacts } from "../decision/terms.ts";
import { executeFor } from "../store/bulk.ts";

/** All that a person has said: the terms and times, without the personal fields. */
export interface History {
  consents: Consent[];
  restrictions: RestrictionFacts[];
}

type Asked = Pick<ConsentRequest, "permissions" | "agreementId">;

const historiesSql = `
  select id, restrictions,
    (select json_agg(json_build_object('status', status, 'body', body)) from consents where subject_id = s.id) consents
  from subjects s where id = any (array(select json_array_elements_text($1::json)::uuid))`;

export async function loadHistories(em: EntityManager, subjectIds: string[]): Promise<Map<string, History>> {
  type Row = { id: string; restrictions: string | null; consents: { status: string; body: unknown }[] | null };
  const rows = await executeFor<Row>(em, subjectIds, historiesSql);
  return new Map(
    rows.map(({ id, restrictions, consents }) => [
      id,
      { consents: consents?.map(toConsent) ?? [], restrictions: parseRestrictions(restrictions) ?? [] },
    ]),
  );
}

function listAskedUses({ permissions }: Asked): Use[] {
  const terms = { organizationIds: [], organizationTypes: [], permissions: permissions.map(toPermissionFacts) };
  return listUses(withStandIns({ id: "", terms, status: "given", start: 0, end: 0 }));
}

/** With no permissions, only the agreement says what is asked. */
function isAbout(consent: Consent, asked: Asked, recipient: Recipient, use: Use): boolean {
  if (asked.permissions.length === 0) return consent.agreementId === asked.agreementId;
  const isUse = ({ resourceType, operation, purpose }: Use): boolean =>
    resourceType === use.resourceType && operation === use.operation && purpose === use.purpose;
  return covers(consent, recipient) && listUses(toConsentFacts(consent)).some(isUse);
}

/** Whether a refusal, withdrawal or restriction covers any part of what is asked, with no later yes that outranks it. */
export function hasSaidNo(
  { consents, restrictions }: History,
  asked: Asked,
  recipient: Recipient,
  now: number,
): boolean {
  return listAskedUses(asked).some((use) => {
    const about = consents.filter((consent) => isAbout(consent, asked, recipient, use));
    const yeses = about.map(toConsentFacts).filter(({ status }) => status === "given");
    const isLastWord = (no: Consent): boolean => yeses.every(({ given = 0 }) => given <= toConsentFacts(no).end);
    // It stands for a yes that is older than every restriction, so that all those which cover the use stop it.
    const noYes = { given: undefined } as ConsentFacts;
    const isStopped = (yes: ConsentFacts): boolean => findStopping(restrictions, yes, recipient, use, now).length > 0;
    return about.filter(isSubjectsNo).some(isLastWord) || [noYes, ...yeses].every(isStopped);
  });
}

/** Whether consents that hold for all of a period already give everything that is asked. */
export function alreadyConsents(
  catalog: Catalog,
  { consents }: History,
  asked: Asked,
  recipient: Recipient,
  period: { start: number; end: number },
): boolean {
  const holding = consents
    .filter((one) => (asked.agreementId ? one.agreementId === asked.agreementId : true))
    .filter((one) => asked.permissions.length === 0 || covers(one, recipient))
    .map(toConsentFacts)
    .filter(({ status, start, end }) => status === "given" && start <= period.start && end >= period.end);
  const given = holding.flatMap(({ terms }) => terms.permissions);
  return holding.length > 0 && asked.permissions.every((permission) => !excessOver(catalog, given, permission));
}
