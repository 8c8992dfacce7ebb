import type { Cells } from "./cells.ts";
import { fold } from "./table.ts";

/** What the server's catalogue holds. */
export interface CatalogNames {
  purposes: Set<string>;
  organizationTypes: Set<string>;
  hasField(resourceType: string, path: string): boolean;
}

export interface Naming {
  toId(text: string): string;
  /** Undefined if the catalogue could not be read. */
  exists(id: string): boolean | undefined;
  /** Whether the file is a survey tool's, where the name of a choice has no spaces. */
  isExport: boolean;
}

const longestName = 8;
const mostWords = 1000;

/** Up to two ways to read words as a run of names that exist. */
function findReadings(words: string[], { toId, exists }: Naming): string[][] {
  const upTo: string[][][] = [[[]]];
  for (let end = 1; end <= words.length; end++) {
    const readings: string[][] = [];
    for (let start = Math.max(0, end - longestName); start < end; start++) {
      const id = toId(words.slice(start, end).join(" "));
      if (exists(id)) readings.push(...(upTo[start] ?? []).map((ids) => [...ids, id]));
    }
    upTo.push(readings.slice(0, 2));
  }
  return upTo.at(-1) ?? [];
}

/** A cell's ids. A space may part two choices (`research audit`) or the words of one (`Service delivery`). */
export function readIds(cells: Cells, column: string, naming: Naming): string[] {
  return cells.list(column).flatMap((item) => {
    const words = item.split(" ");
    if (words.length === 1 || words.length > mostWords) return naming.toId(item);
    const [reading, other] = findReadings(words, naming);
    if (other)
      cells.reject(column, "can be read as one name or as several; put commas between names, and _ within one");
    const areChoices = /[_.]/.test(item) || (naming.isExport && item === item.toLowerCase());
    return reading ?? (areChoices ? words.map(naming.toId) : naming.toId(item));
  });
}

/** Whether a list names a choice, by its name or by the words of its label. */
export function listsChoice(items: string[], choice: string): boolean {
  const wanted = fold(choice);
  return items.some((item) => {
    const words = item.split(" ", mostWords).map(fold);
    return words.some((_, start) =>
      words.slice(start, start + longestName).some((_, i, run) => run.slice(0, i + 1).join("") === wanted),
    );
  });
}
