import { hash } from "node:crypto";

/** The choices of one actor. Each has its own sequence, so how the actors interleave changes none of them. */
export function createRandom(seed, actor) {
  let drawn = 0;
  const fraction = () => hash("sha256", `${seed} ${actor} ${drawn++}`, "buffer").readUInt32BE() / 2 ** 32;
  const between = (low, high) => low + Math.floor(fraction() * (high - low + 1));
  return {
    between,
    chance: (odds) => fraction() < odds,
    pick: (items) => items[between(0, items.length - 1)],
    shuffled: (items) =>
      items
        .map((item) => [fraction(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}
