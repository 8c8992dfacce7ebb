import { type Access, Decision } from "../../../gen/consentd/v1/access_pb.ts";
import { snakeCase } from "../../common/validate.ts";
import { coreFields, individualType } from "../../decision/type-rules.ts";
import { consentHeaders } from "../../gate/access.ts";
import { listed } from "./input.ts";
import { type FieldNames, formatPath, noConsent } from "./outcome.ts";

/** What `_elements` and `_extensions` ask for. */
export interface Selection {
  readMask: { paths: string[] };
  /** The paths that the caller named. Only these are worth a remark when they are withheld. */
  named: string[];
  /** Whether the mask has `identifier` only because every reply does. */
  addsIdentifier: boolean;
  fieldNames: FieldNames;
}

export const selectionParameters = ["_elements", "_extensions"];
const envelope = ["resourceType", "id", "meta"];
const isExtension = (path: string): boolean => path.startsWith("extension");
const extensionId = (path: string): string => path.split(".")[1] ?? "";
export const isUnder = (path: string, parent: string): boolean => `${path}.`.startsWith(`${parent}.`);

export function parseSelection(query: URLSearchParams): Selection {
  const asked = listed(query, "_elements");
  const elements = (asked.includes("*") ? [] : asked).filter((name) => !envelope.includes(name)).map(snakeCase);
  const ids = listed(query, "_extensions");
  const named = [...elements, ...ids.filter((id) => id !== "*").map((id) => `extension.${id}`)];
  // A mask cannot say "whatever is granted, and this too", so an extension alone comes with every core field.
  const core = elements.length === 0 && ids.length > 0 ? coreFields.map(({ name }) => name) : [];
  const masks = [elements.length > 0 && "_elements", ids.length > 0 && "_extensions"].filter(Boolean);
  const addsIdentifier = elements.length > 0 && !elements.some((path) => isUnder(path, "identifier"));
  const always = elements.length > 0 && !elements.includes("identifier") ? ["identifier"] : [];
  return {
    addsIdentifier,
    readMask: { paths: [...core, ...always, ...named, ...(ids.includes("*") ? ["extension"] : [])] },
    named,
    fieldNames: [
      [/^read_mask$/, masks.join(" or ")],
      [/^purpose$/, "X-Consent-Purpose"],
    ],
  };
}

const publishedOrder = ["identifier", "name", "active", "birth_date", "gender", "telecom", "address", "photo"];

function inPublishedOrder(paths: string[]): string[] {
  return [...publishedOrder, "extension"].flatMap((field) => paths.filter((path) => isUnder(path, field)));
}

function withheldRemark(access: Access, named: string[], scope: string | undefined): object | undefined {
  const withheld = (access.withheldMask?.paths ?? []).filter((path) =>
    named.some((one) => isUnder(path, one) || isUnder(one, path)),
  );
  if (withheld.length === 0) return undefined;
  const granted = access.grantedMask?.paths ?? [];
  const allowedExtensions = [...new Set(granted.filter(isExtension).map(extensionId))];
  const isWhole = (path: string): boolean => isExtension(path) && !allowedExtensions.includes(extensionId(path));
  const extensions = [...new Set(withheld.filter(isWhole).map(extensionId))];
  const fields = withheld.filter((path) => !isWhole(path)).map((path) => `'${formatPath(path)}'`);
  const sentences = [
    ...(fields.length > 0 ? [`Requested fields ${fields.join(", ")} not included in consent scope`] : []),
    ...extensions.map((id) => `Extension '${id}' not included in consent scope`),
  ];
  return {
    message: sentences.join(". "),
    ...(fields.length > 0 && { scope, allowedFields: inPublishedOrder(granted).map(formatPath) }),
    ...(extensions.length > 0 && { allowedExtensions }),
  };
}

/** The `_consent` object, which says why a reply holds less than was asked for. */
export function consentNote(access: Access, named: string[], timeZone: string): object | undefined {
  const headers = consentHeaders(access, individualType, timeZone);
  const status = headers["x-consent-status"];
  if (access.decision === Decision.ALLOW) {
    const remark = withheldRemark(access, named, headers["x-consent-scope"]);
    return remark && { status, ...remark };
  }
  const expiredDate = headers["x-consent-expires"];
  if (status === "expired") return { status, message: `Consent expired on ${expiredDate}`, expiredDate };
  return { status, message: status === "scope_mismatch" ? "Consent does not cover the requested data" : noConsent };
}
