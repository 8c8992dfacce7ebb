// A report as plain data. Every string is text: the renderers escape it, and none can be markup or a formula.

export const reportLanguages = ["en", "fr", "es"] as const;
export type ReportLanguage = (typeof reportLanguages)[number];

/** A number is aligned and grouped in HTML, and left bare in CSV. */
export type Cell = string | number | bigint;

export interface Table {
  type: "table";
  /** Without them, the first cell of each row is that row's heading. */
  columns?: string[];
  rows: Cell[][];
  /** Further rows, in batches, for a table that is too long for memory. They can be read once. */
  moreRows?: AsyncIterable<Cell[][]>;
}

/** Stacked bars, with one bar for each label. CSV has its values as a table. */
export interface Chart {
  type: "chart";
  title: string;
  labels: string[];
  /** At most four, from the bottom of a bar up. Each has a value for each label. */
  series: { name: string; values: number[] }[];
}

export type Block =
  | { type: "heading"; text: string; level?: 2 | 3 }
  | { type: "paragraph"; text: string; tone?: "note" | "warning" }
  | { type: "list"; items: string[] }
  | Table
  | Chart;

export interface ReportDocument {
  language: ReportLanguage;
  title: string;
  blocks: Block[];
}

/** A renderer's whole output, for a document that fits in memory. */
export async function joinParts(parts: AsyncIterable<string>): Promise<string> {
  let text = "";
  for await (const part of parts) text += part;
  return text;
}
