import { create, fromJson, type JsonValue, toJsonString } from "@bufbuild/protobuf";
import { type Access, Decision } from "../../gen/consentd/v1/access_pb.ts";
import { type Individual, IndividualSchema } from "../../gen/consentd/v1/individual_pb.ts";
import {
  type BatchGetIndividualsRequest,
  type GetIndividualRequest,
  type IndividualResult,
  IndividualResultSchema,
} from "../../gen/consentd/v1/registry_service_pb.ts";
import { Failure, toItemError } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { checkBatchSize } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { createMask } from "../decision/apply-mask.ts";
import { individualType } from "../decision/type-rules.ts";
import { consentHeaders, toDenial } from "../gate/access.ts";
import { buildReadInput, parseResourceType } from "../gate/check-input.ts";
import { type Answer, decide, type Fetch, type Fetched, nothingReturned } from "../gate/gate.ts";
import { parseIdentifier, parseSubject, type SubjectRef } from "../subjects/ref.ts";
import type { IndividualData } from "./individual-data.ts";

export function allowedIndividual(id: string, data: IndividualData, paths: string[]): Fetched<Individual> {
  const mask = createMask(paths);
  const allowed = { ...mask.apply(data), id, etag: data.etag ?? "" };
  return {
    data: fromJson(IndividualSchema, allowed as JsonValue, { ignoreUnknownFields: true }),
    returnedPaths: mask.findFilledPaths(allowed),
  };
}

export function fetchIndividual(core: Core): Fetch<Individual> {
  return async (subjectId, paths) => {
    const data: IndividualData = await core.subjectData({ subjectId, withPhoto: paths.includes("photo") });
    return allowedIndividual(subjectId, data, paths);
  };
}

/** As `fetchIndividual`, but gives up once the individuals would no longer fit in one reply. */
function fetchWithinReply(core: Core): Fetch<Individual | Failure> {
  const fetch = fetchIndividual(core);
  const sizes = new Map<unknown, number>();
  let bytes = 0;
  return async (subjectId, paths, check, granted) => {
    const fetched = await fetch(subjectId, paths, check, granted);
    const size = Buffer.byteLength(toJsonString(IndividualSchema, fetched.data));
    bytes += size - (sizes.get(check) ?? 0); // A check that is decided again counts once.
    sizes.set(check, size);
    if (bytes <= limits.replyDataBytes) return fetched;
    const limit = String(limits.messageBytes);
    const message = `subjects: the reply would pass ${limit} bytes; ask for fewer people or fields`;
    return nothingReturned(new Failure("QUOTA_EXCEEDED", message, { limit }));
  };
}

/** MINIMAL confirms that the person exists, so it repeats only what the caller asked by. Undefined on a denial. */
function released({ access, data }: Answer<Individual>, askedBy: SubjectRef): Individual | undefined {
  if (access.decision !== Decision.MINIMAL) return data;
  const identifier = parseIdentifier(askedBy);
  return create(IndividualSchema, identifier ? { identifier: [identifier] } : { id: askedBy });
}

export async function getIndividual(
  core: Core,
  call: Call,
  request: GetIndividualRequest,
): Promise<{ individual: Individual; access: Access }> {
  const subject = parseSubject(request.subject, "subject");
  const input = buildReadInput(call, parseResourceType(call.catalog, individualType, ""), request);
  const [answer] = (await decide(core, call, [{ input, subject }], fetchIndividual(core))) as [Answer<Individual>];
  const { access } = answer;
  Object.assign(call.headers, consentHeaders(access, individualType, core.timeZone));
  const individual = released(answer, subject);
  if (!individual) throw toDenial(access);
  return { individual, access };
}

export async function batchGetIndividuals(
  core: Core,
  call: Call,
  request: BatchGetIndividualsRequest,
): Promise<{ results: IndividualResult[] }> {
  checkBatchSize(request.subjects, "subjects");
  const subjects = request.subjects.map((subject, i) => parseSubject(subject, `subjects[${i}]`));
  const input = buildReadInput(call, parseResourceType(call.catalog, individualType, ""), request);
  const answers = await decide(
    core,
    call,
    subjects.map((subject) => ({ input, subject })),
    fetchWithinReply(core),
  );
  for (const { data } of answers) if (data instanceof Failure) throw data;
  const results = (answers as Answer<Individual>[]).map((answer, i) => {
    const individual = released(answer, subjects[i] as SubjectRef);
    const error = individual ? undefined : toItemError(toDenial(answer.access, `subjects[${i}]`));
    return create(IndividualResultSchema, { individual, access: answer.access, error });
  });
  return { results };
}
