import { z } from "zod";
import type { AllowedSubject, ListAllowedSubjectsResponse } from "../../../gen/consentd/v1/extract_pb.ts";
import { Failure, invalid } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { shuttingDown } from "../../rpc/failures.ts";
import type { RestRequest } from "../surface.ts";
import { formatIso } from "../values.ts";
import { renameField, rethrowRenamed, toErrorContext } from "./errors.ts";
import { evaluationSchema, parseRequest, toTerms } from "./input.ts";

const { action, resource } = evaluationSchema.shape;
const searchSchema = evaluationSchema.extend({
  action: action.extend({ name: z.literal("read", 'must be "read" in a search') }),
  resource: resource.omit({ id: true }),
  page: z.object({ token: z.string().nullish(), limit: z.int().min(0).nullish() }).nullish(),
});

type Search = z.infer<typeof searchSchema>;

/** An unknown client or type finds nothing. It is not an error, as it is in an evaluation. */
const entityFields = ["subject.type", "client_id", "resource_type"];

/** A token is the limit, a dot, and the RPC's own token. Later pages may then leave the limit out. */
function parsePage(page: Search["page"]): { limit: number; resumeToken: string } {
  const stated = typeof page?.limit === "number" ? Math.min(page.limit, limits.page) : undefined;
  if (!page?.token) return { limit: stated ?? limits.defaultPage, resumeToken: "" };
  const [, limit, resumeToken] = /^(\d{1,4})\.(.+)$/.exec(page.token) ?? [];
  if (resumeToken === undefined) throw invalid("page.token", "must be the next_token of an earlier page");
  if (stated !== undefined && stated !== Number(limit)) throw invalid("page.limit", "must not change between pages");
  return { limit: Number(limit), resumeToken };
}

/** Leaving the loop closes the stream, so no further page is decided or recorded. */
async function takePage(
  stream: AsyncIterable<ListAllowedSubjectsResponse>,
  limit: number,
): Promise<ListAllowedSubjectsResponse> {
  // The first message holds nobody, which is all that a limit of 0 asks for.
  let skip = limit > 0;
  for await (const message of stream) {
    if (!skip) return message;
    skip = false;
  }
  throw shuttingDown();
}

function toResource(type: string, { subjectId, allowedMask, expireTime }: AllowedSubject): object {
  return {
    type,
    id: subjectId,
    properties: { fields: allowedMask?.paths, expire_time: formatIso(expireTime) || undefined },
  };
}

export async function searchResources(request: RestRequest): Promise<object> {
  const { subject, resource, context, page } = parseRequest(searchSchema, request);
  const { limit, resumeToken } = parsePage(page);
  if (subject.type === "access_token") throw invalid("subject.type", 'must be "client" in a search');
  try {
    if (subject.type !== "client") throw invalid("subject.type", 'must be "client"');
    const query = { ...toTerms(context), clientId: subject.id, resourceType: resource.type };
    const found = await takePage(request.rpc.listAllowedSubjects({ ...query, resumeToken, pageSize: limit }), limit);
    return {
      page: { next_token: found.resumeToken && `${limit}.${found.resumeToken}`, count: found.subjects.length },
      results: found.subjects.map((one) => toResource(resource.type, one)),
    };
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    // On a later page, an empty result would pass for the end of the list.
    if (resumeToken !== "" || !entityFields.includes(error.metadata.field ?? "")) rethrowRenamed(error);
    const context = toErrorContext({ code: error.code, message: renameField(error.message) });
    return { page: { next_token: "", count: 0 }, context, results: [] };
  }
}
