import { Decision, Operation, Reason } from "../../../gen/consentd/v1/access_pb.ts";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { type Deletion, DeletionState, type DeletionTerms } from "../../../gen/consentd/v1/deletion_pb.ts";
import type { EntryGroup } from "../../../gen/consentd/v1/entry_group_pb.ts";
import { type Entry, EntryKind } from "../../../gen/consentd/v1/entry_pb.ts";
import { EventType } from "../../../gen/consentd/v1/event_pb.ts";
import type { ClientTerms } from "../../../gen/consentd/v1/glossary_pb.ts";
import type { Restriction, RestrictionTerms } from "../../../gen/consentd/v1/restriction_pb.ts";
import type { RightsRequest } from "../../../gen/consentd/v1/rights_request_pb.ts";
import {
  describeBlock,
  describeDeletion,
  describeLimits,
  describeRecipients,
  describeRightsRequest,
} from "./descriptions.ts";
import { formatName, isUnder, type Names } from "./names.ts";
import type { Words } from "./words.ts";
import { toMs } from "./words.ts";

/** Ledger entries that say the same, as a person would tell them. */
export interface Line {
  who: string;
  badge?: [text: string, tone: string];
  what: string;
  notes: string[];
  time: number;
  count: number;
}

/** What the entries' ids refer to. */
export interface Mentioned {
  clients: ClientTerms[];
  consents: Consent[];
  restrictions: Restriction[];
  deletions: Deletion[];
  rightsRequests: RightsRequest[];
  names: Names;
}

type Refusal = keyof Words["history"]["refusal"];

const endings: Partial<Record<Reason, Refusal>> = {
  [Reason.REVOKED]: "revoked",
  [Reason.REFUSED]: "refused",
  [Reason.EXPIRED]: "expired",
};

const refusals: Partial<Record<Reason, Refusal>> = {
  [Reason.PURPOSE_MISMATCH]: "purpose",
  [Reason.SCOPE_MISMATCH]: "scope",
  [Reason.NO_CONSENT]: "none",
  [Reason.RESTRICTED]: "restricted",
};

/** The page's greeting, or a kind of record that a download asked for and got nothing of. The person chose neither. */
function isIncidental({ actor, call, resourceType, requestedMask, returnedMask, decision }: Entry): boolean {
  if (!actor?.subject) return false;
  if (call !== "ExportSubjectData") return resourceType === "individual" && requestedMask?.paths.join() === "name";
  return resourceType !== "individual" && (decision !== Decision.ALLOW || returnedMask?.paths.length === 0);
}

/** Whether an entry is about the person's data, or a restriction, deletion or rights request, as against their consents and sign-ins. */
export function isAboutData(entry: Entry): boolean {
  const { kind, target, clientId, resourceType } = entry;
  if (entry.restriction || entry.deletion || entry.rightsRequest) return true;
  if (kind === EntryKind.CHANGE)
    return ["individual", "record"].includes(target?.type ?? "") && !!clientId && !!resourceType;
  if (kind === EntryKind.EXTRACT) return true;
  return (kind === EntryKind.DECISION || kind === EntryKind.REPORTED_USE) && !isIncidental(entry);
}

/** Whether an ended consent decided it, which its line cannot be written without. */
export const restsOnEnding = ({ reason }: Entry): boolean => reason in endings;

/** Whether a consent speaks of what an entry asked for. */
function isSameMatter({ permissions }: Consent, { resourceType, operation, purpose, requestedMask }: Entry): boolean {
  const isAsked = (path: string): boolean =>
    requestedMask?.paths.some((asked) => isUnder(asked, path) || isUnder(path, asked)) ?? true;
  return permissions.some(
    (one) =>
      one.resourceType === resourceType &&
      one.operation === operation &&
      (operation === Operation.PROVIDE || one.purposes.includes(purpose)) &&
      one.grantedMask?.paths.some(isAsked),
  );
}

/** An ended consent gives its reason to denials of other purposes and fields too, which the person never ruled on. */
function findRefusal(entry: Entry, consents: Consent[]): Refusal {
  const ending = endings[entry.reason];
  if (!ending) return refusals[entry.reason] ?? "other";
  const ended = consents.find(({ id }) => entry.consentIds.includes(id));
  if (!ended || !isSameMatter(ended, entry)) return "none";
  return ending === "refused" && ended.delegate ? "refusedForYou" : ending;
}

/** What came of an allow. A check shows only that the data could be had, and an old read what it got at most. */
function describeAllow(entry: Entry, names: Names, text: Words["history"]): string {
  const { kind, operation, call, errorReason, resourceType, returnedMask } = entry;
  const allowed = names.fields(resourceType, entry.allowedMask?.paths);
  if (kind === EntryKind.REPORTED_USE) return text.used(allowed);
  if (operation === Operation.PROVIDE) return (errorReason ? text.failedToProvide : text.clearedToProvide)(allowed);
  if (errorReason) return text.failedToSee(allowed);
  if (call.endsWith("CheckAccess") || entry.extract?.values === false) return text.cleared(allowed);
  if (!returnedMask) return text.sawAtMost(allowed);
  if (returnedMask.paths.length === 0) return text.foundNothing(allowed);
  return (entry.actor?.subject ? text.self : text.saw)(names.fields(resourceType, returnedMask.paths));
}

