import { posix } from "node:path";
import { builtInFormat, type Epoch, type NumberReader, numberReader } from "./numbers.ts";
import { type Sheet, unreadable } from "./sheet.ts";
import { scanSheet } from "./xlsx-sheet.ts";
import { isStringText, isTrue, readXml, unescapeString } from "./xml.ts";
import type { Zip } from "./zip.ts";

/** Where the parts are that every sheet depends on. */
async function findParts(zip: Zip): Promise<{ book: string; strings: string; styles: string }> {
  const parts = { book: "xl/workbook.xml", strings: "xl/sharedStrings.xml", styles: "xl/styles.xml" };
  await readXml(zip, "[Content_Types].xml", {
    open(_, { PartName: path, ContentType: type = "" }) {
      if (!path) return;
      if (/(?:spreadsheetml|ms-excel)\..*\.main\+xml$/.test(type)) parts.book = path;
      if (type.endsWith("spreadsheetml.sharedStrings+xml")) parts.strings = path;
      if (type.endsWith("spreadsheetml.styles+xml")) parts.styles = path;
    },
  });
  return parts;
}

interface ListedSheet extends Omit<Sheet, "load"> {
  path: string;
}

async function readBook(zip: Zip, book: string): Promise<{ epoch: Epoch; sheets: ListedSheet[] }> {
  const { dir, base } = posix.parse(book);
  const paths = new Map<string | undefined, string | undefined>();
  await readXml(zip, posix.join(dir, "_rels", `${base}.rels`), {
    open(_, { Id: id, Target: target = "" }) {
      const path = [posix.resolve("/", dir, target), target].find((each) => zip.findSize(each) !== undefined);
      paths.set(id, path);
    },
  });
  let epoch: Epoch = 1900;
  const sheets: ListedSheet[] = [];
  await readXml(zip, book, {
    open(name, attributes) {
      if (name === "workbookPr" && isTrue(attributes.date1904)) epoch = 1904;
      if (name !== "sheet") return;
      const id = Object.entries(attributes).find(([key]) => key.endsWith(":id"))?.[1];
      sheets.push({
        name: unescapeString(attributes.name ?? ""),
        isHidden: ["hidden", "veryHidden"].includes(attributes.state ?? ""),
        path: paths.get(id) ?? posix.join(dir, `worksheets/sheet${sheets.length + 1}.xml`),
      });
    },
  });
  // One part under many names would be unpacked for each of them.
  if (new Set(sheets.map(({ path }) => path.toLowerCase())).size < sheets.length) throw unreadable(zip.file);
  return { epoch, sheets };
}

async function readStrings(zip: Zip, path: string): Promise<string[]> {
  const strings: string[] = [];
  let text = "";
  await readXml(zip, path, {
    open() {},
    text(piece, name, parent) {
      if (isStringText(name, parent)) text += piece;
    },
    close(name) {
      if (name !== "si") return;
      strings.push(unescapeString(text));
      text = "";
    },
  });
  return strings;
}

/** How a number is read in each style. */
async function readStyles(zip: Zip, path: string, epoch: Epoch): Promise<(style: number) => NumberReader> {
  const patterns = new Map<number, string>();
  const formatIds: number[] = [];
  await readXml(zip, path, {
    open(_, { numFmtId = "0", formatCode = "General" }, parent) {
      if (parent === "numFmts") patterns.set(Number(numFmtId), unescapeString(formatCode));
      if (parent === "cellXfs") formatIds.push(Number(numFmtId));
    },
  });
  const readers: NumberReader[] = [];
  return (style) => {
    const id = formatIds[style] ?? 0;
    readers[id] ??= numberReader(patterns.get(id) ?? builtInFormat(id), epoch);
    return readers[id];
  };
}

/** The sheets of an XLSX workbook, or undefined if the archive is something else. Only its strings are kept in memory. */
export async function openXlsx(zip: Zip): Promise<Sheet[] | undefined> {
  const parts = await findParts(zip);
  if (zip.findSize(parts.book) === undefined) return undefined;
  const { epoch, sheets } = await readBook(zip, parts.book);
  const book = {
    epoch,
    strings: await readStrings(zip, parts.strings),
    numberIn: await readStyles(zip, parts.styles, epoch),
  };
  return sheets.map(({ path, ...sheet }) => ({ ...sheet, load: () => scanSheet(zip, path, book) }));
}
