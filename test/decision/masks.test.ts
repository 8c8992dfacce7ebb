import { create, fromJson, toJson } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { ExtensionSchema, ResourceTypeSchema } from "../../gen/consentd/v1/catalog_pb.ts";
import { IndividualSchema } from "../../gen/consentd/v1/individual_pb.ts";
import { maskMessage, maskObject } from "../../src/decision/apply-mask.ts";
import { difference, intersection, noFields, union } from "../../src/decision/fields.ts";
import { toTypeRules } from "../../src/decision/type-rules.ts";
import { everything, valuesIn, valuesUnder } from "./people.ts";
import { rulesOf } from "./real.ts";
import { leavesUnder } from "./reference.ts";
import { individual } from "./scenarios.ts";

const runs = { seed: 20260315, numRuns: 300 };
const { leaves } = individual;
const { fields, scopes } = rulesOf(individual);
const { toSet, toPaths, toLockedPaths } = fields;
const withParents = (leaf) => leaf.split(".").map((_, i, segments) => segments.slice(0, i + 1).join("."));
const allPaths = [...new Set(leaves.flatMap(withParents))];
const mask = fc.array(fc.constantFrom(...allPaths), { maxLength: 12 });

describe("sets of fields", () => {
  test.each([
    ["a parent absorbs its child", union, ["name.given"], ["name"], ["name"]],
    ["children merge", union, ["name.text", "name.given"], ["name.family", "name.middle"], ["name"]],
    ["paths come in declared order", union, ["photo"], ["active", "active"], ["active", "photo"]],
    ["a parent and a child share the child", intersection, ["address"], ["address.city"], ["address.city"]],
    ["siblings share nothing", intersection, ["telecom.use"], ["telecom.value"], []],
    ["map keys share nothing", intersection, ["extension.farmer"], ["extension.notes"], []],
    [
      "taking a child splits its parent",
      difference,
      ["name"],
      ["name.text"],
      ["name.given", "name.family", "name.middle"],
    ],
    ["every extension is still named", union, ["extension"], [], ["extension.farmer", "extension.notes"]],
  ])("%s", (_, combine, a, b, expected) => {
    expect(toPaths(combine(toSet(a), toSet(b)))).toEqual(expected);
  });

  test.each([
    "",
    "*",
    "id",
    "etag",
    "nam",
    "name.",
    "name.given.x",
    "birthDate",
    "address.0",
    "extension.other",
    "__proto__",
  ])("%j is no field and covers nothing", (path) => {
    expect([fields.has(path), toSet([path])]).toEqual([false, noFields]);
  });

  test("`full` is every core field and no extension", () => {
    expect(leavesUnder(leaves, toPaths(scopes.get("full")))).toEqual(
      leaves.filter((leaf) => !leaf.startsWith("extension")),
    );
  });

  test("union, intersection and difference are those of the leaves", async () => {
    const leavesOf = (set) => new Set(leavesUnder(leaves, toPaths(set)));
    await fc.assert(
      fc.property(mask, mask, (a, b) => {
        const [inA, inB] = [a, b].map((paths) => new Set(leavesUnder(leaves, paths)));
        expect(leavesOf(union(toSet(a), toSet(b)))).toEqual(inA.union(inB));
        expect(leavesOf(intersection(toSet(a), toSet(b)))).toEqual(inA.intersection(inB));
        expect(leavesOf(difference(toSet(a), toSet(b)))).toEqual(inA.difference(inB));
      }),
      runs,
    );
  });

  test("a set is encoded exactly, and with no path to spare", async () => {
    await fc.assert(
      fc.property(mask, (sent) => {
        const paths = toPaths(toSet(sent));
        expect(toSet(paths)).toBe(toSet(sent));
        for (const i of paths.keys()) expect(toSet(paths.toSpliced(i, 1))).not.toBe(toSet(sent));
      }),
      runs,
    );
  });
});

describe("locked paths", () => {
  const farmer = { id: "farmer", fields: ["herd", "hectares", "main_crop"].map((name) => ({ name })) };
  const grown = [{ id: "clinic" }, farmer, { id: "notes" }].map((extension) => create(ExtensionSchema, extension));
  const later = toTypeRules(create(ResourceTypeSchema, { id: "individual" }), grown).fields;

  test("name an extension's fields one by one", () => {
    const locked = ["name", "extension.farmer.hectares", "extension.farmer.main_crop", "extension.notes"];
    expect(toLockedPaths(toSet(["name", "extension"]))).toEqual(locked);
  });

  test("cover the same fields after more are declared", async () => {
    const laterLeaves = [...leaves, "extension.clinic", "extension.farmer.herd"];
    await fc.assert(
      fc.property(mask, (sent) => {
        const paths = later.toPaths(later.toSet(toLockedPaths(toSet(sent))));
        expect(leavesUnder(laterLeaves, paths)).toEqual(leavesUnder(leaves, sent));
      }),
      runs,
    );
  });
});

describe("masking an object", () => {
  const value = {
    a: { b: 1, c: 2 },
    ab: 3,
    list: [{ x: 1, y: 2 }, { y: 3 }, 4, null],
    off: false,
    none: null,
    text: "abc",
  };

  test.each([
    ["no paths keep nothing", [], {}],
    ["a path keeps no longer name", ["a"], { a: value.a }],
    ["a path picks one key", ["a.c"], { a: { c: 2 } }],
    ["a parent wins after its child", ["a.b", "a"], { a: value.a }],
    ["a parent wins before its child", ["a", "a.b"], { a: value.a }],
    ["a path trims every element", ["list.y"], { list: [{ y: 2 }, { y: 3 }] }],
    ["a list's length does not tell of withheld elements", ["list.x"], { list: [{ x: 1 }] }],
    ["an emptied parent is left out", ["a.z", "list.z"], {}],
    ["false and null are values", ["off", "none"], { off: false, none: null }],
    ["a path does not run into a scalar", ["text.length", "none.x", "list.length"], {}],
    ["inherited properties are not fields", ["constructor", "__proto__", "a.toString"], {}],
    ["a star is no wildcard", ["*", "a.*"], {}],
  ])("%s", (_, paths, expected) => {
    expect(maskObject(value, paths)).toStrictEqual(expected);
  });

  test("a key called __proto__ stays data", () => {
    const text = '{"__proto__":{"x":1}}';
    expect(JSON.stringify(maskObject(JSON.parse(text), ["__proto__.x"]))).toBe(text);
  });
});

describe("masking a message", () => {
  const message = fromJson(IndividualSchema, everything);
  const masked = (from, paths) => maskMessage(IndividualSchema, from, paths);

  test("paths run into lists and maps", () => {
    expect(
      toJson(IndividualSchema, masked(message, ["active", "address.postal_code", "extension.farmer.main_crop"])),
    ).toEqual({
      active: false,
      address: [{ postalCode: "0001" }],
      extension: { farmer: { main_crop: "millet" } },
    });
  });

  test("it keeps exactly the values under the mask, and leaves the original alone", async () => {
    await fc.assert(
      fc.property(mask, (paths) => {
        expect(valuesIn(toJson(IndividualSchema, masked(message, paths)))).toEqual(valuesUnder(everything, paths));
      }),
      runs,
    );
    expect(toJson(IndividualSchema, message)).toEqual(everything);
  });

  test("masking twice is masking by the intersection", async () => {
    await fc.assert(
      fc.property(mask, mask, (a, b) => {
        expect(masked(masked(message, a), b)).toEqual(masked(message, toPaths(intersection(toSet(a), toSet(b)))));
      }),
      runs,
    );
  });
});
