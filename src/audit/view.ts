import { toJsonString } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import { Decision, Operation } from "../../gen/consentd/v1/access_pb.ts";
import { type Entry, EntrySchema } from "../../gen/consentd/v1/entry_pb.ts";
import { EventType } from "../../gen/consentd/v1/event_pb.ts";
import type { Call } from "../core/call.ts";
import { type ClientCaller, type SubjectCaller, toPrincipal } from "../core/caller.ts";
import type { Catalog } from "../core/catalog.ts";
import type { Core } from "../core/core.ts";
import { evaluate } from "../decision/evaluate.ts";
import type { RestrictionFacts } from "../decision/facts.ts";
import { parseEntry } from "../ledger/entries.ts";
import { splitPage } from "../ledger/extracts.ts";
import { unacceptedRequestEvents } from "../ledger/request-events.ts";
import { loadAllIds } from "../store/merged-ids.ts";
import { parseSubject } from "../subjects/ref.ts";

/** The clients whose entries are a partner's own: all those of its organization. */
export function listSiblingClients({ catalog }: Call, { client }: ClientCaller): string[] {
  return [...catalog.items.client.values()]
    .filter((other) => other.organizationId === client.organizationId)
    .map(({ id }) => id);
}

/** The entry, if the caller may see it. Of an extract's page, a subject sees only their own part. */
export async function findVisible(
  em: EntityManager,
  { caller, catalog }: Call,
  entry: Entry,
): Promise<Entry | undefined> {
  if (caller.kind === "subject") {
    const ownIds = await loadAllIds(em, caller.subjectId);
    return [entry, ...splitPage(entry)].find(({ subjectId }) => ownIds.includes(subjectId));
  }
  if (caller.kind !== "partner") return entry;
  return catalog.items.client.get(entry.clientId)?.organizationId === caller.client.organizationId ? entry : undefined;
}

/**
 * Whether a subject may learn which fields of a read held a value. A link's issuer can open the link, so it must have
 * seen that read already, or be able to read all its fields without a consent until the session ends.
 */
function maySeeReturned(
  catalog: Catalog,
  caller: SubjectCaller,
  restrictions: RestrictionFacts[],
  entry: Entry,
): boolean {
  if (!caller.issuer || entry.actor?.linkIssuerId === caller.issuer.id) return true;
  const type = catalog.types.get(entry.resourceType);
  if (!type) return false;
  const requested = type.fields.toSet(entry.allowedMask?.paths ?? []);
  const input = { principal: toPrincipal(catalog, caller), type, operation: Operation.CONSUME, purpose: "", requested };
  const { decision, allowed } = evaluate(
    input,
    { id: caller.subjectId, consents: [], restrictions },
    caller.credential?.end ?? Infinity,
  );
  return decision === Decision.ALLOW && allowed === requested;
}

/** An entry as this caller sees it. A partner learns nothing from it that the answer did not tell it. */
function toEntryView({ caller, catalog }: Call, whole: Entry, restrictions: RestrictionFacts[]): Entry {
  const entry = whole.extract ? { ...whole, extract: { ...whole.extract, groups: [] } } : whole;
  if (caller.kind === "subject") {
    const returnedMask =
      entry.returnedMask && maySeeReturned(catalog, caller, restrictions, entry) ? entry.returnedMask : undefined;
    return { ...entry, audience: undefined, askerSubjectId: "", returnedMask };
  }
  // Which fields hold a value is a fact about the person, and reading the ledger needs no right to read their data.
  if (caller.kind !== "partner") return { ...entry, returnedMask: undefined };
  // The version counts a subject's changes, those that concern other organizations too. A restriction's terms tell its kind.
  const view = {
    ...entry,
    audience: undefined,
    returnedMask: undefined,
    restriction: undefined,
    consentTerms: undefined,
    lostChange: undefined,
    subjectVersion: 0n,
    actor: entry.actor && { ...entry.actor, staffId: "" },
  };
  const denied = entry.decision !== Decision.UNSPECIFIED && entry.decision !== Decision.ALLOW;
  if (denied) return { ...view, subjectId: "", consentIds: [] };
  const unnamed = entry.eventType === EventType.CONSENT_REFUSED || unacceptedRequestEvents.includes(entry.eventType);
  return unnamed ? { ...view, subjectId: "" } : view;
}

/** Returns the function that shows entries to this caller. Under a link, a restriction may stop its issuer. */
export async function loadEntryViewer(core: Core, call: Call): Promise<(entry: Entry) => Entry> {
  const { caller } = call;
  const isUnderLink = caller.kind === "subject" && caller.issuer;
  const subject = isUnderLink ? await core.snapshots.load(parseSubject(caller.subjectId, "subject")) : undefined;
  // One that holds now counts, even if it ends before the session does.
  const restrictions = (subject?.restrictions ?? [])
    .filter(({ end = Infinity }) => core.clock.now() < end)
    .map((restriction) => ({ ...restriction, end: undefined }));
  return (entry) => toEntryView(call, entry, restrictions);
}

/** An entry's text as this caller may see it. Pages are sized by this, so that where one ends says nothing of what is hidden. */
export function visibleText(call: Call, leaf: string): string {
  return call.caller.kind === "partner" ? toJsonString(EntrySchema, toEntryView(call, parseEntry(leaf), [])) : leaf;
}
