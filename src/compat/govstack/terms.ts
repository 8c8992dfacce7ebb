import type { Agreement, Policy } from "../../../gen/consentd/v1/agreement_pb.ts";
import type { Revision } from "../../../gen/consentd/v1/revision_pb.ts";
import { Failure, type FailureReason } from "../../common/errors.ts";
import type { Rpc } from "../rpc.ts";
import { agreementJson, policyJson } from "./objects.ts";
import { type RevisionJson, revisionJson } from "./revisions.ts";
import { signatureJson } from "./signatures.ts";

type Read<Reply> = (id: string, revisionId?: string) => Promise<Reply & { revision?: Revision }>;

/** Reads policies and agreements for one request, each revision once. */
export interface Terms {
  policy: Read<{ policy?: Policy }>;
  agreement: Read<{ agreement?: Agreement }>;
}

function once<Reply extends object>(get: (request: { id: string; revisionId: string }) => Promise<Reply>): Read<Reply> {
  const seen = new Map<string, Promise<Reply>>();
  return (id, revisionId = "") => {
    const key = JSON.stringify([id, revisionId]);
    const reply = seen.get(key) ?? get({ id, revisionId });
    seen.set(key, reply);
    return reply;
  };
}

/** For `/config`, whose callers may hold the scope `admin` and no other. */
export function configuredTerms(rpc: Rpc): Terms {
  return { policy: once(rpc.getPolicy), agreement: once(rpc.getAgreement) };
}

export function publishedTerms(rpc: Rpc): Terms {
  return { policy: once(rpc.getPublishedPolicy), agreement: once(rpc.getPublishedAgreement) };
}

/** One at a time, so that a long list does not take every connection to the database. */
export async function inTurn<Item, Result>(items: Item[], render: (item: Item) => Promise<Result>): Promise<Result[]> {
  const results: Result[] = [];
  for (const item of items) results.push(await render(item));
  return results;
}

/** A revision of a policy or an agreement, with its predecessor's SHA-1. */
export async function linkedRevision(
  terms: Terms,
  found: Revision | undefined,
  known: Revision[] = [],
): Promise<RevisionJson> {
  const revision = found as Revision;
  const { objectType, objectId, predecessorId } = revision;
  if (!predecessorId) return revisionJson(revision);
  const read = objectType === "policy" ? terms.policy : terms.agreement;
  return revisionJson(
    revision,
    known.find(({ id }) => id === predecessorId) ?? (await read(objectId, predecessorId)).revision,
  );
}

/** The specification has the revision under a key. Clients in use read its fields at the top level. */
export async function deletionReply(rpc: Rpc, found: Revision | undefined): Promise<object> {
  const revision = await linkedRevision(configuredTerms(rpc), found);
  return { ...revision, revision };
}

/** It names its revision, so an agreement that is sent with this policy in it pins the same one. */
export function pinnablePolicy({ policy, revision }: { policy?: Policy; revision?: Revision }): object {
  return { ...policyJson(policy as Policy), revisionId: revision?.id };
}

export async function wholeAgreement(
  terms: Terms,
  found: { agreement?: Agreement; revision?: Revision },
): Promise<object> {
  const agreement = found.agreement as Agreement;
  const { policyId, policyRevisionId, compatibleAgreementId } = agreement;
  const signature = found.revision?.signatures.at(-1);
  return {
    ...agreementJson(agreement),
    policy: policyId ? pinnablePolicy(await terms.policy(policyId, policyRevisionId)) : undefined,
    compatibleWithVersion: compatibleAgreementId ? await earlierAgreement(terms, compatibleAgreementId) : undefined,
    signature: signature && signatureJson(signature),
  };
}

/** Undefined if it has been deleted since. */
async function earlierAgreement(terms: Terms, id: string): Promise<object | undefined> {
  const found = await unless("NOT_FOUND", terms.agreement(id));
  return found?.agreement && agreementJson(found.agreement);
}

/** For a read that only adds to a reply, and must not fail a change that has been made. */
export function unless<Reply>(reason: FailureReason, reply: Promise<Reply>): Promise<Reply | undefined> {
  return reply.catch((error: unknown) => {
    if (error instanceof Failure && error.reason === reason) return undefined;
    throw error;
  });
}
