import { randomBytes } from "node:crypto";
import { type JsonObject, toJson } from "@bufbuild/protobuf";
import { z } from "zod";
import { GenderSchema, type Individual, IndividualSchema } from "../../gen/consentd/v1/individual_pb.ts";
import { checkValues } from "../catalog/fields.ts";
import { invalid, overLimit, quoted } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { formatDay } from "../common/time.ts";
import {
  calendarDate,
  enumOf,
  formatEtag,
  listOf,
  longText,
  orEmpty,
  shortText,
  validate,
} from "../common/validate.ts";
import type { Catalog } from "../core/catalog.ts";
import { identifierRef } from "../subjects/ref.ts";

/** An Individual as it is stored: JSON under the proto field names, so that a mask's paths are its keys. */
export type IndividualData = Record<string, unknown> & {
  identifier?: { system: string; value: string }[];
  etag?: string;
};

const shape = z.object({
  identifier: listOf(z.object({ providerId: shortText })),
  name: z
    .object({ given: shortText, middle: shortText, family: shortText, text: z.string().max(4 * limits.name) })
    .optional(),
  birthDate: orEmpty(calendarDate),
  gender: enumOf(GenderSchema),
  telecom: listOf(z.object({ system: shortText, value: shortText.min(1), use: shortText })),
  address: listOf(
    z.object({
      text: longText,
      line: listOf(shortText),
      city: shortText,
      district: shortText,
      state: shortText,
      postalCode: shortText,
      country: shortText,
    }),
  ),
});

function checkExtensions(catalog: Catalog, extensions: Record<string, JsonObject>): void {
  for (const [id, values] of Object.entries(extensions)) {
    const declared = catalog.items.extension.get(id);
    if (!declared)
      throw invalid("individual.extension", `the extension${quoted(id)} is not declared; add it with CreateExtension`);
    if (declared.fields.length > 0) checkValues(values, declared.fields, `individual.extension.${id}`);
  }
}

/** Checks what was sent, and returns it in stored form without its id and etag. */
export function toIndividualData(catalog: Catalog, individual: Individual): IndividualData {
  validate(shape, individual, "individual");
  if (individual.photo.length > limits.photoBytes) throw overLimit("individual.photo", limits.photoBytes, "bytes");
  checkExtensions(catalog, individual.extension);
  const keys = individual.identifier.map(({ system, value }, i) =>
    identifierRef(system, value, `individual.identifier[${i}]`),
  );
  const repeated = keys.findIndex((key, i) => keys.indexOf(key) !== i);
  if (repeated >= 0) throw invalid(`individual.identifier[${repeated}]`, "is listed twice");
  return toJson(IndividualSchema, { ...individual, id: "", etag: "" }, { useProtoFieldName: true }) as IndividualData;
}

/** UTC+14, where each day begins first. */
const earliestZone = "Pacific/Kiritimati";

/** Apart from `toIndividualData`, since an update may send back a date that is stored already. */
export function checkBirthDate({ birth_date: day }: IndividualData): void {
  if (typeof day === "string" && day > formatDay(Date.now(), earliestZone)) {
    throw invalid("individual.birth_date", "is in the future; check its year and its calendar");
  }
}

/** Checks the whole person as about to be stored, and gives it a new etag: a random one, since a count would tell of withheld changes. */
export function prepareToStore(data: IndividualData): IndividualData {
  if (!data.identifier?.length) throw invalid("individual.identifier", "needs at least one identifier");
  if (Buffer.byteLength(JSON.stringify({ ...data, photo: undefined })) > limits.dataBytes) {
    throw overLimit("individual", limits.dataBytes, "bytes, besides the photo");
  }
  return { ...data, etag: formatEtag(randomBytes(9).toString("base64url")) };
}
