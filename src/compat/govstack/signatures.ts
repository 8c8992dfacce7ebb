import { hash } from "node:crypto";
import { z } from "zod";
import { type Signature, SignatureStateSchema } from "../../../gen/consentd/v1/revision_pb.ts";
import { parseSignerKey } from "../../agreements/signatures/jws.ts";
import { invalid } from "../../common/errors.ts";
import { formatIso, wordFor } from "../values.ts";
import { isObject, text } from "./input.ts";

const compactJws = /^eyJ[\w-]+\.[\w-]*\.[\w-]+$/;

export const signatureShape = z.object(
  {
    id: text,
    signature: text,
    verificationMethod: text,
    verificationArtifact: text,
    verificationSignedBy: text,
    verificationSignedAs: text,
    verificationJwsHeader: text,
    objectReference: text,
    publicKey: z.preprocess((key) => (isObject(key) ? JSON.stringify(key) : key), text),
  },
  "must be an object",
);

export type SentSignature = z.infer<typeof signatureShape>;
type Fields = Pick<Signature, "method" | "value" | "publicKey" | "signer" | "signerRole" | "artifact">;

/** A signer who is named by one key must not be credited with what another signed. */
async function checkSignerKey(signer: string, publicKey: string): Promise<void> {
  const named = await parseSignerKey(signer, "signature.signer");
  const used = await parseSignerKey(publicKey, "signature.public_key");
  if (named.keyThumbprint !== used.keyThumbprint) throw invalid("signature.signer", "is not the key in publicKey");
}

export async function signatureFields(sent: SentSignature): Promise<Fields> {
  const { verificationJwsHeader: header = "", verificationSignedBy: signer = "" } = sent;
  const value = sent.signature || (compactJws.test(header) ? header : "");
  // The specification has no field for a key, but lets the signer be named by one.
  const signerIsKey = /^\s*\{.*"kty"/s.test(signer);
  const publicKey = sent.publicKey || (signerIsKey ? signer : "");
  if (signerIsKey) await checkSignerKey(signer, publicKey);
  return {
    method: sent.verificationMethod || (value === "" || compactJws.test(value) ? "jws" : "unspecified"),
    value,
    publicKey,
    signer,
    signerRole: sent.verificationSignedAs ?? "",
    artifact: sent.verificationArtifact ?? "",
  };
}

export function signatureJson(signature: Signature): object {
  const { id, payload, publicKey, keyThumbprint } = signature;
  return {
    id,
    payload,
    signature: signature.value,
    verificationMethod: signature.method,
    verificationPayload: payload,
    verificationPayloadHash: hash("sha256", payload, "hex"),
    verificationArtifact: signature.artifact,
    verificationSignedBy: signature.signer || keyThumbprint,
    verificationSignedAs: signature.signerRole,
    timestamp: formatIso(signature.signTime ?? signature.createTime),
    signedWithoutObjectReference: signature.signedDraft,
    objectType: "revision",
    objectReference: signature.revisionId,
    state: wordFor(SignatureStateSchema, signature.state),
    publicKey: publicKey ? JSON.parse(publicKey) : undefined,
  };
}
