import { LockMode } from "@mikro-orm/core";
import {
  type CompleteSignatureRequest,
  type CreateSignatureRequest,
  type Signature,
  SignatureState,
} from "../../gen/consentd/v1/revision_pb.ts";
import { viewRevision } from "../agreements/revision-history.ts";
import { findRevision } from "../agreements/revisions.ts";
import { parseSignerKey } from "../agreements/signatures/jws.ts";
import {
  addSignature,
  fillIn,
  isVerified,
  saveSignature,
  signsAsDelegate,
  toSignature,
  valueShape,
} from "../agreements/signatures/store.ts";
import { illegalState, invalid, notFound, notPermitted } from "../common/errors.ts";
import { required, uuid, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import { seesAll } from "../core/caller.ts";
import { type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { SignatureRow } from "../store/entities/agreements.ts";
import { RevisionRow } from "../store/entities/consents.ts";
import { lockSubjectById } from "../subjects/store.ts";
import { findConsent } from "./store.ts";
import { maySee } from "./view.ts";

/** Locks the revision's object, if the caller may sign it. Returns whether the revision is still the latest. */
async function lockToSign(
  { em, caller }: Change,
  revision: RevisionRow,
  field: string,
  thing: string,
): Promise<boolean> {
  const { objectType, objectId, number, subjectId } = revision;
  if (subjectId) {
    const subject = await lockSubjectById(em, subjectId);
    if (!maySee(caller, await findConsent(em, objectId, field))) throw notFound(field, thing);
    if (subject?.eraseTime) throw illegalState("subject", "erased", "nothing more can be stored about them");
  } else if (!seesAll(caller)) {
    throw notPermitted("only a controller may sign a policy or an agreement");
  }
  return (await em.count(RevisionRow, { objectType, objectId, number: number + 1 })) === 0;
}

async function readSignature(core: Core, call: Call, id: string): Promise<{ signature: Signature | undefined }> {
  const em = core.database.em();
  const row = await em.findOne(SignatureRow, id);
  if (!row) throw notFound("id", "signature");
  const { signatures } = await viewRevision(em, call, await findRevision(em, row.revisionId, "id"));
  return { signature: signatures.find((one) => one.id === id) };
}

export async function createSignature(
  core: Core,
  call: Call,
  request: CreateSignatureRequest,
): Promise<{ signature: Signature | undefined }> {
  const sent = required(request.signature, "signature");
  const field = "signature.revision_id";
  const { result } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const revision = await findRevision(change.em, sent.revisionId, field);
    if (!(await lockToSign(change, revision, field, "revision")))
      throw illegalState("revision", "superseded", "sign the latest");
    return { id: await addSignature(change, revision, sent) };
  });
  return readSignature(core, call, result.id);
}

async function complete(change: Change, request: CompleteSignatureRequest): Promise<{ id: string }> {
  const { em } = change;
  const id = validate(uuid, request.id, "id");
  const found = await em.findOne(SignatureRow, id);
  if (!found) throw notFound("id", "signature");
  const revision = await findRevision(em, found.revisionId, "id");
  if (!(await lockToSign(change, revision, "id", "signature")))
    throw illegalState("signature", "void", "sign the latest revision");

  const row = await em.findOne(SignatureRow, id, { lockMode: LockMode.PESSIMISTIC_WRITE });
  if (!row) throw notFound("id", "signature");
  const signature = toSignature(row);
  if (signature.state !== SignatureState.PENDING) {
    const state = isVerified(signature) ? "verified" : "unverified";
    throw illegalState("signature", state, "it has its value already");
  }
  const { method, keyThumbprint } = signature;
  signature.method = request.method || method;
  if (request.signer !== "") {
    signature.signer = request.signer;
    if (signsAsDelegate(change, revision)) signature.signerRole = "delegate";
  }
  if (request.publicKey !== "") {
    const key = await parseSignerKey(request.publicKey, "public_key");
    if (keyThumbprint && keyThumbprint !== key.keyThumbprint) {
      throw invalid("public_key", "is not the key that the signature was created with");
    }
    Object.assign(signature, key);
  }
  signature.artifact = request.artifact || signature.artifact;
  await fillIn(signature, required(request.value, "value"), change.now, "");
  if (keyThumbprint && signature.method !== method && !isVerified(signature)) {
    throw invalid(
      "method",
      "cannot be changed, since the signature was created with a key that the value does not verify with",
    );
  }
  await saveSignature(change, revision, signature, false);
  return { id };
}

export async function completeSignature(
  core: Core,
  call: Call,
  request: CompleteSignatureRequest,
): Promise<{ signature: Signature | undefined }> {
  validate(valueShape, request);
  const { result } = await runChange(core, call, { request, stores: "id" }, (change) => complete(change, request));
  return readSignature(core, call, result.id);
}
