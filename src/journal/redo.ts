import { create, fromJson } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { RestrictionKind, RestrictionSchema, RestrictionTermsSchema } from "../../gen/consentd/v1/restriction_pb.ts";
import { clients, rotatedClients } from "../catalog/clients.ts";
import { putItem } from "../catalog/items.ts";
import { toMs } from "../common/time.ts";
import { markEnded } from "../consents/delegations/end.ts";
import { saveRestriction } from "../consents/restrictions/store.ts";
import { addEntry, advanceNow, type Change } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { endSecrets } from "../credentials/client-secrets.ts";
import { endTokensAndLinks } from "../credentials/end-links.ts";
import { revokeTokens } from "../credentials/tokens.ts";
import { type Leaf, listClientChanges } from "../ledger/noes.ts";
import { eraseSubject } from "../registry/erasure/erase.ts";
import { lockForErasure } from "../registry/erasure/lock.ts";
import { merge } from "../registry/merge/merge.ts";
import { lockPair } from "../registry/merge/pair.ts";
import { planMerge } from "../registry/merge/plan.ts";
import { TokenRow } from "../store/entities/credentials.ts";
import { ErasureHoldRow } from "../store/entities/erasure-holds.ts";
import { RestrictionRow } from "../store/entities/restrictions.ts";
import { SubjectRow } from "../store/entities/subjects.ts";
import { findSurvivorId } from "../store/merged-ids.ts";
import { findDelegations } from "../subjects/delegations.ts";
import { parseSubject, type SubjectRef } from "../subjects/ref.ts";
import { lockSubjectById } from "../subjects/store.ts";
import { type Loss, type LostNo, listSamePerson } from "./loss.ts";
import { redoConsentNo } from "./redo-consent.ts";

const toRef = ({ id }: SubjectRow): SubjectRef => parseSubject(id, "subject");

/** A survivor who was enrolled in the lost history may be here as their duplicate. */
async function findPerson({ em }: Change, loss: Loss, subjectId = ""): Promise<SubjectRow | undefined> {
  const find = async (id: string): Promise<SubjectRow | null> => em.findOne(SubjectRow, await findSurvivorId(em, id));
  let subject = await find(subjectId);
  if (!subject) for (const id of listSamePerson(loss, subjectId)) subject ??= await find(id);
  return subject ?? undefined;
}

async function lockPerson(change: Change, loss: Loss, subjectId?: string): Promise<SubjectRow | undefined> {
  const found = await findPerson(change, loss, subjectId);
  const subject = found && (await lockSubjectById(change.em, found.id));
  return subject?.eraseTime ? undefined : subject;
}

async function redoErasure({ keys }: Core, change: Change, found: SubjectRow | undefined): Promise<void> {
  const subject = found && (await lockForErasure(change, toRef(found)));
  if (!subject || subject.eraseTime) return;
  // The erasure went through, so any hold that came before it had ended.
  await change.em.nativeDelete(ErasureHoldRow, { subjectId: subject.id });
  await eraseSubject(keys, { ...change, name: "EraseIndividual" }, subject);
}

async function redoMerge(core: Core, change: Change, { survivorId, duplicateId }: Leaf, loss: Loss): Promise<void> {
  const [survivor, duplicate] = [
    await findPerson(change, loss, survivorId),
    await findPerson(change, loss, duplicateId),
  ];
  if (!survivor || !duplicate || survivor.id === duplicate.id) return;
  // One of them was erased while they were apart, and they are one person.
  if (survivor.eraseTime || duplicate.eraseTime)
    return redoErasure(core, change, survivor.eraseTime ? duplicate : survivor);
  const pair = await lockPair(change.em, { survivor: toRef(survivor), duplicate: toRef(duplicate) });
  if (pair.survivor.id === pair.duplicate.id) return;
  await advanceNow(change);
  await merge(change, pair, await planMerge(change.em, change.catalog, pair, change.now));
}

