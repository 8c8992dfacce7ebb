import { fromJson, type JsonObject, type MessageInitShape } from "@bufbuild/protobuf";
import { Operation } from "../../../gen/consentd/v1/access_pb.ts";
import type {
  ExtractedIndividual,
  ExtractIndividualsRequest,
  ExtractIndividualsResponseSchema,
} from "../../../gen/consentd/v1/extract_pb.ts";
import { type Individual, IndividualSchema } from "../../../gen/consentd/v1/individual_pb.ts";
import { dayMs, toTimestamp } from "../../common/time.ts";
import type { Call } from "../../core/call.ts";
import { toPrincipal } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import { createMask, type Mask } from "../../decision/apply-mask.ts";
import type { SharedInput } from "../../decision/evaluate-both.ts";
import type { ClientPrincipal } from "../../decision/facts.ts";
import { individualType } from "../../decision/type-rules.ts";
import type { FormattedMask } from "../../gate/access.ts";
import { buildCheckInput, parseMask, parseResourceType } from "../../gate/check-input.ts";
import type { FetchMany } from "../../gate/page.ts";
import type { Allowed } from "../../gate/page-entry.ts";
import { loadDataInBulk } from "../../subjects/data.ts";
import { toPseudonym } from "../../subjects/pseudonym.ts";
import { bestOutcome } from "../search/candidates.ts";
import { streamExtract } from "./stream.ts";

function withoutIdentifiers(paths: string[]): string[] {
  return paths.filter((path) => !/^identifier\b/.test(path));
}

function fetchIndividuals({ database, keys }: Core, pseudonyms: boolean): FetchMany<Individual> {
  return async (allowed) => {
    const masks = new Map<FormattedMask, Mask>();
    for (const { mask } of allowed) {
      const { paths } = mask.mask;
      if (!masks.has(mask)) masks.set(mask, createMask(pseudonyms ? withoutIdentifiers(paths) : paths));
    }
    const wanted = allowed.map(({ subject, mask }) => ({
      subjectId: subject.id,
      withPhoto: mask.mask.paths.includes("photo"),
    }));
    return (await loadDataInBulk(database, keys, wanted)).map((stored, i) => {
      const { subject, mask } = allowed[i] as Allowed<Individual>;
      const { apply, findFilledPaths } = masks.get(mask) as Mask;
      const masked = apply(stored) as JsonObject;
      const data = fromJson(IndividualSchema, masked, { ignoreUnknownFields: true });
      data.id = subject.id;
      // Only what is released is counted, or the length of a page would tell of what is not.
      return { data, returnedPaths: findFilledPaths(masked), bytes: Buffer.byteLength(JSON.stringify(masked)) };
    });
  };
}

function toResult({ fetched, mask, outcome }: Allowed<Individual>, expiry = outcome.expiry): ExtractedIndividual {
  return {
    $typeName: "consentd.v1.ExtractedIndividual",
    individual: fetched?.data,
    allowedMask: mask.mask,
    expireTime: toTimestamp(expiry),
    reason: outcome.reason,
  };
}

/** Two recipients must not be able to match their rows by an exact expiry, or by their order. */
function toPseudonymousResults(core: Core, input: SharedInput, allowed: Allowed<Individual>[]): ExtractedIndividual[] {
  const organizationId = (input.principal as ClientPrincipal).clientFacts?.organizationId as string;
  const results = allowed.map((one) => {
    const { expiry } = one.outcome;
    const result = toResult(one, expiry && expiry - (expiry % dayMs));
    (result.individual as Individual).id = toPseudonym(core.keys, organizationId, one.subject.id);
    return result;
  });
  return results.sort((a, b) => ((a.individual as Individual).id < (b.individual as Individual).id ? -1 : 1));
}

/** The most that anyone in the extract can have. */
function listFields({ caller, ...input }: SharedInput, now: number, pseudonyms: boolean): string[] {
  const requested = bestOutcome(input, now).allowed;
  const { allowed } = bestOutcome({ ...input, principal: caller ?? input.principal, requested }, now);
  const paths = input.type.fields.toPaths(allowed);
  return pseudonyms ? withoutIdentifiers(paths) : paths;
}

export function extractIndividuals(
  core: Core,
  opened: Call,
  request: ExtractIndividualsRequest,
  signal: AbortSignal,
): AsyncIterable<MessageInitShape<typeof ExtractIndividualsResponseSchema>> {
  const { pseudonyms } = request;
  return streamExtract(core, opened, request, signal, {
    parse({ catalog, caller }, principal, purpose) {
      const type = parseResourceType(catalog, individualType, "");
      const requested = parseMask(type, request.readMask, "read_mask");
      const input = buildCheckInput(catalog, { principal, type, operation: Operation.CONSUME, purpose, requested });
      return principal.onBehalf ? { ...input, caller: toPrincipal(catalog, caller) } : input;
    },
    fetch: fetchIndividuals(core, pseudonyms),
    toReply(input, allowed) {
      if (!allowed) return { fieldMask: { paths: listFields(input, core.clock.now(), pseudonyms) } };
      return {
        results: pseudonyms ? toPseudonymousResults(core, input, allowed) : allowed.map((one) => toResult(one)),
      };
    },
  });
}
