import { Decision } from "../../../gen/consentd/v1/access_pb.ts";
import type { Failure, FailureReason } from "../../common/errors.ts";
import { checkEtag } from "../../common/validate.ts";
import type { RestRequest } from "../surface.ts";
import { purposeOf } from "../values.ts";
import { changedPaths } from "./changes.ts";
import { individualOf, parseIndividual, type Sent } from "./individual.ts";
import { prefix, subjectInPath } from "./input.ts";
import { type Spellings, spelling } from "./outcome.ts";
import { present, type Released } from "./read.ts";

const spellings: Spellings = [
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
    return (await spelling(spellings, request.rpc.getIndividual({ subject, purpose: purposeOf(request) }))) as Released;
  } catch (error) {
    if (refusals.includes((error as Failure).reason)) return undefined;
    throw error;
  }
}

function forgetConsentHeaders({ reply }: RestRequest): void {
  for (const name of Object.keys(reply.getHeaders())) if (name.startsWith("x-consent-")) reply.removeHeader(name);
}

/** Writing is no way to read: the reply is what a read gives, or else only the identifiers that were sent. */
function replyOf(request: RestRequest, sent: Sent, released: Released | undefined, etag: string | undefined): object {
  // The read's, if there is one, since it may already show a later update.
  const current = released?.individual.etag || etag;
  if (current) request.reply.header("etag", current);
  if (released?.access.decision === Decision.ALLOW) return present(request, released);
  return { resourceType: "Individual", identifier: sent.identifier ?? undefined };
}

/** The write is done by now, so no failure to read it back may make it look as if it were not. */
function readBack(request: RestRequest, id: string): Promise<Released | undefined> {
  return tryRead(request, id).catch(() => undefined);
}

export async function createIndividual(request: RestRequest): Promise<object> {
  const sent = parseIndividual(request.body);
  const created = await spelling(spellings, request.rpc.createIndividual({ individual: individualOf(sent) }));
  const { id = "", etag } = created.individual ?? {};
  request.reply.code(201).header("location", `${prefix}/Individual/${id}`);
  return { ...replyOf(request, sent, await readBack(request, id), etag), id };
}

/** Quotes are put back for clients that strip them, and proxies that compress make an etag weak. */
function ifMatchOf({ headers }: RestRequest): string {
  const tag = (headers["if-match"] ?? "").replace(/^W\//, "").replaceAll('"', "");
  return tag === "" || tag === "*" ? "" : `"${tag}"`;
}

export async function updateIndividual(request: RestRequest): Promise<object> {
  const subject = subjectInPath(request);
  const sent = parseIndividual(request.body);
  const before = await tryRead(request, subject);
  const { extension } = request.core.catalogs.cached().items;
  const paths = changedPaths(sent, subject, before, (id) => (extension.get(id)?.fields.length ?? 0) === 0);
  const etag = ifMatchOf(request);

  if (paths.length === 0) {
    // An empty update, which the RPC refuses as such only once it has found that the caller may call it at all.
    await spelling(
      spellings,
      request.rpc.updateIndividual({ subject, individual: {} }).catch((failure: Failure) => {
        if (failure.metadata.field !== "update_mask") throw failure;
      }),
    );
    if (before?.individual.etag) checkEtag(etag, before.individual.etag, "If-Match");
    return replyOf(request, sent, before, undefined);
  }

  forgetConsentHeaders(request);
  const individual = { ...individualOf(sent), etag };
  const updated = await spelling(
    spellings,
    request.rpc.updateIndividual({ subject, individual, updateMask: { paths } }),
  );
  const { id = subject, etag: written } = updated.individual ?? {};
  // A second refusal would only clutter the person's history.
  const after = before?.access.decision === Decision.ALLOW ? await readBack(request, id) : undefined;
  return replyOf(request, sent, after, written);
}