async function redoRestriction(
  change: Change,
  subject: SubjectRow,
  id: string,
  entry: Leaf,
  time: number,
): Promise<void> {
  const { $typeName, block, ...terms } = fromJson(RestrictionTermsSchema, entry.restriction ?? {}, {
    ignoreUnknownFields: true,
  });
  // A merge places a restriction a second time. If this history has lifted it, it stays lifted.
  if ((toMs(terms.expireTime) ?? Infinity) <= change.now || (await change.em.count(RestrictionRow, { id }))) return;
  // The ledger does not say why someone is blocked, and all blocks have the same effect.
  const kind = block ? RestrictionKind.OBJECTION : RestrictionKind.OPT_OUT;
  const placed = { id, subject: subject.id, kind, creator: {}, createTime: timestampFromMs(time) };
  await saveRestriction(change, subject, create(RestrictionSchema, { ...terms, ...placed }));
}

async function redoDelegation(change: Change, id: string): Promise<void> {
  const find = () => findDelegations(change.em, change.majority, change.now, { id });
  const [found] = await find();
  if (!found) return;
  await lockSubjectById(change.em, found.delegation.subject);
  for (const { delegation } of await find()) if (!delegation.ending) await markEnded(change, delegation, "");
}

/** The ledger holds neither a new secret nor a client's new rights, so the client is locked out until someone sets them. */
async function redoClient(change: Change, id: string, entry: Leaf, time: number): Promise<void> {
  const client = change.catalog.items.client.get(id);
  const later = (await listClientChanges(change.em, id, time)).filter(({ lostChange }) => !lostChange);
  // An entry with no event created the client.
  if (!client || later.some(({ eventType }) => !eventType)) return;
  // An entry of version 0.1 says only which call made it.
  const { narrowed, rotated } = entry.clientChange ?? {
    narrowed: entry.call !== "RotateClientSecret",
    rotated: entry.call !== "UpdateClient",
  };
  const disables = narrowed && !client.disabled && !later.some(({ clientChange }) => clientChange?.enabled);
  const rotates = rotated && !later.some(({ clientChange }) => clientChange?.rotated);
  if (!disables && !rotates) return;
  if (rotates) await endSecrets(change, id);
  await putItem(change, rotates ? rotatedClients : clients, { ...client, disabled: client.disabled || !!disables });
  await endTokensAndLinks(change, id);
}

async function redoToken(change: Change, id: string, { subjectId, target }: Leaf): Promise<void> {
  if (await change.em.count(TokenRow, { id })) return revokeTokens(change, { id });
  if (!subjectId || !target?.clientId) return;
  // It may have come of a refresh token that is unspent again.
  await lockSubjectById(change.em, subjectId);
  await revokeTokens(change, { subjectId, clientId: target.clientId, consentId: { $ne: null } });
}

/** Makes a lost no again, through the code that first made it. It adds no entry if nothing is left to end. */
export async function redo(core: Core, change: Change, no: LostNo, loss: Loss): Promise<void> {
  const { kind, entry } = no;
  const { subjectId, survivorId, duplicateId, target = {} } = entry;
  const [id, time] = [target.id as string, Date.parse(no.original.time)];
  switch (kind) {
    case "left out":
      return addEntry(change, { target, subjectId, survivorId, duplicateId, lostChange: { leftOut: true } });
    case "erasure":
      return redoErasure(core, change, await findPerson(change, loss, subjectId));
    case "merge":
      return redoMerge(core, change, entry, loss);
    case "ended delegation":
      return redoDelegation(change, id);
    case "ended client":
      return redoClient(change, id, entry, time);
    case "ended token":
      return redoToken(change, id, entry);
    case "restriction": {
      const subject = await lockPerson(change, loss, subjectId);
      return subject && redoRestriction(change, subject, id, entry, time);
    }
    default: {
      const subject = await lockPerson(change, loss, subjectId);
      return subject && redoConsentNo(change, subject, no);
    }
  }
}
