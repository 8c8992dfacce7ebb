import { invalid } from "../../common/errors.ts";
import type { RestRequest } from "../surface.ts";
import { flag, parseQuery, readBody } from "./input.ts";

// A no is taken wherever it can be read. A yes is taken only if nothing in the request may have meant no.

type Entry = [key: string, value: unknown];

const field = "consentRecord.optIn";
const optInKey = /opt[-_ ]?in$/i;
const optOutKey = /opt[-_ ]?out$/i;
const answerKey = /^opt(?!ion)|opt[-_ ]?(in|out)$/i;

/** At any depth, and with every value of a key that is repeated. */
function listEntries(value: unknown): Entry[] {
  if (value instanceof URLSearchParams) return [...value];
  if (typeof value !== "object" || value === null) return [];
  return Object.entries(value).flatMap((entry): Entry[] => [entry, ...listEntries(entry[1])]);
}

function listSent({ query, body }: RestRequest): Entry[] {
  return [...listEntries(query), ...listEntries(body)];
}

function mayMeanNo([key, value]: Entry): boolean {
  if (optInKey.test(key)) return flag.safeParse(value).data !== true;
  return optOutKey.test(key) && flag.safeParse(value).data !== false;
}

/** The answer in the body or the query, if there is one. */
export function statedOptIn(request: RestRequest, inBody: boolean | undefined): boolean | undefined {
  const optIn = inBody ?? parseQuery(request).optIn;
  // An empty parameter is one that was left out.
  if (optIn && listSent(request).some((entry) => entry[1] !== "" && mayMeanNo(entry))) {
    throw invalid(field, "is true in one place and not in another; send it once");
  }
  return optIn;
}

/** The specification's create call has no body and means yes. A form leaves out a box that was not ticked, so it does not. */
export function impliedOptIn(request: RestRequest): true {
  const { consentRecord, ...bare } = readBody(request);
  const values = [...request.query.values(), ...Object.values(bare), ...Object.values(consentRecord ?? {})];
  const isDoubtful =
    request.body instanceof URLSearchParams ||
    listSent(request).some(([key]) => answerKey.test(key)) ||
    values.some((value) => value === false || (typeof value === "string" && /^false$/i.test(value)));
  if (isDoubtful) throw invalid(field, "must be spelt so, and be true or false");
  return true;
}
