import * as fc from "fast-check";
import { createSnapshotCache } from "../../src/subjects/snapshot-cache.ts";

const termsFor = (id) => ({ organizationIds: [id], organizationTypes: [], permissions: [] });
const instant = fc.integer({ min: -62_135_596_800_000, max: 253_402_300_799_999 });
const grant = fc.record({
  id: fc.uuid(),
  status: fc.constantFrom("given", "revoked", "refused"),
  start: instant,
  end: instant,
  terms: fc.constantFrom(...["a", "b", "c"].map(termsFor)),
});
const snapshot = fc.record({ id: fc.uuid(), version: fc.nat(), consents: fc.array(grant, { maxLength: 8 }) });
const refs = Array.from({ length: 30 }, (_, n) => `urn:example:id|${["A-", "ኢ", "😀", ""][n % 4]}${n}`);
const step = fc.oneof(
  {
    weight: 30,
    arbitrary: fc.record({ ref: fc.constantFrom(...refs), value: fc.option(snapshot, { nil: undefined }) }),
  },
  { weight: 1, arbitrary: fc.constant("clear") },
);
const plain = (value) =>
  JSON.stringify(value, ["id", "version", "consents", "status", "start", "end", "terms", "organizationIds"]);

test("a cache that is too small forgets, but never gives an older snapshot or another's", async () => {
  let [hits, misses] = [0, 0];
  const property = fc.property(fc.array(step, { minLength: 150, maxLength: 200 }), (steps) => {
    const cache = createSnapshotCache(1200);
    const model = new Map();
    for (const one of steps) {
      if (one === "clear") for (const kept of [cache, model]) kept.clear();
      else for (const kept of [cache, model]) kept.set(one.ref, one.value);
      for (const ref of refs) {
        const found = cache.get(ref);
        if (found && plain(found) !== plain(model.get(ref))) return false;
        if (found) hits++;
        else if (model.get(ref)) misses++;
      }
    }
    return true;
  });
  await fc.assert(property, { seed: 8, numRuns: 30 });
  expect(Math.min(hits, misses)).toBeGreaterThan(1000);
});

const id = "0f8fad5b-d9cb-469f-a165-70867728950e";
const withTerms = (terms) => ({ id, version: 1, consents: [{ id, status: "given", start: 0, end: 1, terms }] });

test("a cache that is large enough keeps nearly everyone", () => {
  const cache = createSnapshotCache(1024 * 1024);
  const people = Array.from({ length: 9000 }, (_, n) => `urn:example:id|${n}`);
  const value = withTerms(termsFor("a"));
  for (const ref of people) cache.set(ref, value);
  expect(people.filter((ref) => cache.get(ref)).length).toBeGreaterThan(8800);
});

test("too many distinct terms empty it, and their numbers never lead to other terms", () => {
  const cache = createSnapshotCache(1024 * 1024);
  const values = Array.from({ length: 12 }, (_, n) => withTerms(termsFor(String(n).padEnd(1_000_000))));
  for (const [n, value] of values.entries()) cache.set(`s|${n}`, value);
  const kept = values.map((value, n) => cache.get(`s|${n}`)?.consents[0].terms === value.consents[0].terms);
  expect(kept).toEqual([...Array(8).fill(false), ...Array(4).fill(true)]);
  expect(cache.get("s|0")).toBeUndefined();
});

test("restrictions come back with the times at which the consents were given", () => {
  const cache = createSnapshotCache(4096);
  const { consents } = withTerms(termsFor("a"));
  const restrictions = [{ id, block: false, ...termsFor("a"), given: 5, end: 9 }];
  const restricted = { id, version: 2, consents: [{ ...consents[0], given: 7 }, consents[0]], restrictions };
  cache.set("restricted", restricted);
  cache.set("plain", withTerms(termsFor("b")));
  expect([cache.get("restricted"), cache.get("plain")]).toEqual([restricted, withTerms(termsFor("b"))]);
});
