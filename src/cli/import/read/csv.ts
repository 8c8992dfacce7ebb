import { pipeline } from "node:stream";
import { CsvError, type Options, parse } from "csv-parse";
import { parse as parseText } from "csv-parse/sync";
import { SetupError } from "../../../common/errors.ts";
import { findHeader, type Headings, headerRows, noHeader, titleNotes } from "./headings.ts";
import type { Row, Table } from "./table.ts";

const delimiters = [",", ";", "\t", "|"];
const lenient: Options = {
  record_delimiter: "\n",
  relax_column_count: true,
  relax_quotes: true,
  trim: true,
  max_record_size: 1024 * 1024,
};

const count = (text: string, part: string): number => (text.includes(part) ? text.split(part).length - 1 : 0);
const linesIn = (cells: string[]): number => cells.reduce((sum, cell) => sum + count(cell, "\n"), 1);

/** Line by line, so that a stray quote in a title, or under the wrong delimiter, spoils nothing else. */
function topRows(head: string, delimiter: string): Row[] {
  const lines = head.split("\n");
  const rows: Row[] = [];
  for (let i = 0; i < lines.length && rows.length < 2 * headerRows; i++) {
    if (lines[i]?.trim() === "") continue;
    // A heading may be wrapped within its cell.
    for (let span = 1; span <= 20; span++) {
      try {
        const [cells = []] = parseText(lines.slice(i, i + span).join("\n"), { ...lenient, delimiter });
        rows.push({ line: i + 1, cells });
        break;
      } catch (error) {
        if ((error as CsvError).code !== "CSV_QUOTE_NOT_CLOSED") break;
      }
    }
  }
  return rows;
}

async function* fromLine(text: AsyncIterable<string>, line: number): AsyncGenerator<string> {
  let skip = line - 1;
  for await (let piece of text) {
    for (; skip > 0 && piece.includes("\n"); skip--) piece = piece.slice(piece.indexOf("\n") + 1);
    if (skip === 0) yield piece;
  }
}

export function csvTable(file: string, head: string, text: () => AsyncIterable<string>, known: Headings): Table {
  const declared = /^"?sep=(.)"?[,;\t ]*\n/i.exec(head)?.[1];
  const [best] = (declared ? [declared] : delimiters)
    .flatMap((delimiter) => {
      const header = findHeader(topRows(head, delimiter).slice(declared ? 1 : 0), known);
      return header ? [{ delimiter, header }] : [];
    })
    .sort((a, b) => b.header.score - a.header.score);
  if (!best) throw noHeader(file, known);
  const { delimiter, header } = best;

  // Two stray quotes make one cell of all that lies between them. An address may have as many commas as a narrow row.
  const width = header.headings.length;
  const isProse = header.headings.map((heading) => known.multiline.includes(known.findColumn(heading) ?? ""));
  const holdsRows = (cell: string, i: number): boolean =>
    cell.includes("\n") && (width > 3 || !isProse[i]) && count(cell, delimiter) >= width - 1;

  async function* rows(): AsyncGenerator<Row> {
    let next = header.line;
    const onRecord = (cells: string[]): Row | null => {
      const line = next;
      next += linesIn(cells);
      if (line === header.line) return null;
      if (!cells.some(holdsRows)) return { line, cells };
      return { line, cells, problem: `a quote is left open, and takes in the lines through ${next - 1}` };
    };
    const parser = parse({ ...lenient, delimiter, on_record: onRecord as unknown as Options["on_record"] });
    try {
      // Reading from the parser throws whatever the pipeline meets.
      yield* pipeline(fromLine(text(), header.line), parser, () => {});
    } catch (error) {
      if (!(error instanceof CsvError)) throw error;
      // The parser's own message quotes the data.
      throw new SetupError(`${file}, line ${next}: a quote is left open or out of place, or the row is over 1 MiB`);
    }
  }
  return { headings: header.headings, notes: titleNotes(header), rows };
}
