import { createContext } from "preact";
import { useContext } from "preact/hooks";
import { type RestrictedConsent, type Restriction, RestrictionState } from "../../../gen/consentd/v1/restriction_pb.ts";
import { allPages } from "../../common/all-pages.ts";
import type { Loading } from "../common/load.ts";
import { consents } from "./api.ts";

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
