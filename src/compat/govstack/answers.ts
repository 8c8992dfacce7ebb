import { create } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { z } from "zod";
import {
  type Revision,
  type Signature,
  SignatureSchema,
  SignatureState,
} from "../../../gen/consentd/v1/revision_pb.ts";
import { type Failure, invalid, notFound } from "../../common/errors.ts";
import { required, validate } from "../../common/validate.ts";
import type { RestRequest, Route } from "../surface.ts";
import { recordJson, recordReply } from "./consent-record-view.ts";
import { route } from "./errors.ts";
import {
  flag,
  isObject,
  namedIndividual,
  parseQuery,
  readBody,
  readIndividualId,
  reference,
  sentAs,
  text,
} from "./input.ts";
import { impliedOptIn, statedOptIn } from "./opt-in.ts";
import { revisionJson } from "./revisions.ts";
import { type SentSignature, signatureFields, signatureJson, signatureShape } from "./signatures.ts";
import { publishedTerms } from "./terms.ts";

const shape = z
  .object({
    optIn: flag,
    individual: reference({}),
    individualId: text,
    dataAgreement: reference({}),
    dataAgreementId: text,
    dataAgreementRevision: reference({}),
    dataAgreementRevisionId: text,
    dataAgreementRevisionHash: text,
    // The older edition's names.
    agreement: reference({}),
    agreementRevision: reference({}),
    agreementRevisionHash: text,
  })
  .transform((sent) => ({
    optIn: sent.optIn,
    individualId: sent.individual?.id || sent.individualId,
    agreementId: (sent.dataAgreement ?? sent.agreement)?.id || sent.dataAgreementId,
    revisionId: (sent.dataAgreementRevision ?? sent.agreementRevision)?.id || sent.dataAgreementRevisionId,
    revisionHash: sent.dataAgreementRevisionHash || sent.agreementRevisionHash,
  }));

interface Answer {
  subject: string;
  agreementId: string;
  agreementRevisionId: string | undefined;
  optIn: boolean;
}

/** A record may come with only the hash of the terms that the person was shown, which must not pass for later ones. */
async function revisionWithHash({ rpc }: RestRequest, answer: Answer, hash: string): Promise<string> {
  const found = await rpc
    .getPublishedAgreement({ id: answer.agreementId, revisionId: answer.agreementRevisionId })
    .catch((error: Failure) => {
      throw error.metadata.field === "id" ? notFound("dataAgreementId", "agreement") : error;
    });
  const revision = found.revision as Revision;
  if (hash === revision.hash || hash === revisionJson(revision).serializedHash) return revision.id;
  throw invalid("consentRecord.dataAgreementRevisionHash", "is not the hash of that revision of the agreement");
}

/** The body is optional, since the query can say as much. */
function sentRecord(request: RestRequest): z.infer<typeof shape> {
  return sentAs({ ...request, body: request.body ?? {} }, shape, "consentRecord");
}

/** From the path, the query and the body. */
async function parseAnswer(request: RestRequest): Promise<Answer> {
  const query = parseQuery(request);
  const sent = sentRecord(request);
  const answer = {
    subject: readIndividualId(request, sent.individualId),
    agreementId: required(
      request.params.dataAgreementId ?? query.dataAgreementId ?? sent.agreementId,
      "dataAgreementId",
    ),
    agreementRevisionId: query.revisionId ?? sent.revisionId,
    optIn: statedOptIn(request, sent.optIn) ?? impliedOptIn(request),
  };
  if (sent.revisionHash) answer.agreementRevisionId = await revisionWithHash(request, answer, sent.revisionHash);
  return answer;
}

async function draft(request: RestRequest): Promise<object> {
  const { rpc } = request;
  const { consentRecord, signingPayload: payload } = await rpc.draftConsentRecord(await parseAnswer(request));
  const blank = { payload, signedDraft: true, state: SignatureState.PENDING, createTime: timestampNow() };
  return {
    consentRecord: await recordJson(publishedTerms(rpc), consentRecord),
    signature: signatureJson(create(SignatureSchema, blank)),
  };
}

