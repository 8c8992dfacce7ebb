import { createHash } from "node:crypto";

// RFC 9162, 2.1, written out from its definitions. It shares nothing with src/ledger.

const sha256 = (...parts) => parts.reduce((hash, part) => hash.update(part), createHash("sha256")).digest();

function largestPowerBelow(n) {
  let k = 1;
  while (k * 2 < n) k *= 2;
  return k;
}

/** MTH, PATH and PROOF over the first n of these leaves. D[from:to] is given by its bounds, so that MTH can be remembered. */
export function referenceTree(leaves) {
  const remembered = new Map();
  function mth(from, to) {
    const key = `${from}:${to}`;
    if (!remembered.has(key)) {
      const k = largestPowerBelow(to - from);
      const hash =
        to - from === 1
          ? sha256(Buffer.of(0), leaves[from])
          : sha256(Buffer.of(1), mth(from, from + k), mth(from + k, to));
      remembered.set(key, hash);
    }
    return remembered.get(key);
  }
  function path(m, from, to) {
    if (to - from === 1) return [];
    const k = largestPowerBelow(to - from);
    return m < k
      ? [...path(m, from, from + k), mth(from + k, to)]
      : [...path(m - k, from + k, to), mth(from, from + k)];
  }
  function subproof(m, from, to, whole) {
    if (m === to - from) return whole ? [] : [mth(from, to)];
    const k = largestPowerBelow(to - from);
    return m <= k
      ? [...subproof(m, from, from + k, whole), mth(from + k, to)]
      : [...subproof(m - k, from + k, to, false), mth(from, from + k)];
  }
  return {
    leafHash: (m) => mth(m, m + 1),
    root: (n) => mth(0, n),
    path: (m, n) => path(m, 0, n),
    proof: (m, n) => subproof(m, 0, n, true),
  };
}
