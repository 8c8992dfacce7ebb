import { parse } from "csv-parse/sync";
import { formatCsv } from "../../src/common/report/csv.ts";
import { joinParts } from "../../src/common/report/document.ts";
import { formatHtml } from "../../src/common/report/html.ts";

/** A document with this text in every place that takes one. */
function documentOf(text, language = "en") {
  async function* moreRows() {
    yield [[text, 3]];
  }
  const blocks = [
    { type: "heading", text },
    { type: "paragraph", text },
    { type: "list", items: [text] },
    { type: "table", rows: [[text, text]] },
    { type: "table", columns: [text, "count"], rows: [[text, 1234567n]], moreRows: moreRows() },
    { type: "chart", title: text, labels: [text, "b"], series: [{ name: text, values: [1, 1_000_000] }] },
  ];
  return { language, title: text, blocks };
}

test("no text becomes markup", async () => {
  const html = await joinParts(formatHtml(documentOf(`"'><img src=x>&amp;`)));
  const plain = await joinParts(formatHtml(documentOf("TEXT")));
  expect(html).toBe(plain.replaceAll("TEXT", "&#34;&#39;&#62;&#60;img src=x&#62;&#38;amp;"));
  expect(plain).toContain('<tr><td>TEXT</td><td class="number">3</td></tr>\n</tbody>');
});

test("HTML has the document's language, and shows the smallest bar", async () => {
  const html = await joinParts(formatHtml(documentOf("a", "es")));
  expect(html).toContain('<html lang="es">');
  expect(html).toContain(">1.234.567<");
  expect([...html.matchAll(/<rect [^>]*height="(\d+)"/g)].map(([, height]) => height)).toEqual(["2", "150"]);
});

test("no text becomes a formula, and numbers stay bare", async () => {
  const csv = await joinParts(formatCsv(documentOf('=SUM(1,"2")\nx')));
  const safe = `'=SUM(1,"2")\nx`;
  expect(parse(csv, { bom: true, relax_column_count: true, skip_empty_lines: true })).toEqual([
    ...Array(4).fill([safe]),
    [safe, safe],
    [safe, "count"],
    [safe, "1234567"],
    [safe, "3"],
    [safe, safe],
    [safe, "1"],
    ["b", "1000000"],
  ]);
});
