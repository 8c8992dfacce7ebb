import { createContext } from "preact";
import { useContext } from "preact/hooks";
import {
  type RestrictedConsent,
  type Restriction,
  RestrictionKind,
  RestrictionState,
  type RestrictionTerms,
} from "../../../gen/consentd/v1/restriction_pb.ts";
import { allPages } from "../../common/all-pages.ts";
import type { Loading } from "../common/load.ts";
import { consents, toMs } from "./api.ts";
import type { Words } from "./language.ts";
import type { Names } from "./names.ts";

/** A person's restrictions, and the consents that the server finds them to hold back. */
export interface Restrictions {
  restrictions: Restriction[];
  restrictedConsents: RestrictedConsent[];
}

export async function listRestrictions(state?: RestrictionState): Promise<Restriction[]> {
  const pages = await allPages((paging) => consents.listRestrictions({ ...paging, state }));
  return pages.flatMap((page) => page.restrictions);
}

/** Those that hold. */
export async function loadRestrictions(): Promise<Restrictions> {
  const restrictions = await listRestrictions(RestrictionState.ACTIVE);
  if (restrictions.length === 0) return { restrictions, restrictedConsents: [] };
  const pages = await allPages((paging) => consents.listConsents({ ...paging, live: true, checkRestricted: true }));
  return { restrictions, restrictedConsents: pages.flatMap((page) => page.restrictedConsents) };
}

export const RestrictionsContext = createContext<Loading<Restrictions>>({ state: "loading", reload() {} });

/** Those that hold. Only inside `WithRestrictions`. */
export const useRestrictions = (): Loading<Restrictions> => useContext(RestrictionsContext);

export function findRestricted(all: Restrictions | undefined, id: string): RestrictedConsent | undefined {
  return all?.restrictedConsents.find(({ consentId }) => consentId === id);
}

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
