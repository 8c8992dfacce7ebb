import { toJson } from "@bufbuild/protobuf";
import { FieldMaskSchema } from "@bufbuild/protobuf/wkt";
import type { EntityManager } from "@mikro-orm/postgresql";
import canonicalize from "canonicalize";
import { type ImportedConsent, ImportedConsentSchema } from "../../../gen/consentd/v1/import_pb.ts";
import { invalid } from "../../common/errors.ts";
import type { Keys } from "../../common/keys.ts";
import { executeFor } from "../../store/bulk.ts";

// A mark says that a row was imported. How one is made is a stored format: after a change, every row would be new.

const inputFields = [
  "organizationIds",
  "organizationTypes",
  "permissions",
  "givenTime",
  "effectiveTime",
  "expireTime",
  "collectionMethod",
  "evidence",
  "delegate",
  "usageStatement",
  "agreementId",
  "agreementRevisionId",
] as const;

/** Every list in a consent is a set. */
function withSortedLists(_: string, value: unknown): unknown {
  return Array.isArray(value) ? value.map((item) => canonicalize(item)).sort() : value;
}

/** A row is marked before it is validated, and binary can carry paths that JSON cannot. */
function checkMasks({ consent }: ImportedConsent): void {
  for (const [i, { fields, grantedMask }] of (consent?.permissions ?? []).entries()) {
    for (const [name, mask] of Object.entries({ fields, granted_mask: grantedMask })) {
      try {
        if (mask) toJson(FieldMaskSchema, mask);
      } catch {
        throw invalid(`consent.permissions[${i}].${name}`, 'must be paths in snake_case, as in "birth_date"');
      }
    }
  }
}

/** The row as it was sent, without its subject. Defaults are left unfilled, since they move with the clock and the catalogue. */
function formatContent(row: ImportedConsent): string {
  checkMasks(row);
  const { consent = {}, ...rest } = toJson(ImportedConsentSchema, row);
  const inputs = Object.fromEntries(inputFields.map((field) => [field, consent[field]]));
  const content = { ...rest, ...inputs, refused: consent.state === "CONSENT_STATE_REFUSED" };
  return canonicalize(JSON.parse(JSON.stringify(content), withSortedLists)) as string;
}

/** A row's mark under each name of its subject: keyed hashes, which lead to nobody. */
export function computeMarks(keys: Keys, row: ImportedConsent, names: string[]): string[] {
  const content = formatContent(row);
  return [...new Set(names)].map((name) =>
    keys.digest("imported consent", `${name}\n${content}`).toString("hex", 0, 16),
  );
}

export async function knownMarks(em: EntityManager, marks: string[]): Promise<Set<string>> {
  const rows = await executeFor<{ mark: string }>(
    em,
    marks,
    `select encode(mark, 'hex') mark from import_marks
     where mark = any (array(select decode(json_array_elements_text($1::json), 'hex')))`,
  );
  return new Set(rows.map(({ mark }) => mark));
}

/** Sorted, so that where a mark is stored does not say whose it is. */
export async function addMarks(em: EntityManager, marks: string[]): Promise<void> {
  await executeFor(
    em,
    marks.toSorted(),
    "insert into import_marks select decode(json_array_elements_text($1::json), 'hex') on conflict do nothing",
  );
}