async function createSigned(request: RestRequest): Promise<object> {
  const { rpc } = request;
  const signature = await signatureFields(
    validate(signatureShape, required(readBody(request).signature, "signature"), "signature"),
  );
  const set = await rpc.setConsentRecord({ ...(await parseAnswer(request)), signature });
  const stored = set.consentRecord?.revision?.signatures.at(-1);
  return { ...(await recordReply(rpc, set)), signature: stored && signatureJson(stored) };
}

async function update(request: RestRequest): Promise<object> {
  const { rpc, params } = request;
  const optIn = required(statedOptIn(request, sentRecord(request).optIn), "consentRecord.optIn");
  const subject = namedIndividual(request);
  return recordReply(rpc, await rpc.setConsentRecord({ id: params.consentRecordId, subject, optIn }));
}

/** The signature that was sent, and the record's latest revision, which is the only one that can be signed. */
async function parseSigning(request: RestRequest): Promise<{ sent: SentSignature; revision: Revision }> {
  const { rpc, params } = request;
  const body = readBody(request);
  // A bare Signature has a `signature` of its own, which is text.
  const sent = validate(signatureShape, isObject(body.signature) ? body.signature : body, "signature");
  const { consentRecord } = await rpc.getConsentRecord({
    id: params.consentRecordId,
    subject: namedIndividual(request),
  });
  const revision = consentRecord?.revision as Revision;
  if (sent.objectReference && ![revision.id, consentRecord?.id].includes(sent.objectReference)) {
    throw invalid("signature.objectReference", "is not the record's latest revision; the record may have changed");
  }
  return { sent, revision };
}

async function signingReply({ rpc, params }: RestRequest, signature: Signature | undefined): Promise<object> {
  const found = await rpc.getConsentRecord({ id: params.consentRecordId });
  return { ...(await recordReply(rpc, found)), signature: signatureJson(signature as Signature) };
}

async function attach(request: RestRequest, sent: SentSignature, revision: Revision): Promise<object> {
  const signature = { ...(await signatureFields(sent)), revisionId: revision.id };
  return signingReply(request, (await request.rpc.createSignature({ signature })).signature);
}

async function complete(request: RestRequest): Promise<object> {
  const { sent, revision } = await parseSigning(request);
  const { method, value, publicKey, signer, artifact } = await signatureFields(sent);
  required(value, "signature.signature");
  const begun = revision.signatures.findLast(({ id, state }) =>
    sent.id ? id === sent.id : state === SignatureState.PENDING,
  );
  if (!begun && sent.id) throw notFound("signature.id", "signature on the record's latest revision");
  if (!begun) return attach(request, sent, revision);
  const { signature } = await request.rpc.completeSignature({
    ...{ id: begun.id, value, publicKey, signer, artifact },
    method: sent.verificationMethod && method,
  });
  return signingReply(request, signature);
}

const base = "/service/individual/record";

export const answerRoutes: Route[] = [
  route("POST", `${base}/data-agreement/:dataAgreementId/`, async (request) =>
    recordReply(request.rpc, await request.rpc.setConsentRecord(await parseAnswer(request))),
  ),
  route("POST", `${base}/consent-record/draft/`, draft),
  route("POST", `${base}/consent-record/`, createSigned),
  route("PUT", `${base}/consent-record/:consentRecordId/`, update),
  route("POST", `${base}/consent-record/:consentRecordId/signature/`, async (request) => {
    const { sent, revision } = await parseSigning(request);
    return attach(request, sent, revision);
  }),
  route("PUT", `${base}/consent-record/:consentRecordId/signature/`, complete),
  route("DELETE", `${base}/`, async (request) => {
    const { removedConsentRecordIds } = await request.rpc.forgetConsentRecords({ subject: readIndividualId(request) });
    return { removedConsentRecordIds };
  }),
];
