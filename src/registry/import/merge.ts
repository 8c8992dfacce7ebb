import { overLimit } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import type { IndividualData } from "../individual-data.ts";
import { withPaths } from "../update-paths.ts";

type Item = Record<string, unknown>;

/** For each item that was sent, the index of the stored one that it is written over, or -1 if it is added. */
type Placing = (stored: Item[], sent: Item[]) => number[];

const sameValue: Placing = (stored, sent) =>
  sent.map(({ system, value }) => stored.findIndex((one) => one.system === system && one.value === value));

const sameValueOrSystem: Placing = (stored, sent) => {
  const places = sameValue(stored, sent);
  for (const [i, { system }] of sent.entries()) {
    if (places[i] === -1) places[i] = stored.findIndex((one, at) => one.system === system && !places.includes(at));
  }
  return places;
};

const samePlace: Placing = (stored, sent) => sent.map((_, i) => (i < stored.length ? i : -1));

const placings = { identifier: sameValue, telecom: sameValueOrSystem, address: samePlace };

/** `stored` with a row written over it. Unlike an update, it clears nothing: a row with a phone says nothing of an email. */
export function withRow(stored: IndividualData, row: IndividualData, paths: string[]): IndividualData {
  const merged = { ...row };
  for (const [field, placing] of Object.entries(placings)) {
    const sent = row[field] as Item[] | undefined;
    if (!sent) continue;
    const items = [...((stored[field] ?? []) as Item[])];
    for (const [i, at] of placing(items, sent).entries())
      items[at < 0 ? items.length : at] = { ...items[at], ...sent[i] };
    if (items.length > limits.list) throw overLimit(`individual.${field}`, limits.list, "items");
    merged[field] = items;
  }
  return withPaths(stored, merged, paths);
}
