import { hash } from "node:crypto";
import { fromJson, type JsonValue } from "@bufbuild/protobuf";
import canonicalize from "canonicalize";
import { AgreementSchema, PolicySchema } from "../../../gen/consentd/v1/agreement_pb.ts";
import { type ConsentJson, ConsentSchema, ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import type { Revision } from "../../../gen/consentd/v1/revision_pb.ts";
import { formatIso } from "../values.ts";
import { agreementJson, policyJson } from "./objects.ts";

const schemaNames: Record<string, string> = { policy: "Policy", agreement: "DataAgreement", consent: "ConsentRecord" };
const leniently = { ignoreUnknownFields: true };

/** From the revision alone, so that it never changes. Empty for a caller who was not shown the snapshot. */
function toObjectData(objectType: string, data: JsonValue | undefined): object {
  if (!data) return {};
  if (objectType === "policy") return policyJson(fromJson(PolicySchema, data, leniently));
  if (objectType === "agreement") {
    const agreement = fromJson(AgreementSchema, data, leniently);
    const { policyId, policyRevisionId, compatibleAgreementId } = agreement;
    return { ...agreementJson(agreement), policyId, policyRevisionId, compatibleWithVersionId: compatibleAgreementId };
  }
  const consent = fromJson(ConsentSchema, data, leniently);
  return {
    id: consent.consentRecordId || consent.id,
    dataAgreementId: consent.agreementId,
    dataAgreementRevisionId: consent.agreementRevisionId,
    individualId: consent.subjectId,
    optIn: consent.state !== ConsentState.REFUSED && !consent.revocation && !consent.invalidation,
  };
}

export interface RevisionJson {
  id: string;
  serializedSnapshot: string;
  serializedHash: string;
  predecessorHash: string | undefined;
  successorId: string | undefined;
}

/** `objectId` is given for a consent's revision, which GovStack knows as its record's. */
export function revisionJson(revision: Revision, predecessor?: Revision, objectId = revision.objectId): RevisionJson {
  const { actor } = revision;
  const { data } = JSON.parse(revision.snapshot || "{}") as { data?: ConsentJson };
  const objectData = toObjectData(revision.objectType, data as JsonValue | undefined);
  // Where a delegate can sign in, the revision does not say which of the two acted.
  const individualId = data?.delegate?.subject || actor?.delegateId ? undefined : data?.subjectId;
  const signedWithoutObjectId = revision.signatures.some((one) => one.createdWithRevision);
  const described = {
    schemaName: schemaNames[revision.objectType],
    // A merge gives a consent record another id, and must not change the hashes of its past.
    objectId: data?.consentRecordId ?? objectId,
    signedWithoutObjectId,
    timestamp: formatIso(revision.createTime),
    authorizedByIndividual: actor?.subject && individualId ? { id: individualId } : undefined,
    authorizedByOther: actor?.staffId || actor?.clientId || undefined,
    // Ties this rendering to the SHA-256 chain, which is what the ledger and signatures hold.
    revisionHash: revision.hash,
  };
  const serializedSnapshot = canonicalize({
    objectData,
    ...described,
    ...(signedWithoutObjectId && { objectId: "" }),
  }) as string;
  return {
    id: revision.id,
    ...described,
    serializedSnapshot,
    serializedHash: hash("sha1", serializedSnapshot, "hex"),
    predecessorHash: predecessor && revisionJson(predecessor, undefined, objectId).serializedHash,
    successorId: revision.successorId || undefined,
  };
}
