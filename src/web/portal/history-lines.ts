import { Decision, Operation, Reason } from "../../../gen/consentd/v1/access_pb.ts";
import { LegalBasis } from "../../../gen/consentd/v1/catalog_pb.ts";
import { type Entry, EntryKind } from "../../../gen/consentd/v1/entry_pb.ts";
import type { ClientTerms } from "../../../gen/consentd/v1/glossary_pb.ts";
import { msOf } from "./api.ts";
import type { Words } from "./language.ts";
import { type Names, nameOf } from "./names.ts";

/** A ledger entry, as a person would tell it. */
export interface Line {
  who: string;
  badge?: [text: string, tone: string];
  what: string;
  notes: string[];
  time: number;
  count: number;
}

type Texts = Words["history"];

const refusals: Partial<Record<Reason, keyof Texts["refusal"]>> = {
  [Reason.REVOKED]: "revoked",
  [Reason.REFUSED]: "refused",
  [Reason.EXPIRED]: "expired",
  [Reason.PURPOSE_MISMATCH]: "purpose",
  [Reason.SCOPE_MISMATCH]: "scope",
  [Reason.NO_CONSENT]: "none",
};

const bases: Partial<Record<LegalBasis, keyof Texts["basis"]>> = {
  [LegalBasis.LEGAL_OBLIGATION]: "obligation",
  [LegalBasis.VITAL_INTEREST]: "vital",
  [LegalBasis.PUBLIC_TASK]: "task",
  [LegalBasis.CONTRACT]: "contract",
  [LegalBasis.LEGITIMATE_INTEREST]: "interest",
};

/** Whether an entry is about the person's data, as against their consents and sign-ins, or this page's greeting. */
export function isAboutData({ kind, actor, target, clientId, resourceType, requestedMask }: Entry): boolean {
  if (kind === EntryKind.CHANGE)
    return ["individual", "record"].includes(target?.type ?? "") && !!clientId && !!resourceType;
  if (actor?.subject && requestedMask?.paths.join() === "name") return false;
  return kind === EntryKind.DECISION || kind === EntryKind.REPORTED_USE;
}

/** A check shows only that the data could be had; a read is the data leaving. */
function verbOf({ kind, operation, call, errorReason }: Entry, text: Texts): (fields: string) => string {
  if (kind === EntryKind.REPORTED_USE) return text.used;
  if (errorReason) return operation === Operation.PROVIDE ? text.failedToProvide : text.failedToSee;
  if (operation === Operation.PROVIDE) return text.clearedToProvide;
  return call.endsWith("CheckAccess") ? text.cleared : text.saw;
}

export function lineOf(entry: Entry, clients: ClientTerms[], names: Names, words: Words): Line {
  const text = words.history;
  const clientOf = (id: string): ClientTerms | undefined => clients.find((client) => client.id === id);
  function whoIs(id: string): string {
    const organization = clientOf(id)?.organization;
    return organization ? nameOf(organization.id, organization.displayName) : words.terms.someone;
  }
  const fields = (mask: Entry["allowedMask"]): string => names.fields(entry.resourceType, mask?.paths);
  const line = {
    who: whoIs(entry.clientId),
    time: msOf(entry.time),
    count: entry.reportedUse?.count ?? 1,
    notes: entry.purpose ? [text.purpose(names.purpose(entry.purpose))] : [],
  };
  const isRefused = entry.kind === EntryKind.DECISION && entry.decision !== Decision.ALLOW;
  const refused: Line["badge"] = [text.badges.refused, "danger"];

  if (entry.kind === EntryKind.CHANGE) return { ...line, what: text.changed(fields(entry.requestedMask)) };
  if (entry.actor?.subject) {
    const own = { ...line, who: text.you, notes: entry.actor.linkIssuerId ? [text.byLink] : [] };
    if (isRefused) return { ...own, badge: refused, what: text.asked(fields(entry.requestedMask)) };
    if (entry.errorReason) return { ...own, what: verbOf(entry, text)(names.type(entry.resourceType)) };
    return { ...own, what: text.self(names.type(entry.resourceType)) };
  }
  if (isRefused) {
    const cause = text.refusal[refusals[entry.reason] ?? "other"];
    line.notes.push(entry.decision === Decision.MINIMAL ? `${cause} ${text.minimal}` : cause);
    return { ...line, badge: refused, what: text.asked(fields(entry.requestedMask)) };
  }

  const what = verbOf(entry, text)(fields(entry.allowedMask));
  if (entry.withheldMask?.paths.length) line.notes.unshift(text.withheld(fields(entry.withheldMask)));
  // A reported use carries no reason, but it names the consents that it rests on.
  if (entry.consentIds.length > 0) return { ...line, what, badge: [text.badges.consent, "good"] };
  const { legalBasis = LegalBasis.UNSPECIFIED, legalBasisReference } = clientOf(entry.clientId) ?? {};
  line.notes.push(text.basis[bases[legalBasis] ?? "other"]);
  if (legalBasisReference) line.notes.push(text.reference(legalBasisReference));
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
