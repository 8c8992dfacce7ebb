import { type Deletion, DeletionState, RetentionGround } from "../../../gen/consentd/v1/deletion_pb.ts";
import { type Restriction, RestrictionKind, type RestrictionTerms } from "../../../gen/consentd/v1/restriction_pb.ts";
import type { RightsRequest } from "../../../gen/consentd/v1/rights_request_pb.ts";
import { formatName, type Names } from "./names.ts";
import { toMs, type Words } from "./words.ts";

// Restrictions, deletions and rights requests in sentences, for the screens and for the subject report.

/** What a restriction covers, as it is stored or as the ledger keeps it. */
export type Scope = Omit<RestrictionTerms, "$typeName" | "block"> & Pick<Restriction, "organizationNames">;

export const isForEveryone = (scope: Scope): boolean =>
  scope.organizationIds.length + scope.organizationTypes.length === 0;

export function describeRecipients(scope: Scope, names: Names, words: Words): string {
  return isForEveryone(scope) ? words.stop.everyone : names.recipients(scope);
}

/** A sentence for each way in which a restriction is narrower than everything, for ever. */
export function describeLimits(scope: Scope, names: Names, { stop: text, consents, lastDay }: Words): string[] {
  const { exceptOrganizationIds: organizationIds, organizationNames, resourceTypes, purposes, expireTime } = scope;
  return [
    organizationIds.length > 0 &&
      text.except(names.recipients({ organizationIds, organizationNames, organizationTypes: [] })),
    resourceTypes.length > 0 && text.onlyTypes(resourceTypes.map(names.type).join(", ")),
    purposes.length > 0 && text.onlyPurposes(purposes.map(names.purpose).join(" · ")),
    expireTime && consents.until(lastDay(toMs(expireTime))),
  ].filter((line) => typeof line === "string");
}

const blocks: Partial<Record<RestrictionKind, keyof Words["stop"]["blocks"]>> = {
  [RestrictionKind.OBJECTION]: "objection",
  [RestrictionKind.DISPUTED]: "disputed",
  [RestrictionKind.DECEASED]: "deceased",
};

export const describeBlock = ({ kind }: Restriction, { stop }: Words): string => stop.blocks[blocks[kind] ?? "other"];

const grounds: Partial<Record<RetentionGround, keyof Words["deletions"]["grounds"]>> = {
  [RetentionGround.LEGAL_OBLIGATION]: "obligation",
  [RetentionGround.PUBLIC_TASK]: "task",
  [RetentionGround.CONTRACT]: "contract",
  [RetentionGround.LEGAL_CLAIMS]: "claims",
  [RetentionGround.ARCHIVING]: "archiving",
};

/** A sentence on where a deletion stands, or on where an entry left it. */
export function describeDeletion(
  state: DeletionState,
  { dueTime, ground }: Pick<Deletion, "dueTime" | "ground">,
  { deletions: text, date }: Words,
): string {
  if (state === DeletionState.CONFIRMED) return text.confirmed;
  if (state === DeletionState.DECLINED) return text.declined(text.grounds[grounds[ground] ?? "other"]);
  return state === DeletionState.CANCELLED ? text.cancelled : text.owed(date(toMs(dueTime)));
}

/** What was asked, and where it stands or where an entry left it. */
export function describeRightsRequest(
  {
    organizationId,
    organizationName,
    state,
  }: Pick<RightsRequest, "organizationId" | "state"> & { organizationName?: string | undefined },
  { rights: text }: Pick<Words, "rights">,
): { title: string; outcome: string } {
  return {
    title: organizationId ? text.objection(formatName(organizationId, organizationName)) : text.erasure,
    outcome: text.states[state] ?? "",
  };
}
