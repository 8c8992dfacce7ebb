import * as fc from "fast-check";

/** FUZZ_SEED picks other cases, and FUZZ_RUNS is how many to try on each RPC and route. */
export const seed = Number(process.env.FUZZ_SEED ?? 1);
export const runs = Number(process.env.FUZZ_RUNS ?? 4);

/** A request costs far more than a parser's case, so fewer are sent by default. */
const requestRuns = Number(process.env.FUZZ_RUNS ?? 2);

/** Stands for a personal value, as a name and as a number. No error and no log line may repeat it. */
export const marker = /qzmarker/i;

/** Errors do quote a word that is shaped like a catalogue's name, to point out a misspelling. */
export const repeatsMarker = (words) => marker.test(words.replace(/ \\?"(?![^"]*\d{5})[a-z][\w.:-]*\\?"/g, ""));

const markers = ["Qzmarker", "qzmarker73519", "urn:x|Qzmarker", "Qzmarker@example.org", "name.Qzmarker"];

/** No text here names a host, so nothing that stores an address can be sent anywhere by it. */
const texts = [
  ...markers,
  ...["", " ", "\0", "Qzmarker\0", "\ud800", "Qzmarker\udc00", "\r\nQzmarker: 1", "\u202e", "\ufeff", "\uffff", "😀"],
  ...["__proto__", "constructor", "toString", "$typeName", "null", "true", "*", ".", "..", "|", "a|", ",", "/"],
  ...["?", "??", "\\?", "$1", "$&", "'", '"', "\\", "\\u0000", "%", "%00", "%ff", "{", "{a,b}", "{}", "[]", "NULL"],
  ...["0", "-1", "1.5", "1e400", "2147483648", "99999999999999999999", '"1"', '"99999999999999999999"'],
  ...["00000000-0000-0000-0000-000000000000", "FFFFFFFF-FFFF-FFFF-FFFF-FFFFFFFFFFFF"],
  ...["name", "extension", "extension.farmer", "address.city", "identifier", "individual", "full", "expire_time"],
  ...[64, 256, 257, 3000, 10_001].map((length) => "x".repeat(length)),
  // The first grows eighteenfold when normalised, and the second does not compress in an index.
  "\ufdfa".repeat(256),
  String.fromCodePoint(...Array.from({ length: 256 }, (_, i) => 0x4e00 + ((i * 7919) % 20_000))),
];

export const dates = [
  ...["0000-01-01", "0001-01-01", "0099-12-31", "1969-12-31", "2023-02-29", "2024-02-29", "9999-12-31", "10000-01-01"],
  ...["0000-01-01T00:00:00+23:59", "0001-01-01T00:00:00Z", "2016-12-31T23:59:60Z", "2026-03-15T24:00:00Z"],
  ...["9999-12-31T23:59:59.999999999Z", "9999-12-31T23:59:59-23:59"],
];

export const oddText = fc.oneof(
  { weight: 6, arbitrary: fc.constantFrom(...texts) },
  { weight: 2, arbitrary: fc.constantFrom(...markers) },
  fc.constantFrom(...dates),
  fc.string({ unit: "binary", maxLength: 12 }),
);

export const nested = (depth, wrap = (inner) => ({ a: inner })) => (depth ? wrap(nested(depth - 1, wrap)) : "Qzmarker");

const oddJson = fc.oneof(
  fc.constantFrom(null, true, false, 0, -1, 0.5, 2 ** 31, 2 ** 53, -1e308, 1e308, 5e-324, [], {}, [null], [[]], [{}]),
  fc.constantFrom(...[8, 14, 30, 40].flatMap((depth) => [nested(depth), nested(depth, (inner) => [inner])])),
  // A computed key is an own property, even when it is `__proto__`.
  fc.tuple(oddText, oddText).map(([key, value]) => ({ [key]: value })),
  oddText.map((text) => [text]),
);

const number = fc.noBias(fc.nat());

/** One change to a request, as choices that fit a request of any shape. */
const edit = fc.record({ where: number, how: number, which: number, text: oddText, json: oddJson });

/** The cases for one RPC or route. Most have one edit, so that the rest of the request gets it past validation. */
export function casesFor(name, count = requestRuns) {
  const edits = fc.constantFrom(1, 1, 1, 2, 3).chain((n) => fc.array(edit, { minLength: n, maxLength: n }));
  const own = [...name].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) | 0, seed);
  return fc.sample(fc.record({ who: number, way: number, edits }), { seed: own, numRuns: count, unbiased: true });
}

export const pick = (items, choice) => items[choice % items.length];

/** Odd text instead of the old or joined to it, a part of the old, or the real id of something else. */
export function editText(old, { how, which, text }, ids, name = "") {
  if (/date|time|expir|effective/i.test(name) && how % 3) return pick(dates, which);
  const cut = which % (old.length + 1);
  const others = [old + text, old.slice(0, cut), old.slice(0, cut) + text + old.slice(cut), old.toUpperCase()];
  return pick([text, text, text, text, pick(ids, which), ...others], how >> 2);
}

function slotsOf(parent) {
  if (typeof parent !== "object" || parent === null) return [];
  return Object.keys(parent).flatMap((key) => [[parent, key], ...slotsOf(parent[key])]);
}

/** A copy of a JSON value, with one part changed, dropped, added or repeated. */
export function editJson(value, edit, ids) {
  const root = { value: structuredClone(value) };
  const [parent, key] = pick(slotsOf(root), edit.where);
  const [old, json, kind] = [parent[key], structuredClone(edit.json), (edit.how >> 8) % 8];
  if (kind === 0) delete parent[key];
  else if (kind === 1) parent[key] = json;
  else if (typeof old === "string") parent[key] = editText(old, edit, ids, key);
  else if (Array.isArray(old)) parent[key] = Array(pick([0, 2, 101], edit.which)).fill(old[0]);
  else if (typeof old === "object") parent[key] = { ...old, [edit.text]: json };
  else parent[key] = pick([json, edit.text, 2 ** 31 - 1, -1, !old], edit.which);
  return root.value;
}

/** A webhook is the one thing that the server calls. Whatever became of its address, it leads only to the server. */
export function keepWebhooksHome(server, request) {
  const home = `${server.httpUrl}/healthz`;
  for (const [parent, key] of slotsOf(request)) {
    if (/url$/i.test(key) && parent[key] && parent[key] !== home)
      parent[key] = `${home}?${JSON.stringify(parent[key])}`;
  }
  return request;
}
