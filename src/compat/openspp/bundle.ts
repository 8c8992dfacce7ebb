import { invalid } from "../../common/errors.ts";
import { prefix, single } from "./input.ts";
import type { FieldNames } from "./outcome.ts";

export const pagingParameters = ["_count", "_offset", "_page"];
export const pagingFieldNames: FieldNames = [[/^page_token$/, "_page"]];

export function parsePage(query: URLSearchParams, usualSize: number): { pageSize: number; pageToken: string } {
  const count = single(query, "_count");
  if (!/^([1-9]\d{0,8})?$/.test(count)) throw invalid("_count", "must be a whole number from 1");
  if (!/^0?$/.test(single(query, "_offset"))) throw invalid("_offset", 'can only be 0; follow the "next" link instead');
  return { pageSize: Number(count) || usualSize, pageToken: single(query, "_page") };
}

/** `total` is given only when the page holds every match: counting further would be deciding on people unrecorded. */
export function toBundle(type: string, query: URLSearchParams, entry: object[], nextPageToken: string): object {
  const linkTo = (relation: string, parameters: URLSearchParams): object => ({
    relation,
    url: `${prefix}/${type}${parameters.size > 0 ? `?${parameters}` : ""}`,
  });
  const next = new URLSearchParams(query);
  next.set("_page", nextPageToken);
  return {
    resourceType: "Bundle",
    type: "searchset",
    total: nextPageToken || query.get("_page") ? undefined : entry.length,
    link: [linkTo("self", query), ...(nextPageToken ? [linkTo("next", next)] : [])],
    entry,
  };
}
