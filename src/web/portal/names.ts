import { create } from "@bufbuild/protobuf";
import { FieldMaskSchema } from "@bufbuild/protobuf/wkt";
import type { Permission } from "../../../gen/consentd/v1/access_pb.ts";
import { LegalBasis } from "../../../gen/consentd/v1/catalog_pb.ts";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import type { ConsentRequest } from "../../../gen/consentd/v1/consent_request_pb.ts";
import type { GetGlossaryResponse, Term } from "../../../gen/consentd/v1/glossary_pb.ts";
import type { Words } from "./words.ts";

/** Plain words for the catalogue's ids. */
export interface Names {
  type(id: string): string;
  field(type: string, path: string): string;
  /** For a sentence: the fields, or the type if there are none to name. */
  fields(type: string, paths: string[] | undefined): string;
  purpose(id: string): string;
  /** A sentence on why no consent is needed. */
  basis(legalBasis: LegalBasis | undefined): string;
  recipients(of: Pick<Consent, "organizationIds" | "organizationNames" | "organizationTypes">): string;
  /** One line each for what permissions cover, and why. */
  summary(permissions: Permission[]): { what: string; why: string };
}

/** The last resort, for what an operator left unnamed: `farm_size` reads "Farm size". */
function spelled(id: string): string {
  const text = id.replace(/[_.-]+/g, " ");
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function formatName(id: string, displayName: string | undefined): string {
  return displayName && displayName !== id ? displayName : spelled(id);
}

export function formatRequester({ requester }: ConsentRequest): string {
  return formatName(requester?.organizationId ?? "", requester?.organizationDisplayName);
}

const lookUp = (table: object, id: string): string | undefined => new Map(Object.entries(table)).get(id);
const distinct = (items: string[]): string[] => [...new Set(items)];

/** Whether a path is `parent`, or a part of it. */
export const isUnder = (path: string, parent: string): boolean => `${path}.`.startsWith(`${parent}.`);

/** Joins the permissions that have the same key. A field is listed once, and a part left out where its whole is there. */
function joinBy(permissions: Permission[], toKey: (permission: Permission) => string): Permission[] {
  return distinct(permissions.map(toKey)).map((key) => {
    const alike = permissions.filter((one) => toKey(one) === key);
    const all = distinct(alike.flatMap((one) => one.grantedMask?.paths ?? []));
    const paths = all.filter((path) => !all.some((other) => other !== path && isUnder(path, other)));
    return { ...(alike[0] as Permission), grantedMask: create(FieldMaskSchema, { paths }) };
  });
}

/** The same terms, with one permission in place of those that differ only in their fields. */
export function joinPermissions(permissions: Permission[]): Permission[] {
  return joinBy(
    permissions,
    ({ resourceType, operation, purposes }) => `${resourceType} ${operation} ${[...purposes].sort()}`,
  );
}

const bases: Partial<Record<LegalBasis, keyof Words["history"]["basis"]>> = {
  [LegalBasis.LEGAL_OBLIGATION]: "obligation",
  [LegalBasis.VITAL_INTEREST]: "vital",
  [LegalBasis.PUBLIC_TASK]: "task",
  [LegalBasis.CONTRACT]: "contract",
  [LegalBasis.LEGITIMATE_INTEREST]: "interest",
};

/** All that a type declares, which for `individual` includes its extensions. */
function declaredFields({ resourceTypes, extensionFields }: GetGlossaryResponse, type: string): Term[] {
  const own = resourceTypes.find((terms) => terms.type?.id === type)?.fields ?? [];
  return type === "individual" ? [...own, ...extensionFields] : own;
}

export function createNames(glossary: GetGlossaryResponse, words: Words): Names {
  const { builtIn } = words;
  const findTerm = (terms: Term[] | undefined, id: string): Term | undefined => terms?.find((term) => term.id === id);
  const findTypeTerms = (id: string) => glossary.resourceTypes.find((terms) => terms.type?.id === id);

  function type(id: string): string {
    const term = findTypeTerms(id)?.type;
    return term?.builtIn ? builtIn.individual : formatName(id, term?.displayName);
  }

  function field(typeId: string, path: string): string {
    const shipped = typeId === "individual" && lookUp(builtIn.fields, path);
    if (shipped) return shipped;
    const steps = path.split(".");
    const own = formatName(
      steps[steps.length - 1] ?? "",
      findTerm(declaredFields(glossary, typeId), path)?.displayName,
    );
    return steps.length > 2 ? `${own} (${field(typeId, steps.slice(0, 2).join("."))})` : own;
  }

  function fields(typeId: string, paths: string[] | undefined): string {
    if (!paths?.length) return typeId ? type(typeId) : words.terms.other;
    // An operator's own names may hold proper nouns, so only ours lose their capital within a list.
    const inList = (path: string, i: number): string =>
      (i > 0 && typeId === "individual" && lookUp(builtIn.fields, path)?.toLowerCase()) || field(typeId, path);
    const list = paths.map(inList).join(", ");
    return typeId === "individual" ? list : `${type(typeId)} (${list})`;
  }

  function purpose(id: string): string {
    const term = findTerm(glossary.purposes, id);
    const shipped = term?.builtIn && lookUp(builtIn.purposes, id);
    return shipped || [formatName(id, term?.displayName), term?.description].filter(Boolean).join(" – ");
  }

  function organizationType(id: string): string {
    const term = findTerm(glossary.organizationTypes, id);
    return words.terms.anyOf(
      (term?.builtIn && lookUp(builtIn.organizationTypes, id)) || formatName(id, term?.displayName),
    );
  }

  return {
    type,
    field,
    fields,
    purpose,
    basis: (legalBasis = LegalBasis.UNSPECIFIED) => words.history.basis[bases[legalBasis] ?? "other"],
    recipients: ({ organizationIds, organizationNames, organizationTypes }) =>
      [
        ...organizationIds.map((id) => formatName(id, lookUp(organizationNames, id))),
        ...organizationTypes.map(organizationType),
      ].join(", ") || words.terms.office,
    summary: (permissions) => ({
      what: joinBy(permissions, (one) => one.resourceType)
        .map((one) => fields(one.resourceType, one.grantedMask?.paths))
        .join(" · "),
      why: distinct(permissions.flatMap((one) => one.purposes))
        .map(purpose)
        .join(" · "),
    }),
  };
}
