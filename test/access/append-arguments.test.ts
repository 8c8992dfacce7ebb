import * as fc from "fast-check";
import { argumentsOf } from "../../src/ledger/append-arguments.ts";

const formColumns = 9;
const lines = (drafts) => argumentsOf(drafts).map((column) => column.split("\n"));

/** What the database is told of each entry, but for its salt. */
function entriesOf(drafts) {
  const columns = lines(drafts);
  return columns[formColumns].map((form, i) => [
    ...columns.slice(0, formColumns).map((column) => column[form - 1]),
    ...columns.slice(formColumns + 1, -1).map((column) => column[i]),
  ]);
}

const plain = () => ({ columns: { kind: "ENTRY_KIND_DECISION" }, body: { call: "CheckAccess" } });
const edits = [
  ...["catalogVersion", "tokenId", "shownTokenId", "subjectVersion", "from", "until"].map((key) => (draft) => {
    draft[key] = 7;
  }),
  ...["kind", "clientId", "subjectId", "consentIds", "decision", "eventType"].map((key) => (draft) => {
    draft.columns[key] = key === "consentIds" ? ["other"] : "other";
  }),
  ...["call", "reason", "purpose"].map((key) => (draft) => {
    draft.body[key] = "other";
  }),
];

test("an entry is sent as it would be alone, whatever forms its batch shares", () => {
  const draft = fc.subarray(edits, { maxLength: 2 }).map((chosen) => {
    const edited = plain();
    for (const edit of chosen) edit(edited);
    return edited;
  });
  const property = fc.property(fc.array(draft, { minLength: 1, maxLength: 60, size: "max" }), (drafts) => {
    expect(entriesOf(drafts)).toEqual(drafts.flatMap((one) => entriesOf([one])));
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
