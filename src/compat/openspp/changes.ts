import { isDeepStrictEqual } from "node:util";
import { create } from "@bufbuild/protobuf";
import {
  type Identifier,
  IdentifierSchema,
  type Individual,
  IndividualSchema,
} from "../../../gen/consentd/v1/individual_pb.ts";
import { invalid } from "../../common/errors.ts";
import { snakeCase } from "../../common/validate.ts";
import { maskMessage } from "../../decision/apply-mask.ts";
import { parseIdentifier } from "../../subjects/ref.ts";
import { lists, partialPaths, type Sent, toIndividual, withNameText } from "./individual.ts";
import type { Released } from "./read.ts";
import { isUnder } from "./selection.ts";

// A PUT sends a whole resource, but its sender may have been shown only part of one, and may be allowed to write less
// still. So what is written is what was sent and differs from what the sender can read. Nothing hidden is compared.

const wholeFields = ["active", "birthDate", "gender", "photo"] as const;
const nameParts = ["given", "middle", "family", "text"] as const;

type List = (typeof lists)[number];

interface View {
  individual: Individual;
  allowed: string[];
  /** The identifier in the path, unless that is an id. */
  askedBy: Identifier[];
}

/** Whoever may read nothing still knows the identifier that they ask by. */
function toView(subject: string, released: Released | undefined): View {
  const inPath = parseIdentifier(subject);
  const askedBy = inPath ? [create(IdentifierSchema, inPath)] : [];
  const shown = released?.individual ?? create(IndividualSchema);
  const identifier = shown.identifier.length > 0 ? shown.identifier : askedBy;
  const allowed = released?.access.allowedMask?.paths ?? [];
  return { individual: withNameText({ ...shown, identifier }, allowed), allowed, askedBy };
}

function sees({ allowed }: View, path: string): boolean {
  return allowed.some((one) => isUnder(path, one));
}

/** Two empty values are the same only if the field can be seen: otherwise the sender is asking to clear it. */
function isSame(view: View, path: string, sent: unknown, seen: unknown): boolean {
  return sees(view, path) && isDeepStrictEqual(sent, seen);
}

/** What a list looked like to the sender, if its items, or some of them, were not shown in full. */
function shownInPart(list: List, sent: Sent, view: View): unknown[] | undefined {
  const wasMinimal = ["no_consent", "expired", "scope_mismatch"].includes(sent._consent?.status ?? "");
  if (list === "identifier" && sent.meta?.partial?.includes(list)) {
    // A person who was read by an identifier may be written by their id.
    return view.askedBy.length > 0 ? view.askedBy : toIndividual(sent).identifier.slice(0, 1);
  }
  if (list === "identifier" && wasMinimal) return view.askedBy;
  const paths = (sent.meta?.partial ?? []).map(snakeCase).filter((path) => path.startsWith(`${list}.`));
  if (paths.length > 0) return maskMessage(IndividualSchema, view.individual, paths)[list];
  return partialPaths(view.allowed).some((path) => path.startsWith(`${list}.`)) ? view.individual[list] : undefined;
}

function isListChanged(list: List, sent: Sent, wanted: Individual, view: View): boolean {
  const isShown = sees(view, list) || view.individual[list].length > 0;
  if (sent[list] === undefined || (isShown && isDeepStrictEqual(wanted[list], view.individual[list]))) return false;
  const part = shownInPart(list, sent, view);
  if (!part) return true;
  if (isDeepStrictEqual(wanted[list], part)) return false;
  throw invalid(list, "was read only in part, and replacing it would lose the rest; leave it out");
}

function changedExtensions({ extension }: Sent, view: View, isOpaque: (id: string) => boolean): string[] {
  return Object.entries(extension ?? {}).flatMap(([id, values]) => {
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
  const view = toView(subject, released);
  const wanted = toIndividual(sent);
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
    ...lists.filter((list) => isListChanged(list, sent, wanted, view)),
    ...changedExtensions(sent, view, isOpaque),
  ];
}
