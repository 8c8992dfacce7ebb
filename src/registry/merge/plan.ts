import { create } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import {
  type MergeIndividualsResponse_Moved,
  MergeIndividualsResponse_MovedSchema,
} from "../../../gen/consentd/v1/merge_pb.ts";
import { Failure } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { listHolding } from "../../consents/restrictions/store.ts";
import { loadConsents } from "../../consents/store.ts";
import type { Catalog } from "../../core/catalog.ts";
import { isLive } from "../../decision/matching.ts";
import { toConsentFacts } from "../../decision/terms.ts";
import { ConsentRequestRow } from "../../store/entities/consent-requests.ts";
import { DelegationRow } from "../../store/entities/delegations.ts";
import { ErasureHoldRow } from "../../store/entities/erasure-holds.ts";
import { RecordRow } from "../../store/entities/records.ts";
import { RestrictionRow } from "../../store/entities/restrictions.ts";
import { type IndividualData, prepareToStore } from "../individual-data.ts";
import { type Resolution, resolveConflicts } from "./conflicts.ts";
import { loadDelegated, type Pair } from "./pair.ts";

/** The preview and the merge both work from it, so they cannot disagree. */
export interface Plan extends Resolution {
  /** The survivor's details, with the identifiers of both, and the duplicate's birth date if they had none. */
  data: IndividualData;
  /** Those of both. */
  consents: Consent[];
  moved: MergeIndividualsResponse_Moved;
}

function checkTotal(total: number, limit: number, what: string): void {
  if (total <= limit) return;
  const message = `duplicate: together the two would have more than ${limit} ${what}; remove or end some first`;
  throw new Failure("QUOTA_EXCEEDED", message, { limit: String(limit), field: "duplicate" });
}

export async function planMerge(
  em: EntityManager,
  catalog: Catalog,
  { survivor, duplicate }: Pair,
  now: number,
): Promise<Plan> {
  const [kept, moving] = [await loadConsents(em, survivor.id), await loadConsents(em, duplicate.id)];
  const consents = [...kept, ...moving];
  const [staying, arriving] = [listHolding(survivor, now), listHolding(duplicate, now)];
  const holding = [...staying, ...arriving];
  const { optOuts, revoked } = resolveConflicts(catalog, [kept, moving], [staying, arriving], now);
  const { identifier: own = [] }: IndividualData = survivor.data;
  const { identifier: added = [], birth_date }: IndividualData = duplicate.data;

  const live = consents.filter((consent) => isLive(toConsentFacts(consent), now));
  const blocks = holding.filter(({ block }) => block).length;
  checkTotal(own.length + added.length, limits.list, "identifiers");
  checkTotal(live.length - revoked.length, limits.liveConsents, "live consents");
  checkTotal(blocks, limits.restrictions, "blocks");
  checkTotal(holding.length - blocks + optOuts.length, limits.restrictions, "opt-outs");

  const subjectId = duplicate.id;
  const moved = create(MergeIndividualsResponse_MovedSchema, {
    identifiers: added.length,
    records: await em.count(RecordRow, { subjectId }),
    consents: moving.length,
    consentRequests: await em.count(ConsentRequestRow, { subjectId }),
    restrictions: await em.count(RestrictionRow, { subjectId }),
    erasureHolds: await em.count(ErasureHoldRow, { subjectId }),
    consentsAsDelegate: (await loadDelegated(em, subjectId)).filter((one) => one.subjectId !== survivor.id).length,
    delegations: await em.count(DelegationRow, { $or: [{ subjectId }, { delegateId: subjectId }] }),
  });
  // Without a birth date a child would pass for an adult, and their parent would lose their authority.
  const data = prepareToStore({
    ...(birth_date !== undefined && { birth_date }),
    ...survivor.data,
    ...(added.length > 0 && { identifier: [...own, ...added] }),
  });
  return { data, consents, moved, optOuts, revoked };
}
