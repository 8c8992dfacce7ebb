import { Decision } from "../../../gen/consentd/v1/access_pb.ts";
import type { Failure, FailureReason } from "../../common/errors.ts";
import { checkEtag } from "../../common/validate.ts";
import type { RestRequest } from "../surface.ts";
import { readPurpose } from "../values.ts";
import { changedPaths } from "./changes.ts";
import { hasIdentifier, toKnownIdentifier } from "./identifiers.ts";
import { parseIndividual, type Sent, toIndividual } from "./individual.ts";
import { prefix, subjectInPath } from "./input.ts";
import { type FieldNames, withFieldNames } from "./outcome.ts";
import { applyPatch } from "./patch.ts";
import { forgetConsentHeaders, present, type Released } from "./read.ts";

const fieldNames: FieldNames = [
  [/^individual\.etag$/, "If-Match"],
  [/^individual\./, ""],
  [/^(individual|update_mask)$/, "body"],
  [/^subject$/, "identifier"],
  [/^purpose$/, "X-Consent-Purpose"],
];
const refusals: FailureReason[] = ["CONSENT_REQUIRED", "INSUFFICIENT_SCOPE", "NOT_PERMITTED"];

/** A recorded read. Undefined if it is refused, since a client may write what it may not read. */
async function tryRead(request: RestRequest, subject: string): Promise<Released | undefined> {
  try {
    return (await withFieldNames(
      fieldNames,
      request.rpc.getIndividual({ subject, purpose: readPurpose(request) }),
    )) as Released;
  } catch (error) {
    if (refusals.includes((error as Failure).reason)) return undefined;
    throw error;
  }
}

interface Written {
  /** How the caller named the person, or their id. */
  subject: string;
  /** The identifiers that were written, if any were. */
  identifier?: Sent["identifier"];
  etag?: string;
}

/** Writing is no way to read: the reply is what a read gives, and otherwise only identifiers that the caller supplied. */
function toReply(request: RestRequest, { subject, identifier, etag }: Written, released: Released | undefined): object {
  // The read's, if there is one, since it may already show a later update.
  const current = released?.individual.etag || etag;
  if (current) request.reply.header("etag", current);
  if (released?.access.decision !== Decision.ALLOW) {
    const { system, value } = toKnownIdentifier(subject);
    return { resourceType: "Individual", identifier: identifier ?? [{ system, value }] };
  }
  const resource = present(request, released, subject);
  return identifier && !hasIdentifier(released.individual) ? { ...resource, identifier } : resource;
}

/** The write is done by now, so no failure to read it back may make it look as if it were not. */
function readBack(request: RestRequest, id: string): Promise<Released | undefined> {
  return tryRead(request, id).catch(() => undefined);
}

export async function createIndividual(request: RestRequest): Promise<object> {
  const sent = parseIndividual(request.body);
  const created = await withFieldNames(fieldNames, request.rpc.createIndividual({ individual: toIndividual(sent) }));
  const { id = "", etag } = created.individual ?? {};
  request.reply.code(201).header("location", `${prefix}/Individual/${id}`);
  return { ...toReply(request, { subject: id, identifier: sent.identifier, etag }, await readBack(request, id)), id };
}

/** Quotes are put back for clients that strip them, and proxies that compress make an etag weak. */
function parseIfMatch({ headers }: RestRequest): string {
  const tag = (headers["if-match"] ?? "").replace(/^W\//, "").replaceAll('"', "");
  return tag === "" || tag === "*" ? "" : `"${tag}"`;
}

/** Writes what was sent and differs from what the caller read `before`. */
async function writeChanges(
  request: RestRequest,
  sent: Sent,
  before: Released | undefined,
  etag: string,
): Promise<object> {
  const subject = subjectInPath(request);
  const { extension } = request.core.catalogs.cached().items;
  const paths = changedPaths(sent, subject, before, (id) => (extension.get(id)?.fields.length ?? 0) === 0);

  if (paths.length === 0) {
    // An empty update, which the RPC refuses as such only once it has found that the caller may call it at all.
    await withFieldNames(
      fieldNames,
      request.rpc.updateIndividual({ subject, individual: {} }).catch((failure: Failure) => {
        if (failure.metadata.field !== "update_mask") throw failure;
      }),
    );
    if (before?.individual.etag) checkEtag(etag, before.individual.etag, "If-Match");
    return toReply(request, { subject }, before);
  }

  forgetConsentHeaders(request);
  const individual = { ...toIndividual(sent), etag };
  const updated = await withFieldNames(
    fieldNames,
    request.rpc.updateIndividual({ subject, individual, updateMask: { paths } }),
  );
  const { id = subject, etag: written } = updated.individual ?? {};
  // A second refusal would only clutter the person's history.
  const after = before?.access.decision === Decision.ALLOW ? await readBack(request, id) : undefined;
  const known = paths.includes("identifier") ? { subject: id, identifier: sent.identifier } : { subject };
  return toReply(request, { ...known, etag: written }, after);
}

export async function updateIndividual(request: RestRequest): Promise<object> {
  const sent = parseIndividual(request.body);
  return writeChanges(request, sent, await tryRead(request, subjectInPath(request)), parseIfMatch(request));
}

export async function patchIndividual(request: RestRequest): Promise<object> {
  const patch = parseIndividual(request.body);
  const before = await tryRead(request, subjectInPath(request));
  const { sent, isMerged } = applyPatch(patch, before, request.core.catalogs.cached().items.extension);
  // Values that were read and are written back must not undo a write in between.
  return writeChanges(request, sent, before, parseIfMatch(request) || (isMerged && before?.individual.etag) || "");
}
