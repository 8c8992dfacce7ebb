import { type Access, Decision, Reason } from "../../../gen/consentd/v1/access_pb.ts";
import type { Individual } from "../../../gen/consentd/v1/individual_pb.ts";
import { invalid } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { individualType } from "../../decision/type-rules.ts";
import { consentHeaders, toDenial } from "../../gate/access.ts";
import type { RestRequest } from "../surface.ts";
import { readPurpose } from "../values.ts";
import { pagingFieldNames, pagingParameters, parsePage, toBundle } from "./bundle.ts";
import { dayShape, toIndividualResource } from "./individual.ts";
import { checkParameters, prefix, single, subjectInPath } from "./input.ts";
import { type FieldNames, withFieldNames } from "./outcome.ts";
import { consentNote, isUnder, parseSelection, type Selection, selectionParameters } from "./selection.ts";

/** What the gate let out about one person. */
export interface Released {
  individual: Individual;
  access: Access;
}

/** `subject` is how the caller named the person. */
export function present(
  { core }: RestRequest,
  { individual, access }: Released,
  subject: string,
  selection?: Selection,
): object {
  const _consent = consentNote(access, selection?.named ?? [], core.timeZone);
  const resource = toIndividualResource(individual, access.allowedMask?.paths ?? [], subject);
  return { ...resource, ...(selection?.addsIdentifier && individual.id && { id: individual.id }), _consent };
}

export function forgetConsentHeaders({ reply }: RestRequest): void {
  for (const name of Object.keys(reply.getHeaders())) if (name.startsWith("x-consent-")) reply.removeHeader(name);
}

/** An allow of nothing but the identifier that was added to the mask is, to the caller, a scope mismatch. */
function presentMismatch(request: RestRequest, { individual, access }: Released, subject: string): object {
  const { core, reply } = request;
  const mismatch = {
    ...access,
    decision: Decision.MINIMAL,
    reason: Reason.SCOPE_MISMATCH,
    scope: "",
    expireTime: undefined,
  };
  forgetConsentHeaders(request);
  reply.headers(consentHeaders(mismatch, individualType, core.timeZone));
  if (!core.catalogs.cached().types.get(individualType)?.minimal) throw toDenial(mismatch);
  return present(request, { individual, access: mismatch }, subject);
}

export async function readIndividual(request: RestRequest): Promise<object> {
  const subject = subjectInPath(request);
  if (subject === "") return searchIndividuals(request);
  const selection = parseSelection(request.query);
  const { readMask, fieldNames } = selection;
  const released = (await withFieldNames(
    [...fieldNames, [/^subject$/, "identifier"]],
    request.rpc.getIndividual({ subject, purpose: readPurpose(request), readMask }),
  )) as Released;
  const { decision, allowedMask } = released.access;
  const onlyIdentifier = decision === Decision.ALLOW && allowedMask?.paths.every((path) => isUnder(path, "identifier"));
  if (selection.addsIdentifier && onlyIdentifier) return presentMismatch(request, released, subject);
  if (released.individual.etag) request.reply.header("etag", released.individual.etag);
  return present(request, released, subject, selection);
}

function parseBirthDate(query: URLSearchParams): string {
  const name = query.has("birthDate") ? "birthDate" : "birthdate";
  if (name === "birthDate" && query.has("birthdate")) throw invalid("birthdate", "can be given only once");
  // An offset's raw plus arrives as a space.
  const written = single(query, name).replace(/^eq/, "").replace(" ", "+");
  const day = written && dayShape.safeParse(written).data;
  if (day === undefined) throw invalid(name, "must be one exact date, written as 1985-03-15");
  return day;
}

export async function searchIndividuals(request: RestRequest): Promise<object> {
  const { core, query, reply, rpc } = request;
  const filters = ["identifier", "name", "birthdate", "birthDate"];
  checkParameters(query, [...filters, ...selectionParameters, ...pagingParameters]);
  const selection = parseSelection(query);
  const { readMask, fieldNames } = selection;
  const all: FieldNames = [...fieldNames, ...pagingFieldNames];
  const { results, nextPageToken } = await withFieldNames(
    all,
    rpc.searchIndividuals({
      identifier: single(query, "identifier"),
      name: single(query, "name"),
      birthDate: parseBirthDate(query),
      purpose: readPurpose(request),
      readMask,
      ...parsePage(query, limits.defaultPage),
    }),
  );

  // Everyone found shares a status and a purpose. The scope and the end are each person's own.
  const first = results[0]?.access;
  const headers = first ? consentHeaders(first, individualType, core.timeZone) : {};
  for (const name of ["x-consent-status", "x-consent-purpose"]) if (headers[name]) reply.header(name, headers[name]);
  const entries = (results as Released[]).map((result) => ({
    fullUrl: `${core.publicUrl()}${prefix}/Individual/${result.individual.id}`,
    resource: present(request, result, result.individual.id, selection),
    search: { mode: "match" },
  }));
  return toBundle("Individual", query, entries, nextPageToken);
}
