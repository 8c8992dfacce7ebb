import type { Timestamp } from "@bufbuild/protobuf/wkt";
import { type Actor, Operation, type Permission } from "../../../gen/consentd/v1/access_pb.ts";
import type { Agreement, Policy } from "../../../gen/consentd/v1/agreement_pb.ts";
import { LegalBasis } from "../../../gen/consentd/v1/catalog_pb.ts";
import {
  CollectionMethod,
  CollectionMethodSchema,
  type Consent,
  RelationshipSchema,
} from "../../../gen/consentd/v1/consent_pb.ts";
import type { Catalog } from "../../access/catalog.ts";
import { toMs } from "../../common/time.ts";
import { isRefusal } from "../../decision/terms.ts";
import type { RevisionRow } from "../../store/entities/consents.ts";

// ISO/IEC TS 27560 in the terms of the W3C Data Privacy Vocabulary (https://w3id.org/dpv/guides/consent-27560).
// Of the person it takes only their id: no evidence, no delegate's name, no free text.

export interface ReceiptFacts {
  catalog: Catalog;
  now: number;
  revision: RevisionRow;
  consent: Consent;
  agreement: Agreement | undefined;
  policy: Policy | undefined;
}

/** Members that are undefined are left out when it is written. */
type Node = Record<string, unknown>;

const operator = "operator";
const context = {
  dpv: "https://w3id.org/dpv#",
  dct: "http://purl.org/dc/terms/",
  rdf: "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
  xsd: "http://www.w3.org/2001/XMLSchema#",
  consentd: "urn:consentd:",
};

const otherBases: Partial<Record<LegalBasis, string>> = {
  [LegalBasis.LEGAL_OBLIGATION]: "dpv:LegalObligation",
  [LegalBasis.VITAL_INTEREST]: "dpv:VitalInterest",
  [LegalBasis.PUBLIC_TASK]: "dpv:PublicInterest",
  [LegalBasis.CONTRACT]: "dpv:Contract",
  [LegalBasis.LEGITIMATE_INTEREST]: "dpv:LegitimateInterest",
};

const instant = (ms: number): Node => ({ "@type": "xsd:dateTime", "@value": new Date(ms).toISOString() });
const timeOf = (time: Timestamp | undefined): Node | undefined => time && instant(toMs(time));
const urn = (id: string): Node => ({ "@id": `urn:uuid:${id}` });

function organization(catalog: Catalog, id: string, type: string): Node {
  const { displayName, url } = catalog.items.organization.get(id) ?? {};
  return { "@type": type, "dpv:hasIdentifier": id, "dpv:hasName": displayName, "dpv:hasContact": url || undefined };
}

function controllerOf({ catalog, agreement }: ReceiptFacts): Node {
  const type = "dpv:DataController";
  if (!agreement?.controller) return organization(catalog, operator, type);
  const { id, displayName, url } = agreement.controller;
  return {
    "@type": type,
    "dpv:hasIdentifier": id || undefined,
    "dpv:hasName": displayName,
    "dpv:hasContact": url || undefined,
  };
}

function recipientsOf({ catalog, consent }: ReceiptFacts): Node[] {
  const byType = consent.organizationTypes.map((id) => ({
    "@type": "dpv:Recipient",
    "consentd:organizationType": id,
    "dct:title": catalog.items.organization_type.get(id)?.displayName,
  }));
  return [...consent.organizationIds.map((id) => organization(catalog, id, "dpv:Recipient")), ...byType];
}

/** One process for each permission, because a permission is matched whole. */
function processOf(facts: ReceiptFacts, { resourceType, operation, purposes, grantedMask }: Permission): Node {
  return {
    "@type": "dpv:Process",
    "dpv:hasPurpose": purposes.map((id) => {
      const { displayName, description } = facts.catalog.items.purpose.get(id) ?? {};
      return {
        "@type": "dpv:Purpose",
        "dct:identifier": id,
        "dct:title": displayName,
        "dct:description": description || undefined,
      };
    }),
    "dpv:hasProcessing": { "@id": operation === Operation.PROVIDE ? "dpv:Collect" : "dpv:Disclose" },
    "dpv:hasPersonalData": grantedMask?.paths.map((path) => ({
      "@type": "dpv:PersonalData",
      "dct:identifier": `${resourceType}.${path}`,
    })),
    [operation === Operation.PROVIDE ? "dpv:hasDataSource" : "dpv:hasRecipient"]: recipientsOf(facts),
  };
}

function noticeOf({ consent, agreement }: ReceiptFacts): Node | undefined {
  if (!agreement) return undefined;
  return {
    ...urn(consent.agreementRevisionId),
    "@type": "dpv:ConsentNotice",
    "dct:identifier": agreement.id,
    "consentd:revisionHash": consent.agreementRevisionHash,
  };
}

