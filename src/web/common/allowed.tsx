import type { Client } from "@connectrpc/connect";
import type { JSX } from "preact";
import type { Permission } from "../../../gen/consentd/v1/access_pb.ts";
import {
  type AllowedAccess,
  type AllowedOrganization,
  type ListAllowedOrganizationsResponse,
  ListAllowedOrganizationsResponseSchema,
} from "../../../gen/consentd/v1/allowed_pb.ts";
import { LegalBasis } from "../../../gen/consentd/v1/catalog_pb.ts";
import type { ConsentService } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { mergedPages } from "./merged-pages.ts";

/** Who may read a person's data now. Only the server's evaluator can say, so a page never works it out from consents. */
export type Allowed = ListAllowedOrganizationsResponse;

/** A consent will do. With no recipients, it asks about every organization. */
export interface Recipients {
  subject?: string;
  organizationIds?: string[];
  organizationTypes?: string[];
}

export function loadAllowed(
  consents: Client<typeof ConsentService>,
  { subject, organizationIds, organizationTypes }: Recipients,
): Promise<Allowed> {
  return mergedPages(ListAllowedOrganizationsResponseSchema, (paging) =>
    consents.listAllowedOrganizations({ subject, organizationIds, organizationTypes, ...paging }),
  );
}

/** Whether anyone may read on a legal basis, or by a consent other than this one. */
export function isAllowedWithout({ organizations }: Allowed, consentId: string): boolean {
  return organizations
    .flatMap(({ access }) => access)
    .some(
      ({ legalBasis, consentIds }) => legalBasis !== LegalBasis.CONSENT || consentIds.some((id) => id !== consentId),
    );
}

/** Each app has its own words, since one speaks to the person and the other about them. */
export interface AllowedWords {
  title: string;
  nothing: string;
  partial: string;
  organization(organization: AllowedOrganization): string;
  basis(access: AllowedAccess): string;
  permission(permission: Permission): { what: string; why: string };
}

/** Organizations that may read the same, as those of one type often do, are told together. */
function toRows({ organizations }: Allowed, words: AllowedWords) {
  const rows = new Map<string, { who: string[]; basis: string; lines: { what: string; why: string }[] }>();
  for (const organization of organizations) {
    for (const access of organization.access) {
      const row = { basis: words.basis(access), lines: access.permissions.map(words.permission) };
      const key = JSON.stringify(row);
      rows.set(key, { ...row, who: [...(rows.get(key)?.who ?? []), words.organization(organization)] });
    }
  }
  return [...rows];
}

interface AllowedNoticeProps {
  allowed: Allowed;
  words: AllowedWords;
  /** A consent that was just given. What it alone allows is no cause for a warning. */
  givenId?: string;
}

export function AllowedNotice({ allowed, words, givenId = "" }: AllowedNoticeProps): JSX.Element {
  if (allowed.organizations.length === 0) return <p role="status">{allowed.partial ? words.partial : words.nothing}</p>;
  return (
    <section class={`${isAllowedWithout(allowed, givenId) ? "notice warning" : "card"} stack allowed`} role="status">
      <h2>{words.title}</h2>
      {toRows(allowed, words).map(([key, { who, basis, lines }]) => (
        <div class="item" key={key}>
          <h3>{who.join(", ")}</h3>
          <p>{basis}</p>
          {lines.map(({ what, why }) => (
            <p key={what + why}>
              <strong>{what}</strong>
              <br />
              {why}
            </p>
          ))}
        </div>
      ))}
      {allowed.partial && <p>{words.partial}</p>}
    </section>
  );
}
