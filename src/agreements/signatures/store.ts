import { hash, randomBytes, randomUUID } from "node:crypto";
import { create, fromJson, type JsonValue, toJson } from "@bufbuild/protobuf";
import canonicalize from "canonicalize";
import { z } from "zod";
import { ActorSchema } from "../../../gen/consentd/v1/access_pb.ts";
import { type Signature, SignatureSchema, SignatureState } from "../../../gen/consentd/v1/revision_pb.ts";
import { Failure } from "../../common/errors.ts";
import { toTimestamp } from "../../common/time.ts";
import { longText, shortText, validate } from "../../common/validate.ts";
import { toActor } from "../../core/caller.ts";
import { addEntry, type Change } from "../../core/change.ts";
import { SignatureRow } from "../../store/entities/agreements.ts";
import type { RevisionRow } from "../../store/entities/consents.ts";
import { isJwsMethod, parseSignerKey, verifyJws } from "./jws.ts";

const mostPerRevision = 20;

export const valueShape = z.object({
  value: longText,
  publicKey: longText,
  artifact: longText,
  method: shortText,
  signer: longText,
});
const shape = valueShape.extend({ method: shortText.min(1), signerRole: shortText });

export function toSignature(row: SignatureRow): Signature {
  return fromJson(SignatureSchema, row.body as JsonValue, { ignoreUnknownFields: true });
}

/** Only such a signature makes anything signed. */
export function isVerified({ state }: Signature): boolean {
  return state === SignatureState.VERIFIED;
}

/** The hash stands for the snapshot, so that a signature holds nothing of the consent's evidence. */
export function formatSigningPayload({ objectType, objectId, number, hash: revisionHash }: RevisionRow): string {
  return canonicalize({ type: "consentd.revision", objectType, objectId, number, revisionHash }) as string;
}

/** Signed in as someone else, they are the delegate whatever they say, and erasure finds their signatures by that. */
export function signsAsDelegate({ caller }: Change, revision: RevisionRow): boolean {
  return caller.kind === "subject" && caller.subjectId !== revision.subjectId;
}

/**
 * Gives a signature its value. What verifies is verified, whatever its method is called. What does not is refused if
 * the method promised a JWS, and otherwise kept as evidence.
 */
export async function fillIn(signature: Signature, value: string, now: number, prefix: string): Promise<void> {
  const key = await verifyJws(value, signature.publicKey, signature.payload, prefix).catch((error: unknown) => {
    if (isJwsMethod(signature.method) || !(error instanceof Failure)) throw error;
  });
  Object.assign(signature, key);
  signature.value = value;
  signature.state = key ? SignatureState.VERIFIED : SignatureState.UNVERIFIED;
  signature.signTime = toTimestamp(now);
}

/** Writes a signature on a revision whose object is locked. */
export async function saveSignature(
  change: Change,
  revision: RevisionRow,
  signature: Signature,
  isNew: boolean,
): Promise<void> {
  const { id } = signature;
  const { subjectId } = revision;
  // The hash outlives an erasure in the ledger. Without the salt, the signer's name could be guessed from it.
  const body = { ...toJson(SignatureSchema, signature), salt: randomBytes(16).toString("base64url") };
  if (isNew) await change.em.insert(SignatureRow, { id, revisionId: revision.id, subjectId, body });
  else await change.em.nativeUpdate(SignatureRow, { id }, { body });
  addEntry(change, {
    target: { type: "signature", id, revisionHash: hash("sha256", canonicalize(body) as string, "hex") },
    ...(subjectId && { subjectId, consentIds: [revision.objectId] }),
  });
}

/** `draftPayload` is what was signed, if that was the draft from which the revision was made. */
export async function addSignature(
  change: Change,
  revision: RevisionRow,
  sent: Signature,
  draftPayload?: string,
): Promise<string> {
  const { value, ...fields } = validate(shape, sent, "signature");
  if ((await change.em.count(SignatureRow, { revisionId: revision.id })) >= mostPerRevision) {
    const limit = String(mostPerRevision);
    throw new Failure("QUOTA_EXCEEDED", `signature: the revision has ${limit} signatures, the most there can be`, {
      limit,
    });
  }
  if (signsAsDelegate(change, revision)) fields.signerRole = "delegate";
  const signature = create(SignatureSchema, {
    ...fields,
    ...(fields.publicKey && (await parseSignerKey(fields.publicKey, "signature.public_key"))),
    id: randomUUID(),
    revisionId: revision.id,
    state: SignatureState.PENDING,
    payload: draftPayload ?? formatSigningPayload(revision),
    signedDraft: draftPayload !== undefined,
    createdWithRevision: change.entries.some(({ body }) => body.target?.revisionHash === revision.hash),
    creator: fromJson(ActorSchema, toActor(change.caller)),
    createTime: toTimestamp(change.now),
  });
  if (value !== "") await fillIn(signature, value, change.now, "signature.");
  await saveSignature(change, revision, signature, true);
  return signature.id;
}
