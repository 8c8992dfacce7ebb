import type { Access } from "../../../gen/consentd/v1/access_pb.ts";
import type { Individual } from "../../../gen/consentd/v1/individual_pb.ts";
import { consentHeaders } from "../../access/answer.ts";
import { invalid } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { individualType } from "../../decision/type-rules.ts";
import type { RestRequest } from "../surface.ts";
import { purposeOf } from "../values.ts";
import { bundleOf, pageOf, pagingParameters, pagingSpellings } from "./bundle.ts";
import { dayShape, resourceOf } from "./individual.ts";
import { checkParameters, prefix, single, subjectInPath } from "./input.ts";
import { type Spellings, spelling } from "./outcome.ts";
import { consentNote, selectionOf, selectionParameters } from "./selection.ts";

/** What the gate let out about one person. */
export interface Released {
  individual: Individual;
  access: Access;
}

export function present({ core }: RestRequest, { individual, access }: Released, named: string[] = []): object {
  const _consent = consentNote(access, named, core.timeZone);
  return { ...resourceOf(individual, access.allowedMask?.paths ?? []), _consent };
}

export async function readIndividual(request: RestRequest): Promise<object> {
  const subject = subjectInPath(request);
  if (subject === "") return searchIndividuals(request);
  const { readMask, named, spellings } = selectionOf(request.query);
  const released = (await spelling(
    [...spellings, [/^subject$/, "identifier"]],
    request.rpc.getIndividual({ subject, purpose: purposeOf(request), readMask }),
  )) as Released;
  if (released.individual.etag) request.reply.header("etag", released.individual.etag);
  return present(request, released, named);
}

function birthDateOf(query: URLSearchParams): string {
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
  const { readMask, named, spellings } = selectionOf(query);
  const all: Spellings = [...spellings, ...pagingSpellings];
  const { results, nextPageToken } = await spelling(
    all,
    rpc.searchIndividuals({
      identifier: single(query, "identifier"),
      name: single(query, "name"),
      birthDate: birthDateOf(query),
      purpose: purposeOf(request),
      readMask,
      ...pageOf(query, limits.defaultPage),
    }),
  );

  // Everyone found shares a status and a purpose. The scope and the end are each person's own.
  const first = results[0]?.access;
  const headers = first ? consentHeaders(first, individualType, core.timeZone) : {};
  for (const name of ["x-consent-status", "x-consent-purpose"]) if (headers[name]) reply.header(name, headers[name]);
  const entries = (results as Released[]).map((result) => ({
    fullUrl: `${core.publicUrl()}${prefix}/Individual/${result.individual.id}`,
    resource: present(request, result, named),
    search: { mode: "match" },
  }));
  return bundleOf("Individual", query, entries, nextPageToken);
}
