import { fromJson, type JsonObject, toJson } from "@bufbuild/protobuf";
import { z } from "zod";
import { type GenderJson, type Individual, IndividualSchema } from "../../../gen/consentd/v1/individual_pb.ts";
import { invalid } from "../../common/errors.ts";
import { fullName } from "../../common/full-name.ts";
import { listOf, shortText } from "../../common/validate.ts";
import { camelCase } from "../../decision/apply-mask.ts";
import { hasIdentifier, idSystem, toKnownIdentifier } from "./identifiers.ts";
import { ignored, optional, parse, text } from "./input.ts";

const iso5218 = "urn:iso:std:iso:5218";
const genders: { code: string; display: string; gender: GenderJson }[] = [
  { code: "0", display: "Not known", gender: "GENDER_UNKNOWN" },
  { code: "1", display: "Male", gender: "GENDER_MALE" },
  { code: "2", display: "Female", gender: "GENDER_FEMALE" },
  { code: "9", display: "Not applicable", gender: "GENDER_OTHER" },
];

const genderShape = z
  .object({ coding: z.array(z.object({ system: text, code: z.union([z.string(), z.number()]) })) })
  .transform(({ coding }) => coding.find(({ system }) => (system ?? iso5218) === iso5218))
  .transform((coding) => genders.find(({ code }) => code === String(coding?.code))?.gender)
  .refine(Boolean, `needs a coding in ${iso5218}, with the code 0, 1, 2 or 9`);

/** A birthday is the day as it was written, in whatever zone. */
export const dayShape = z
  .union([z.iso.date(), z.iso.datetime({ offset: true, local: true })], "must be a real date, written as 1985-03-15")
  .transform((written) => written.slice(0, 10));

const part = z.string().nullish();
const telecomShape = z.strictObject({ system: text, value: z.string(), use: text, rank: ignored });
const addressShape = z.strictObject({
  text,
  line: optional(z.array(z.string())),
  city: text,
  district: text,
  state: text,
  postalCode: text,
  country: text,
  type: ignored,
});

const photoShape = z
  .string()
  .transform((written) => written.replace(/^data:[\w/+.-]*;base64,/, ""))
  .pipe(z.base64("must be base64, or a data: address that holds it"));

/** OpenSPP labels each extension with a `url`, which is none of its fields. */
const extensionShape = z.record(z.string(), z.unknown()).transform((values) => {
  const { url, ...fields } = values;
  return typeof url === "string" && url.startsWith("urn:openspp:extension:") ? fields : values;
});

const shape = z.strictObject({
  resourceType: optional(z.literal("Individual")),
  // Later editions' name for `resourceType`.
  type: optional(z.literal("Individual")),
  id: text,
  identifier: z.array(z.strictObject({ system: z.string(), value: z.string() })).nullish(),
  active: z.boolean().nullish(),
  name: z.strictObject({ given: part, middle: part, family: part, text: part }).nullish(),
  birthDate: dayShape.nullish(),
  birthDateEstimated: ignored,
  gender: genderShape.nullish(),
  telecom: z.array(telecomShape).nullish(),
  address: z.array(addressShape).nullish(),
  photo: photoShape.nullish(),
  groupMembership: optional(z.array(z.unknown()).max(0, "must be empty, since there are no groups")),
  extension: z.record(z.string(), extensionShape.nullable()).nullish(),
  meta: optional(z.object({ partial: optional(listOf(shortText)) })),
  _consent: optional(z.object({ status: text })),
  // The published client adds this to what it reads.
  _consentInfo: ignored,
});

/** An Individual resource as it was sent, with its gender in the RPCs' words. Null asks for a field to be cleared. */
export type Sent = z.infer<typeof shape>;

export function parseIndividual(body: unknown): Sent {
  const sent = parse(shape, body);
  if (!sent.identifier?.some(({ system }) => system === idSystem)) return sent;
  if (sent.identifier.length > 1)
    throw invalid("identifier", `${idSystem} only stands in for identifiers that were not shown; leave it out`);
  return { ...sent, identifier: undefined };
}

export function toIndividual({ extension, ...sent }: Sent): Individual {
  const kept = {
    ...sent,
    extension: Object.fromEntries(Object.entries(extension ?? {}).filter(([, values]) => values)),
  };
  return fromJson(IndividualSchema, JSON.parse(JSON.stringify(kept)), { ignoreUnknownFields: true });
}

/** Clients count on `name.text`, so it is made from the released parts where none is stored. */
export function withNameText(individual: Individual, allowed: string[]): Individual {
  const { name } = individual;
  if (!name || name.text || !allowed.some((path) => path === "name" || path === "name.text")) return individual;
  return { ...individual, name: { ...name, text: fullName(name) } };
}

export const lists = ["identifier", "telecom", "address"] as const;

/** The paths that reach inside a list, whose items are therefore not whole. */
export function partialPaths(allowed: string[]): string[] {
  return allowed.filter((path) => lists.some((list) => path.startsWith(`${list}.`)));
}

/** `allowed` is the mask under which the individual was released, and `subject` is how the caller named them. */
export function toIndividualResource(individual: Individual, allowed: string[], subject: string): JsonObject {
  const known = hasIdentifier(individual) ? [] : [toKnownIdentifier(subject)];
  const shown = withNameText({ ...individual, identifier: [...known, ...individual.identifier] }, allowed);
  const { id, etag: _, gender, ...fields } = toJson(IndividualSchema, shown);
  const coded = genders.find((one) => one.gender === gender);
  // The one that was asked by may not be the only one, and a PUT must not take it for the whole list.
  const repeatsOne = known.some(({ system }) => system !== idSystem);
  const partial = [...(repeatsOne ? ["identifier"] : []), ...partialPaths(allowed).map(camelCase)];
  return {
    resourceType: "Individual",
    ...fields,
    ...(id && known.length > 0 && { id }),
    ...(coded && { gender: { coding: [{ system: iso5218, code: coded.code, display: coded.display }] } }),
    ...(partial.length > 0 && { meta: { partial } }),
  } as JsonObject;
}
