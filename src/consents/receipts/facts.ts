import type { Agreement, Policy } from "../../../gen/consentd/v1/agreement_pb.ts";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import type { Catalog } from "../../core/catalog.ts";
import type { RevisionRow } from "../../store/entities/consents.ts";

/** All that a receipt may state. */
export interface ReceiptFacts {
  catalog: Catalog;
  now: number;
  /** Where people sign in to exercise their rights. */
  portalUrl: string;
  revision: RevisionRow;
  consent: Consent;
  agreement: Agreement | undefined;
  policy: Policy | undefined;
}

/** A JSON-LD node. Members that are undefined are left out when it is written. */
export type Node = Record<string, unknown>;

/** Stands for a fact that the profile requires and nobody has recorded. */
export function notStated(type: string): Node {
  return { "@type": type, "dct:description": "Not stated.", "consentd:stated": false };
}

export function named(type: string, name: string | undefined): Node {
  return name ? { "@type": type, "dct:title": name } : notStated(type);
}