/** The ledger keeps neither the names of organizations nor the kind of a block, so the restriction supplies them. */
function describeRestriction(
  { target, eventType, actor }: Entry,
  terms: RestrictionTerms,
  { restrictions, names }: Mentioned,
  words: Words,
): Pick<Line, "who" | "what" | "notes"> {
  const text = words.stop.history;
  const stored = restrictions.find(({ id }) => id === target?.id);
  const scope = { ...terms, organizationNames: stored?.organizationNames ?? {} };
  const [placed, lifted] = terms.block ? [text.blocked, text.unblocked] : [text.stopped, text.resumed];
  const notes = describeLimits(scope, names, words);
  if (terms.block && stored) notes.unshift(describeBlock(stored, words));
  if (!actor?.subject) notes.push(text.byOffice);
  const what = eventType === EventType.RESTRICTION_LIFTED ? lifted : placed;
  return { who: describeRecipients(scope, names, words), what, notes };
}

const deletionStates: Partial<Record<EventType, DeletionState>> = {
  [EventType.DELETION_CONFIRMED]: DeletionState.CONFIRMED,
  [EventType.DELETION_DECLINED]: DeletionState.DECLINED,
  [EventType.DELETION_CANCELLED]: DeletionState.CANCELLED,
};

function describeDeletionEntry(
  { eventType, clientId }: Entry,
  terms: DeletionTerms,
  { deletions }: Mentioned,
  words: Words,
): Pick<Line, "who" | "what" | "notes"> {
  const { organizationId } = terms;
  return {
    who: formatName(organizationId, deletions.find((one) => one.organizationId === organizationId)?.organizationName),
    what: describeDeletion(deletionStates[eventType] ?? DeletionState.OWED, terms, words),
    // Only an answer is made by a client.
    notes: clientId ? [words.deletions.theirWord] : [],
  };
}

export function toLine(group: Pick<EntryGroup, "entry" | "count">, mentioned: Mentioned, words: Words): Line {
  const { clients, consents, names } = mentioned;
  const text = words.history;
  const entry = group.entry as Entry;
  const client = clients.find(({ id }) => id === entry.clientId);
  const fields = (mask: Entry["allowedMask"]): string => names.fields(entry.resourceType, mask?.paths);
  const line = {
    who: client?.organization
      ? formatName(client.organization.id, client.organization.displayName)
      : words.terms.someone,
    time: toMs(entry.time),
    count: Number(group.count),
    notes: entry.purpose ? [text.purpose(names.purpose(entry.purpose))] : [],
  };
  const isDenied = entry.kind === EntryKind.DECISION && entry.decision !== Decision.ALLOW;

  if (entry.restriction) return { ...line, ...describeRestriction(entry, entry.restriction, mentioned, words) };
  if (entry.deletion) return { ...line, ...describeDeletionEntry(entry, entry.deletion, mentioned, words) };
  if (entry.rightsRequest) {
    const organizationName = mentioned.rightsRequests.find(({ id }) => id === entry.target?.id)?.organizationName;
    const { title, outcome } = describeRightsRequest({ ...entry.rightsRequest, organizationName }, words);
    return { ...line, who: title, what: outcome };
  }
  if (entry.kind === EntryKind.CHANGE) return { ...line, what: text.changed(fields(entry.requestedMask)) };
  if (entry.actor?.subject) {
    // No badge: under "You", it would read as the person's own refusal.
    const what = isDenied ? text.failedToSee(fields(entry.requestedMask)) : describeAllow(entry, names, text);
    return { ...line, who: text.you, what, notes: entry.actor.linkIssuerId ? [text.byLink] : [] };
  }
  if (isDenied) {
    const cause = text.refusal[findRefusal(entry, consents)];
    line.notes.push(entry.decision === Decision.MINIMAL ? `${cause} ${text.minimal}` : cause);
    return { ...line, badge: [text.badges.refused, "danger"], what: text.asked(fields(entry.requestedMask)) };
  }

  const what = describeAllow(entry, names, text);
  if (entry.withheldMask?.paths.length) line.notes.unshift(text.withheld(fields(entry.withheldMask)));
  if (entry.extract) line.notes.push(entry.extract.pseudonyms ? text.inPseudonymousExtract : text.inExtract);
  // A reported use carries no reason, and a page of an extract names no consents.
  if (entry.consentIds.length > 0 || entry.reason === Reason.CONSENT)
    return { ...line, what, badge: [text.badges.consent, "good"] };
  line.notes.push(names.basis(client?.legalBasis));
  if (client?.legalBasisReference) line.notes.push(text.reference(client.legalBasisReference));
  return { ...line, what, badge: [text.badges.basis, "warning"] };
}

/** Lines by day, newest first. Those of one day that say the same are counted into the latest. */
export function byDay(lines: Line[], { date }: Words): [day: string, lines: Line[]][] {
  const days = new Map<string, Map<string, Line>>();
  for (const line of lines) {
    const day = days.get(date(line.time)) ?? new Map<string, Line>();
    const key = JSON.stringify([line.who, line.badge, line.what, line.notes]);
    const same = day.get(key);
    days.set(date(line.time), day.set(key, same ? { ...same, count: same.count + line.count } : line));
  }
  return [...days].map(([name, day]) => [name, [...day.values()]]);
}
