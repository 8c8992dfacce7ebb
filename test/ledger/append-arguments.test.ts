import * as fc from "fast-check";
import { encodeArguments } from "../../src/ledger/append-arguments.ts";

const formColumns = 9;
const lines = (entries) => encodeArguments(entries).map((column) => column.split("\n"));

/** What the database is told of each entry, but for its salt. */
function entriesOf(entries) {
  const columns = lines(entries);
  return columns[formColumns].map((form, i) => [
    ...columns.slice(0, formColumns).map((column) => column[form - 1]),
    ...columns.slice(formColumns + 1, -1).map((column) => column[i]),
  ]);
}

const plain = () => ({ columns: { kind: "ENTRY_KIND_DECISION" }, body: { call: "CheckAccess" } });
const edits = [
  ...["catalogVersion", "tokenId", "shownTokenId", "subjectVersion", "from", "until"].map((key) => (entry) => {
    entry[key] = 7;
  }),
  ...["kind", "clientId", "subjectId", "consentIds", "decision", "eventType"].map((key) => (entry) => {
    entry.columns[key] = key === "consentIds" ? ["other"] : "other";
  }),
  ...["call", "reason", "purpose"].map((key) => (entry) => {
    entry.body[key] = "other";
  }),
];

test("an entry is sent as it would be alone, whatever forms its batch shares", () => {
  const entry = fc.subarray(edits, { maxLength: 2 }).map((chosen) => {
    const edited = plain();
    for (const edit of chosen) edit(edited);
    return edited;
  });
  const property = fc.property(fc.array(entry, { minLength: 1, maxLength: 60, size: "max" }), (entries) => {
    expect(entriesOf(entries)).toEqual(entries.flatMap((one) => entriesOf([one])));
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test("entries that are alike share a form, but never a salt", () => {
  const columns = lines(
    ["a", "b", "c"].map((subjectId) => ({ ...plain(), columns: { ...plain().columns, subjectId } })),
  );
  expect(columns[formColumns]).toEqual(["1", "1", "1"]);
  expect(new Set(columns.at(-1)).size).toBe(3);
});
