import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { type Delegation, DelegationState } from "../../../gen/consentd/v1/delegation_pb.ts";
import { allPages } from "../../common/all-pages.ts";
import { own } from "./api.ts";
import type { Words } from "./language.ts";

/** What stands between the signed-in person and others, whomever the page acts for. */
export interface Care {
  /** Those for whom they may act. */
  asDelegate: Delegation[];
  /** Those who may act for them. */
  asSubject: Delegation[];
  /** Consents that a parent gave before they came of age. */
  givenByParent: Consent[];
}

export async function loadCare(me: string): Promise<Care> {
  const [delegations, consents] = await Promise.all([
    allPages((paging) => own.consents.listDelegations({ ...paging, state: DelegationState.ACTIVE })),
    allPages((paging) => own.consents.listConsents({ ...paging, subject: me, live: true })),
  ]);
  const active = delegations.flatMap((page) => page.delegations);
  return {
    // Two delegations may be for one person.
    asDelegate: [
      ...new Map(active.filter(({ delegate }) => delegate === me).map((one) => [one.subject, one])).values(),
    ],
    asSubject: active.filter(({ subject }) => subject === me),
    givenByParent: consents.flatMap((page) => page.consents.filter(({ id }) => page.givenByParentIds.includes(id))),
  };
}

/** Neither may read the other's registry data, so a name is the one that the office recorded. */
export function nameOrNumber(name: string, id: string, { care }: Words): string {
  return name || care.unnamed(id.slice(-6).toUpperCase());
}
