import type { EntityManager } from "@mikro-orm/postgresql";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { type Delegation, DelegationState } from "../../../gen/consentd/v1/delegation_pb.ts";
import { toMs } from "../../common/time.ts";
import { markEnded } from "../../consents/delegations/end.ts";
import type { Change } from "../../core/change.ts";
import { executeFor } from "../../store/bulk.ts";
import { DelegationRow } from "../../store/entities/delegations.ts";
import { findDelegations } from "../../subjects/delegations.ts";
import { loadDelegated, type Pair } from "./pair.ts";

/** Puts the survivor in the duplicate's place in consents, except in their own: nobody is their own delegate. */
export async function moveDelegate(em: EntityManager, { survivor, duplicate }: Pair, both: Consent[]): Promise<void> {
  const own = both.filter(({ delegate }) => [survivor.id, duplicate.id].includes(delegate?.subject ?? ""));
  const others = (await loadDelegated(em, duplicate.id)).filter(({ subjectId }) => subjectId !== survivor.id);
  // One statement for each, since there may be thousands.
  const listed = "any (array(select json_array_elements_text($1::json)::uuid))";
  await executeFor(
    em,
    own.map(({ id }) => id),
    `update consents set delegate_id = null, body = body #- '{delegate,subject}' where id = ${listed}`,
  );
  await executeFor(
    em,
    others.map(({ id }) => id),
    `update consents set delegate_id = case when delegate_id is not null then $2::text::uuid end,
       body = jsonb_set(body, '{delegate,subject}', to_jsonb($2::text)) where id = ${listed}`,
    survivor.id,
  );
}

/**
 * Moves both sides of the duplicate's delegations. Then it ends those between the two, those that were ended later
 * under the other id, and all but one for each delegate, since ending one must end the authority.
 */
export async function moveDelegations(change: Change, { survivor, duplicate }: Pair): Promise<void> {
  const { em, majority, now } = change;
  const load = async (personId: string): Promise<Delegation[]> =>
    (await findDelegations(em, majority, now, { personId })).map(({ delegation }) => delegation);
  const moved = new Set((await load(duplicate.id)).map(({ id }) => id));
  if (moved.size === 0) return;
  await em.nativeUpdate(DelegationRow, { subjectId: duplicate.id }, { subjectId: survivor.id });
  await em.nativeUpdate(DelegationRow, { delegateId: duplicate.id }, { delegateId: survivor.id });

  const isEndedSince = (one: Delegation, other: Delegation): boolean =>
    moved.has(one.id) !== moved.has(other.id) && (toMs(other.ending?.time) ?? 0) >= (toMs(one.createTime) ?? 0);
  for (const alike of Map.groupBy(await load(survivor.id), (one) => `${one.subject} ${one.delegate}`).values()) {
    if (!alike.some(({ id }) => moved.has(id))) continue;
    const open = alike.filter(({ ending }) => !ending);
    const candidates = open.filter((one) => !alike.some((other) => isEndedSince(one, other)));
    const kept =
      candidates.find(({ state }) => state === DelegationState.ACTIVE) ??
      candidates.find(({ state }) => state !== DelegationState.ENDED);
    for (const delegation of open) if (delegation !== kept) await markEnded(change, delegation, "");
  }
}
