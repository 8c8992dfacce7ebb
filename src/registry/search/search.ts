import { create } from "@bufbuild/protobuf";
import type { Individual } from "../../../gen/consentd/v1/individual_pb.ts";
import {
  type SearchIndividualsRequest,
  type SearchResult,
  SearchResultSchema,
} from "../../../gen/consentd/v1/search_pb.ts";
import { overLimit } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { openSkippingPage } from "../../common/paging.ts";
import type { Call } from "../../core/call.ts";
import type { Core } from "../../core/core.ts";
import { individualType } from "../../decision/type-rules.ts";
import { buildReadInput, parseResourceType } from "../../gate/check-input.ts";
import { decideFound, nothingReturned } from "../../gate/gate.ts";
import { allowedIndividual } from "../read.ts";
import { nobody } from "./candidates.ts";
import { recordSearch } from "./entry.ts";
import { parseFilters } from "./filter.ts";
import { dataIfMatching, type Match, matchesAfter, type Search, stillMatches } from "./matches.ts";

/** Each one that is passed over must still be screened. */
const mostSkipped = 10_000;

/** The gate matches again on what it fetches, so a revocation or an update since the screening drops the subject. */
async function release(search: Search, call: Call, matches: Match[]): Promise<SearchResult[]> {
  const checks = matches.map(({ id }) => ({ input: search.input, subject: id }));
  const answers = await decideFound<Individual>(search.core, call, checks, async (id, paths, _check, granted) => {
    const data = await dataIfMatching(search, id, paths, granted);
    return data ? allowedIndividual(id, data, paths) : nothingReturned(undefined);
  });
  return answers.map(({ access, data }) => create(SearchResultSchema, { individual: data, access }));
}

export async function searchIndividuals(
  core: Core,
  call: Call,
  request: SearchIndividualsRequest,
): Promise<{ results: SearchResult[]; nextPageToken: string }> {
  const filters = parseFilters(request);
  const type = parseResourceType(call.catalog, individualType, "");
  const input = {
    ...buildReadInput(call, type, request),
    filtered: type.fields.toSet(filters.map(({ field }) => field)),
  };
  if (request.skip > mostSkipped) throw overLimit("skip", mostSkipped, "results; go on by page token");
  const page = openSkippingPage<string>(core.keys, request);
  await recordSearch(core, call, input);

  const search = { core, input, filters };
  const matches = matchesAfter(search, page.after ?? nobody, request.skip + page.size + 1);
  const take = async (): Promise<Match | undefined> => (await matches.next()).value;
  const results: SearchResult[] = [];
  let next = await take();
  for (let skipped = 0; next && skipped < request.skip; skipped++) next = await take();
  let bytes = 0;
  const fits = (match: Match, count: number): boolean =>
    count === 0 || (count < page.size && bytes + match.bytes <= limits.replyDataBytes);

  // Goes round again only to fill the places of those who were hidden since their screening.
  while (next) {
    if (!fits(next, results.length)) {
      // A token says that someone else matches, and a short page that they are large: neither may rest on one now hidden.
      if (await stillMatches(search, next.id)) break;
      next = await take();
      continue;
    }
    const batch: Match[] = [];
    for (; next && fits(next, results.length + batch.length); next = await take()) {
      batch.push(next);
      bytes += next.bytes;
    }
    const released = await release(search, call, batch);
    results.push(...released);
    // A page that was short by the room of a dropped subject would tell of them.
    const ids = new Set(released.map(({ individual }) => individual?.id));
    for (const match of batch) if (!ids.has(match.id)) bytes -= match.bytes;
  }

  return { results, nextPageToken: next ? page.tokenAfter(results.at(-1)?.individual?.id as string) : "" };
}