function policyTerms(policy: Policy | undefined): { notice?: Node; terms?: Node } {
  if (!policy) return {};
  const place = (name: string, type: string): Node | undefined =>
    name ? { "@type": type, "dct:title": name } : undefined;
  const days = policy.dataRetentionDays;
  const duration = days
    ? { "@type": "dpv:StorageDuration", "dpv:hasDuration": { "@type": "xsd:duration", "@value": `P${days}D` } }
    : undefined;
  return {
    notice: {
      "@id": policy.url,
      "@type": "dpv:PrivacyNotice",
      "dct:title": policy.displayName,
      "dct:hasVersion": policy.version || undefined,
      "dct:language": policy.language || undefined,
    },
    terms: {
      "dpv:hasJurisdiction": place(policy.jurisdiction, "dpv:Location"),
      "dpv:hasStorageCondition": [place(policy.storageLocation, "dpv:StorageLocation"), duration].filter(Boolean),
      "dpv:hasRule": place(policy.geographicRestriction, "dpv:Rule"),
    },
  };
}

/** What the revision records. Expiry makes no revision: the reader compares `dct:valid` with the date. */
function eventOf({ catalog, consent }: ReceiptFacts): Node {
  const by = (actor: Actor | undefined): Node =>
    actor?.subject
      ? { "@type": "dpv:DataSubject" }
      : organization(
          catalog,
          catalog.items.client.get(actor?.clientId ?? "")?.organizationId ?? operator,
          "dpv:LegalEntity",
        );
  const { invalidation, revocation, renewal, delegate } = consent;
  const ending = invalidation ?? revocation;
  if (ending) {
    const revoked = ending.givenUp ? "dpv:ConsentRevoked" : "dpv:ConsentWithdrawn";
    return {
      "@type": invalidation ? "dpv:ConsentInvalidated" : revoked,
      "dpv:isIndicatedAtTime": timeOf(ending.time),
      "dpv:isIndicatedBy": by(ending.actor),
      "dpv:hasDuration": { "@type": "dpv:EndlessDuration" },
      "dpv:isImplementedByEntity": by(ending.actor),
    };
  }
  const given = renewal ? "dpv:RenewedConsentGiven" : "dpv:ConsentGiven";
  return {
    "@type": isRefusal(consent) ? "dpv:ConsentRefused" : given,
    "dpv:isIndicatedAtTime": timeOf(consent.givenTime),
    "dpv:hasDuration": isRefusal(consent)
      ? { "@type": "dpv:EndlessDuration" }
      : { "@type": "dpv:UntilTimeDuration", "rdf:value": timeOf(consent.expireTime) },
    "dpv:isIndicatedBy": delegate
      ? {
          "@type": "dpv:Representative",
          "dct:title": RelationshipSchema.value[delegate.relationship]?.localName.toLowerCase(),
        }
      : urn(consent.subjectId),
    "dpv:hasIndicationMethod": consent.collectionMethod
      ? CollectionMethodSchema.value[consent.collectionMethod]?.localName.toLowerCase()
      : undefined,
    "dpv:isImplementedByEntity": by(renewal ? renewal.actor : consent.creator),
  };
}

function legalBasesOf({ consent, agreement }: ReceiptFacts): Node[] {
  const { collectionMethod } = consent;
  const known = collectionMethod === CollectionMethod.IMPLIED ? "dpv:ImpliedConsent" : "dpv:ExpressedConsent";
  const bases = [collectionMethod ? known : "dpv:Consent", agreement && otherBases[agreement.legalBasis]];
  return bases.filter(Boolean).map((id) => ({ "@id": id }));
}

export function receiptOf(facts: ReceiptFacts): Node {
  const { consent, revision, agreement } = facts;
  const { notice, terms } = policyTerms(facts.policy);
  return {
    "@context": context,
    ...urn(revision.id),
    "@type": "dpv:ConsentReceipt",
    "dct:conformsTo": { "@id": "https://w3id.org/dpv/schema/dpv-27560#receipt" },
    "dpv:hasIdentifier": revision.id,
    "dct:created": instant(facts.now),
    "dct:publisher": organization(facts.catalog, operator, "dpv:LegalEntity"),
    "dpv:hasRecordOfActivity": {
      ...urn(consent.id),
      "@type": "dpv:ConsentRecord",
      "dct:conformsTo": { "@id": "https://w3id.org/dpv/schema/dpv-27560#record" },
      "dpv:hasIdentifier": consent.id,
      "dct:created": timeOf(consent.createTime),
      "dct:hasVersion": revision.number,
      "consentd:revisionHash": revision.hash,
      "dpv:hasDataSubject": {
        ...urn(consent.subjectId),
        "@type": "dpv:DataSubject",
        "dpv:hasIdentifier": consent.subjectId,
      },
      "dpv:hasDataController": controllerOf(facts),
      "dpv:hasNotice": [noticeOf(facts), notice].filter(Boolean),
      "dpv:hasPurpose": agreement && { "@type": "dpv:Purpose", "dct:description": agreement.purpose },
      "dpv:hasImpactAssessment": agreement?.dpia
        ? { "@type": "dpv:DPIA", "dct:description": agreement.dpia }
        : undefined,
      "dpv:hasLegalBasis": legalBasesOf(facts),
      "dpv:hasProcess": consent.permissions.map((permission) => processOf(facts, permission)),
      ...terms,
      "dpv:hasConsentStatus": eventOf(facts),
      "dct:valid": {
        "consentd:effectiveTime": timeOf(consent.effectiveTime),
        "consentd:expireTime": timeOf(consent.expireTime),
      },
      "dpv:hasConsentControl": {
        "@type": "dpv:WithdrawConsent",
        "dct:description": "Withdraw at any time, by signing in or by telling the controller.",
      },
    },
  };
}
