import type { DescField } from "@bufbuild/protobuf";
import { overLimit } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { fieldPath } from "../../common/validate.ts";

/** Protobuf's own limit. The limit on nesting, which is lower, is checked once the request is decoded. */
export const maxDepth = 100;

/**
 * How many items past their lists' limits a request may hold and still be decoded. Its handler then refuses it, or
 * only the row at fault, by the exact rule.
 */
const toleratedItems = 10_000;

/** A list, a map, or all the values of some free-form data, as far as it has been read. */
export interface List {
  length: number;
  maxLength: number;
  isFreeForm: boolean;
  /** A configuration's lists have no limit of their own, so all their items count against the tolerance. */
  isConfig: boolean;
}

/** Counts what decoding one request would build. Its methods throw LIMIT_EXCEEDED. */
export interface ItemCounter {
  items: number;
  /** Where the scan is. The keys of maps and free-form data are the user's, and stay out of it. */
  path: (string | number)[];
  add(list: List): void;
  addExcess(list: List, items: number): void;
}

export function isFreeForm(field: DescField): boolean {
  return field.message?.typeName === "google.protobuf.Struct";
}

function maxLengthFor(field: DescField, isTopLevel: boolean): number {
  // A value takes at least two bytes of JSON.
  if (isFreeForm(field)) return limits.dataBytes / 2;
  if (field.parent.typeName === "google.protobuf.FieldMask" || field.message?.typeName === "consentd.v1.Field")
    return limits.maskPaths;
  return isTopLevel ? limits.batch : limits.list;
}

export function createList(field: DescField, isTopLevel: boolean): List {
  const isConfig = field.parent.typeName === "consentd.v1.Config";
  const maxLength = isConfig ? 0 : maxLengthFor(field, isTopLevel);
  return { length: 0, maxLength, isFreeForm: isFreeForm(field), isConfig };
}

export function createItemCounter(): ItemCounter {
  let excess = 0;
  const counter: ItemCounter = {
    items: 0,
    path: [],
    add(list) {
      counter.items++;
      if (++list.length > list.maxLength) counter.addExcess(list, 1);
    },
    addExcess(list, items) {
      excess += items;
      if (excess <= toleratedItems) return;
      if (list.isConfig) throw overLimit("config", toleratedItems, "items in all its lists");
      const field = fieldPath("", counter.path);
      throw list.isFreeForm ? overLimit(field, limits.dataBytes, "bytes") : overLimit(field, list.maxLength, "items");
    },
  };
  return counter;
}
