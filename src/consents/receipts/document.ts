import type { Timestamp } from "@bufbuild/protobuf/wkt";
import type { Actor } from "../../../gen/consentd/v1/access_pb.ts";
import { LegalBasis } from "../../../gen/consentd/v1/catalog_pb.ts";
import { CollectionMethod, CollectionMethodSchema, RelationshipSchema } from "../../../gen/consentd/v1/consent_pb.ts";
import { toMs } from "../../common/time.ts";
import { isRefusal } from "../../decision/terms.ts";
import { describeController, describeOrganization, operator } from "./entities.ts";
import { type Node, named, notStated, type ReceiptFacts } from "./facts.ts";
import { describeAgreedPurpose, describeProcesses, describeStorage } from "./processes.ts";

// ISO/IEC TS 27560 in the terms of the W3C Data Privacy Vocabulary (https://w3id.org/dpv/guides/consent-27560).
// Of the person it takes only their id: no evidence, no delegate's name, no free text.

const context = {
  dpv: "https://w3id.org/dpv#",
  pd: "https://w3id.org/dpv/pd#",
  skos: "http://www.w3.org/2004/02/skos/core#",
  schema: "https://schema.org/",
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
const toTime = (time: Timestamp | undefined): Node | undefined => time && instant(toMs(time));
/** The profile names one property in its tables and the other in its text. */
const identified = (id: string): Node => ({ "dct:identifier": id, "dpv:hasIdentifier": id });
const urn = (id: string): Node => ({ "@id": `urn:uuid:${id}` });

/** What the portal lets a person do. Which law grants these rights is for the policy to say. */
const rights = ["Right to withdraw consent", "Right of access", "Right to erasure"];

function describeNotices({ consent, agreement, policy }: ReceiptFacts): Node[] {
  // `und` is BCP 47's tag for a language that is not known.
  const language = { "dct:language": policy?.language || "und" };
  if (!agreement) return [{ ...notStated("dpv:ConsentNotice"), ...language }];
  const terms = {
    ...urn(consent.agreementRevisionId),
    "@type": "dpv:ConsentNotice",
    "dct:identifier": agreement.id,
    "consentd:revisionHash": consent.agreementRevisionHash,
    ...language,
  };
  if (!policy) return [terms];
  const privacy = { ...named("dpv:PrivacyNotice", policy.displayName), "dct:hasVersion": policy.version || undefined };
  return [terms, { "@id": new URL(policy.url).href, ...privacy, ...language }];
}

function describePolicyTerms(facts: ReceiptFacts): Node {
  const { policy } = facts;
  return {
    "dpv:hasJurisdiction": named("dpv:Location", policy?.jurisdiction),
    "dpv:hasStorageCondition": policy && describeStorage(facts).filter((one) => one["consentd:stated"] !== false),
    "dpv:hasRule": policy?.geographicRestriction ? named("dpv:Rule", policy.geographicRestriction) : undefined,
  };
}

/** What the revision records. Expiry makes no revision: the reader compares the event's duration with the date. */
function describeEvent(facts: ReceiptFacts): Node {
  const { catalog, consent } = facts;
  const by = (actor: Actor | undefined): Node =>
    actor?.subject
      ? { "@type": actor.delegateId ? "dpv:Representative" : "dpv:DataSubject" }
      : describeOrganization(
          facts,
          catalog.items.client.get(actor?.clientId ?? "")?.organizationId ?? operator,
          "dpv:LegalEntity",
        );
  const { invalidation, revocation, renewal, delegate } = consent;
  const ending = invalidation ?? revocation;
  if (ending) {
    const revoked = ending.givenUp ? "dpv:ConsentRevoked" : "dpv:ConsentWithdrawn";
    return {
      "@type": invalidation ? "dpv:ConsentInvalidated" : revoked,
      "dpv:isIndicatedAtTime": toTime(ending.time),
      "dpv:isIndicatedBy": by(ending.actor),
      "dpv:hasDuration": { "@type": "dpv:EndlessDuration" },
      "dpv:isImplementedByEntity": by(ending.actor),
    };
  }
  const given = renewal ? "dpv:RenewedConsentGiven" : "dpv:ConsentGiven";
  return {
    "@type": isRefusal(consent) ? "dpv:ConsentRefused" : given,
    "dpv:isIndicatedAtTime": toTime(consent.givenTime),
    "dpv:hasDuration": isRefusal(consent)
      ? { "@type": "dpv:EndlessDuration" }
      : { "@type": "dpv:UntilTimeDuration", "rdf:value": toTime(consent.expireTime) },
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

function describeLegalBases({ consent, agreement }: ReceiptFacts): Node[] {
  const { collectionMethod } = consent;
  const known = collectionMethod === CollectionMethod.IMPLIED ? "dpv:ImpliedConsent" : "dpv:ExpressedConsent";
  const bases = [collectionMethod ? known : "dpv:Consent", agreement && otherBases[agreement.legalBasis]];
  return bases.filter(Boolean).map((id) => ({ "@id": id }));
}

export function buildReceipt(facts: ReceiptFacts): Node {
  const { consent, revision, agreement } = facts;
  const atPortal = { "dpv:isExercisedAt": { "@id": facts.portalUrl } };
  return {
    "@context": context,
    ...urn(revision.id),
    "@type": "dpv:ConsentReceipt",
    "dct:conformsTo": { "@id": "https://w3id.org/dpv/schema/dpv-27560#receipt" },
    ...identified(revision.id),
    "dct:created": instant(facts.now),
    "dct:publisher": describeOrganization(facts, operator, "dpv:LegalEntity"),
    "dpv:hasRecordOfActivity": {
      ...urn(consent.id),
      "@type": "dpv:ConsentRecord",
      "dct:conformsTo": { "@id": "https://w3id.org/dpv/schema/dpv-27560#record" },
      ...identified(consent.id),
      "dct:created": toTime(consent.createTime),
      "dct:hasVersion": revision.number,
      "consentd:revisionHash": revision.hash,
      "dpv:hasDataSubject": {
        ...urn(consent.subjectId),
        "@type": "dpv:DataSubject",
        ...identified(consent.subjectId),
      },
      "dpv:hasDataController": describeController(facts),
      "dpv:hasNotice": describeNotices(facts),
      "dpv:hasPurpose": agreement && describeAgreedPurpose(facts),
      "dpv:hasImpactAssessment": agreement?.dpia
        ? { "@type": "dpv:DPIA", "dct:description": agreement.dpia }
        : undefined,
      "dpv:hasLegalBasis": describeLegalBases(facts),
      "dpv:hasProcess": describeProcesses(facts),
      ...describePolicyTerms(facts),
      "dpv:hasConsentStatus": describeEvent(facts),
      "consentd:effectiveTime": toTime(consent.effectiveTime),
      "consentd:expireTime": toTime(consent.expireTime),
      "dpv:hasConsentControl": {
        "@type": "dpv:WithdrawConsent",
        "dct:description": "Withdraw at any time, by signing in or by telling the controller.",
        ...atPortal,
      },
      "dpv:hasRight": rights.map((title) => ({ ...named("dpv:DataSubjectRight", title), ...atPortal })),
    },
  };
}
