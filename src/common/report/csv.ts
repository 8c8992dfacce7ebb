import { byteOrderMark, csvLines } from "../csv.ts";
import type { Block, Cell, ReportDocument } from "./document.ts";

function toRows(block: Block): Cell[][] {
  switch (block.type) {
    case "heading":
    case "paragraph":
      return [[block.text]];
    case "list":
      return block.items.map((item) => [item]);
    case "table":
      return block.columns ? [block.columns, ...block.rows] : block.rows;
    case "chart":
      return [
        [block.title, ...block.series.map(({ name }) => name)],
        ...block.labels.map((label, i) => [label, ...block.series.map(({ values }) => values[i] ?? 0)]),
      ];
  }
}

function formatCsvRows(rows: Cell[][]): string {
  return csvLines(rows.map((cells) => cells.map(String)));
}

/**
 * One sheet, with an empty line between blocks. A heading stands directly above what it heads. A lone block has no
 * title, so that a table can go straight into another program.
 */
export async function* formatCsv({ title, blocks }: ReportDocument): AsyncGenerator<string> {
  const isAlone = blocks.length === 1;
  yield byteOrderMark + (isAlone ? "" : formatCsvRows([[title]]));
  for (const [i, block] of blocks.entries()) {
    yield (isAlone || blocks[i - 1]?.type === "heading" ? "" : "\r\n") + formatCsvRows(toRows(block));
    if (block.type === "table") for await (const rows of block.moreRows ?? []) yield formatCsvRows(rows);
  }
}
