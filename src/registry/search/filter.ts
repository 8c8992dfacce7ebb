import type { SearchIndividualsRequest } from "../../../gen/consentd/v1/search_pb.ts";
import { invalid, overLimit } from "../../common/errors.ts";
import { calendarDate, shortText, validate } from "../../common/validate.ts";
import { normalizePart } from "../../subjects/identifier.ts";
import { identifierRef, parseIdentifier } from "../../subjects/ref.ts";
import type { IndividualData } from "../individual-data.ts";
import { birthDateTerm, identifierTerm, listNameWords, nameTerm } from "./terms.ts";
import { wordsSought } from "./words.ts";

const mostWords = 16;

/** One condition of a search. */
export interface Filter {
  field: "name" | "birth_date" | "identifier";
  /** The index lists every subject who matches under all of these, and perhaps others too. */
  terms: string[];
  /** `readable` is a subject's data, already cut to what the caller may read of them. */
  matches(readable: IndividualData): boolean;
}

function nameFilter(name: string): Filter {
  const sought = wordsSought(validate(shortText, name, "name"));
  if (sought.length === 0) throw invalid("name", "holds no word; leave it empty to match every name");
  if (sought.length > mostWords) throw overLimit("name", mostWords, "words");
  return {
    field: "name",
    terms: sought.map(nameTerm),
    matches(readable) {
      const words = listNameWords(readable);
      return sought.every((prefix) => words.some((word) => word.startsWith(prefix)));
    },
  };
}

function birthDateFilter(date: string): Filter {
  validate(calendarDate, date, "birth_date");
  return { field: "birth_date", terms: [birthDateTerm(date)], matches: (readable) => readable.birth_date === date };
}

function identifierFilter(text: string): Filter {
  const { system, value } = parseIdentifier(text) ?? { system: undefined, value: text };
  identifierRef(system ?? "any", value, "identifier");
  const isSame = (a: string, b: string): boolean => normalizePart(a) === normalizePart(b);
  return {
    field: "identifier",
    terms: [identifierTerm(value)],
    matches: ({ identifier = [] }) =>
      identifier.some((one) => isSame(one.value, value) && (system === undefined || isSame(one.system, system))),
  };
}

export function parseFilters({ identifier, name, birthDate }: SearchIndividualsRequest): Filter[] {
  return [
    ...(identifier === "" ? [] : [identifierFilter(identifier)]),
    ...(name === "" ? [] : [nameFilter(name)]),
    ...(birthDate === "" ? [] : [birthDateFilter(birthDate)]),
  ];
}
