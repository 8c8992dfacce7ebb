import { SetupError } from "../../../common/errors.ts";
import { type Cell, type Table, tidy } from "./table.ts";

const longestLine = 1024 * 1024;
const mostKeys = 1000;

async function* readLines(file: string, text: AsyncIterable<string>): AsyncGenerator<[line: number, text: string]> {
  let [line, rest] = [0, ""];
  for await (const piece of text) {
    const lines = (rest + piece).split("\n");
    rest = lines.pop() as string;
    for (const each of lines) {
      line++;
      if (each.trim()) yield [line, each.trim()];
    }
    if (rest.length > longestLine) throw new SetupError(`${file}, line ${line + 1}: the line is over 1 MiB`);
  }
  if (rest.trim()) yield [line + 1, rest.trim()];
}

const isObject = (value: unknown): value is object =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** A number is taken as it is written, since a long one would lose digits. */
function keepDigits(_key: string, value: unknown, context?: { source?: string }): unknown {
  return typeof value === "number" ? context?.source : value;
}

function toCell(value: unknown): Cell {
  if (Array.isArray(value) && value.every((item) => typeof item === "string")) return value.join(", ");
  if (typeof value !== "object" || value === null) return String(value ?? "");
  return { text: JSON.stringify(value), problem: "must be text, a number or a list of texts" };
}

/** `{"name": {"given": ...}}` has the key `name.given`. */
function parseLine(text: string): [key: string, cell: Cell][] | undefined {
  try {
    const parsed: unknown = JSON.parse(text, /[:,[]\s*-?\d/.test(text) ? keepDigits : undefined);
    if (!isObject(parsed)) return undefined;
    return Object.entries(parsed).flatMap(([key, value]): [string, Cell][] =>
      isObject(value)
        ? Object.entries(value).map(([inner, part]) => [`${key}.${inner}`, toCell(part)])
        : [[key, toCell(value)]],
    );
  } catch {
    return undefined;
  }
}

/** The headings are the keys of all the lines. */
export async function jsonLinesTable(file: string, text: () => AsyncIterable<string>): Promise<Table> {
  const places = new Map<string, number>();
  for await (const [line, json] of readLines(file, text())) {
    for (const [key] of parseLine(json) ?? []) if (!places.has(key)) places.set(key, places.size);
    if (places.size > mostKeys)
      throw new SetupError(`${file}, line ${line}: there are over ${mostKeys} different keys`);
  }
  if (places.size === 0) throw new SetupError(`${file} is not JSON Lines, which has one whole object on each line`);
  return {
    headings: [...places.keys()].map(tidy),
    notes: [],
    async *rows() {
      for await (const [line, json] of readLines(file, text())) {
        const cells = new Array<Cell>(places.size).fill("");
        const found = parseLine(json);
        for (const [key, cell] of found ?? []) cells[places.get(key) ?? cells.length] = cell;
        yield found ? { line, cells } : { line, cells: [...cells, json], problem: "is not a JSON object" };
      }
    },
  };
}
