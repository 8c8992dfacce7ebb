import { isDeepStrictEqual } from "node:util";
import { create } from "@bufbuild/protobuf";
import { IdentifierSchema, type Individual, IndividualSchema } from "../../../gen/consentd/v1/individual_pb.ts";
import { identifierOf } from "../../access/subject-ref.ts";
import { invalid } from "../../common/errors.ts";
import { snakeCase } from "../../common/validate.ts";
import { individualOf, lists, partialLists, type Sent, withNameText } from "./individual.ts";
import type { Released } from "./read.ts";

// A PUT sends a whole resource, but its sender may have been shown only part of one, and may be allowed to write less
// still. So what is written is what was sent and differs from what the sender can read. Nothing hidden is compared.

const wholeFields = ["active", "birthDate", "gender", "photo"] as const;
const nameParts = ["given", "family", "text"] as const;

interface View {
  individual: Individual;
  allowed: string[];
}

/** Whoever may read nothing still knows the identifier that they ask by. */
function viewOf(subject: string, released: Released | undefined): View {
  const askedBy = identifierOf(subject);
  const shown = released?.individual ?? create(IndividualSchema);
  const identifier = askedBy && shown.identifier.length === 0 ? [create(IdentifierSchema, askedBy)] : shown.identifier;
  const allowed = released?.access.allowedMask?.paths ?? [];
  return { individual: withNameText({ ...shown, identifier }, allowed), allowed };
}

function sees({ allowed }: View, path: string): boolean {
  return allowed.some((one) => `${path}.`.startsWith(`${one}.`));
}

/** Two empty values are the same only if the field can be seen: otherwise the sender is asking to clear it. */
function isSame(view: View, path: string, sent: unknown, seen: unknown): boolean {
  return sees(view, path) && isDeepStrictEqual(sent, seen);
}

function changedLists(sent: Sent, wanted: Individual, view: View): string[] {
  const partial = [...partialLists(view.allowed), ...(sent.meta?.partial ?? [])];
  if (["no_consent", "expired", "scope_mismatch"].includes(sent._consent?.status ?? "")) partial.push("identifier");

  return lists.filter((list) => {
    if (sent[list] === undefined) return false;
    const isShown = sees(view, list) || view.individual[list].length > 0;
    if (isShown && isDeepStrictEqual(wanted[list], view.individual[list])) return false;
    if (!partial.includes(list)) return true;
    throw invalid(list, "was read only in part, and replacing it would lose the rest; leave it out");
  });
}

function changedExtensions({ extension = {} }: Sent, view: View, isOpaque: (id: string) => boolean): string[] {
  return Object.entries(extension).flatMap(([id, values]) => {
    const path = `extension.${id}`;
    const seen = view.individual.extension[id];
    if (!values || isOpaque(id)) return isSame(view, path, values ?? undefined, seen) ? [] : [path];
    const changed = Object.keys(values).filter((key) => !isSame(view, `${path}.${key}`, values[key], seen?.[key]));
    return changed.map((key) => `${path}.${key}`);
  });
}

/** The update mask of a PUT. `isOpaque` says that an extension has no declared fields, and so is written whole. */
export function changedPaths(
  sent: Sent,
  subject: string,
  released: Released | undefined,
  isOpaque: (id: string) => boolean,
): string[] {
  const view = viewOf(subject, released);
  const wanted = individualOf(sent);
  const fields = wholeFields.filter(
    (key) => sent[key] !== undefined && !isSame(view, snakeCase(key), wanted[key], view.individual[key]),
  );
  const parts = nameParts.filter(
    (part) =>
      (sent.name === null || sent.name?.[part] !== undefined) &&
      !isSame(view, `name.${part}`, wanted.name?.[part] ?? "", view.individual.name?.[part] ?? ""),
  );
  return [
    ...fields.map(snakeCase),
    ...parts.map((part) => `name.${part}`),
    ...changedLists(sent, wanted, view),
    ...changedExtensions(sent, view, isOpaque),
  ];
}
