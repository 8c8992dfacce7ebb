import { toChartElement } from "./chart.ts";
import type { Block, Cell, ReportDocument, Table } from "./document.ts";
import { type Element, element, escapeHtml, formatElement } from "./element.ts";

// The series differ in lightness too, for a printer without colour.
const style = `
@page{margin:18mm}
body{font:11pt/1.45 system-ui,sans-serif;color:#111;background:#fff;max-width:52rem;margin:2rem auto;padding:0 1rem}
h1{font-size:1.7em}h2{font-size:1.25em;margin:1.6em 0 .4em}h3{font-size:1.05em;margin:1.2em 0 .3em}
h1,h2,h3{break-after:avoid}tr,figure,li{break-inside:avoid}
p,li,td,th{white-space:pre-line;overflow-wrap:break-word}
table{border-collapse:collapse;width:100%;margin:.6em 0}
th,td{text-align:start;vertical-align:top;padding:.25em .8em .25em 0;border-bottom:1px solid #ccc}
thead th{border-color:#111}tbody th{width:40%}
thead .number,thead+tbody .number{text-align:end;font-variant-numeric:tabular-nums}
.note{color:#555}.warning{border-inline-start:4px solid #b45309;padding-inline-start:.7em}
figure{margin:1em 0}figcaption{font-weight:600}line{stroke:#ccc}text{fill:#555;font-size:9pt}rect{fill:var(--series)}
.legend{display:flex;flex-wrap:wrap;gap:0 1.5em;list-style:none;margin:0;padding:0}
.legend li::before{content:"";display:inline-block;margin-inline-end:.4em;border:.38em solid var(--series)}
.series-0{--series:#17406d}.series-1{--series:#e08a1e}.series-2{--series:#a9cbe8}.series-3{--series:#6b6b6b}
@media print{body{font-size:10pt;max-width:none;margin:0;padding:0}}`;

type FormatNumber = (value: number | bigint) => string;

const toClass = (cell: Cell | undefined): string | undefined =>
  cell === undefined || typeof cell === "string" ? undefined : "number";

function toRow({ columns }: Table, cells: Cell[], formatNumber: FormatNumber): Element {
  const toCell = (cell: Cell, i: number): Element => {
    const text = [typeof cell === "string" ? cell : formatNumber(cell)];
    return i === 0 && !columns ? element("th", { scope: "row" }, text) : element("td", { class: toClass(cell) }, text);
  };
  return element("tr", {}, cells.map(toCell));
}

function toHead({ columns, rows }: Table): Element[] {
  const cells = columns?.map((name, i) => element("th", { scope: "col", class: toClass(rows[0]?.[i]) }, [name]));
  return cells ? [element("thead", {}, [element("tr", {}, cells)])] : [];
}

/** A block as HTML, without a table's `moreRows`. */
export function toBlockElement(block: Block, formatNumber: FormatNumber): Element {
  switch (block.type) {
    case "heading":
      return element(block.level === 3 ? "h3" : "h2", {}, [block.text]);
    case "paragraph":
      return element("p", { class: block.tone }, [block.text]);
    case "list": {
      const items = block.items.map((item) => element("li", {}, [item]));
      return element("ul", {}, items);
    }
    case "table": {
      const rows = block.rows.map((cells) => toRow(block, cells, formatNumber));
      return element("table", {}, [...toHead(block), element("tbody", {}, rows)]);
    }
    case "chart":
      return toChartElement(block, formatNumber);
  }
}

/** One file that prints well. It has no script and loads nothing. */
export async function* formatHtml({ language, title, blocks }: ReportDocument): AsyncGenerator<string> {
  const { format } = new Intl.NumberFormat(language);
  yield `<!doctype html>
<html lang="${escapeHtml(language)}"><head><meta charset="utf-8">
<meta http-equiv="content-security-policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeHtml(title)}</title><style>${style}</style></head>
<body><main><h1>${escapeHtml(title)}</h1>\n`;
  for (const block of blocks) {
    if (block.type !== "table" || !block.moreRows) {
      yield `${formatElement(toBlockElement(block, format))}\n`;
      continue;
    }
    const formatRows = (rows: Cell[][]): string =>
      rows.map((cells) => `${formatElement(toRow(block, cells, format))}\n`).join("");
    yield `<table>${toHead(block).map(formatElement).join("")}<tbody>\n${formatRows(block.rows)}`;
    for await (const rows of block.moreRows) yield formatRows(rows);
    yield "</tbody></table>\n";
  }
  yield "</main></body></html>\n";
}
