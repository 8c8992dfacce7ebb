import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { crc32, deflateRawSync } from "node:zlib";
import { utils, write } from "@e965/xlsx";
import { consents } from "../../../src/cli/import/read/consents.ts";
import { individuals } from "../../../src/cli/import/read/individuals.ts";
import { readSource } from "../../../src/cli/import/read/read.ts";
import { readWhole } from "../../../src/cli/import/read/workbook/whole.ts";
import { scratchDir } from "../../support/cli.ts";

function saved(content) {
  const file = join(scratchDir(), "file");
  writeFileSync(file, content);
  return file;
}

async function read(content, settings = {}, kind = individuals) {
  const source = await readSource(saved(content), kind, { idSystem: "s", ...settings });
  const rows = await Array.fromAsync(source.rows());
  return {
    texts: rows.map(({ row }) => source.toTexts(row)),
    bad: rows.flatMap(({ row, problems }) => problems.map(({ column, cause }) => `${row.line} ${column}: ${cause}`)),
  };
}

/** A zip archive. `sizes` are what some of its parts claim to unpack to. */
function zip(parts, sizes = {}) {
  const numbers = (width, ...values) =>
    Buffer.from(values.flatMap((value) => Array.from({ length: width }, (_, i) => (value >>> (8 * i)) & 255)));
  let [files, directory] = [Buffer.alloc(0), Buffer.alloc(0)];
  for (const [path, content] of Object.entries(parts)) {
    const [name, bytes] = [Buffer.from(path), Buffer.from(content)];
    const packed = deflateRawSync(bytes);
    const lengths = numbers(4, crc32(bytes), packed.length, sizes[path] ?? bytes.length);
    const header = [numbers(2, 20, 0, 8, 0, 33), lengths, numbers(2, name.length, 0)];
    const place = [numbers(2, 0, 0, 0, 0, 0), numbers(4, files.length)];
    directory = Buffer.concat([directory, numbers(2, 0x4b50, 0x0201, 20), ...header, ...place, name]);
    files = Buffer.concat([files, numbers(4, 0x04034b50), ...header, name, packed]);
  }
  const count = Object.keys(parts).length;
  const end = [
    numbers(2, 0x4b50, 0x0605, 0, 0, count, count),
    numbers(4, directory.length, files.length),
    numbers(2, 0),
  ];
  return Buffer.concat([files, directory, ...end]);
}

const [sheet, strings, styles] = ["xl/worksheets/sheet1.xml", "xl/sharedStrings.xml", "xl/styles.xml"];
const inline = (at, text) => `<c r="${at}" t="inlineStr"><is><t>${text}</t></is></c>`;
const [header, first, second] = [
  `<row r="1">${inline("A1", "id")}${inline("B1", "given")}${inline("C1", "dob")}</row>`,
  '<row r="2"><c r="A2" s="1"><v>7</v></c><c r="B2" t="s"><v>1</v></c><c r="C2" s="2"><v>31121</v></c></row>',
  '<row r="3"><c r="A3" t="str"><f>D3</f><v>B&amp;1</v></c><c r="B3" t="s"><v>2</v></c><c r="C3" s="2"/></row>',
];
const contentType = (path, type) =>
  `<Override PartName="/${path}" ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.${type}+xml"/>`;
const plain = {
  "[Content_Types].xml": `<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types">${contentType("xl/workbook.xml", "sheet.main")}${contentType(strings, "sharedStrings")}${contentType(styles, "styles")}</Types>`,
  "xl/workbook.xml":
    '<workbook xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheets><sheet name="People" r:id="a"/><sheet name="Old" state="hidden" r:id="b"/></sheets></workbook>',
  "xl/_rels/workbook.xml.rels":
    '<Relationships><Relationship Id="a" Target="worksheets/sheet1.xml"/><Relationship Id="b" Target="worksheets/sheet2.xml"/></Relationships>',
  [styles]:
    '<styleSheet><numFmts><numFmt numFmtId="164" formatCode="000"/></numFmts><cellStyleXfs><xf numFmtId="9"/></cellStyleXfs><cellXfs><xf numFmtId="0"/><xf numFmtId="164"/><xf numFmtId="14"/></cellXfs><dxfs><dxf><numFmt numFmtId="164" formatCode="0%"/></dxf></dxfs></styleSheet>',
  [strings]: "<sst><si/><si><t>Zoë</t></si><si><t>山田</t></si></sst>",
  [sheet]: `<worksheet><sheetData>${header}${first}${second}</sheetData></worksheet>`,
  "xl/worksheets/sheet2.xml": `<worksheet><sheetData>${header}<row>${inline("A2", "old")}</row></sheetData></worksheet>`,
};
const people = [
  ["007", "Zoë", "1985-03-15"],
  ["B&1", "山田", ""],
];
const changed = (change) => zip(Object.fromEntries(Object.entries(plain).map(([path, xml]) => change(path, xml))));
const replaced = (from, to) => changed((path, xml) => [path.replaceAll(from, to), xml.replaceAll(from, to)]);

function written(rows, bookType = "xlsx", date1904 = false) {
  const book = utils.book_new(utils.aoa_to_sheet(rows), "People");
  return write({ ...book, Workbook: { WBProps: { date1904 } } }, { type: "buffer", bookType });
}

describe("a workbook as programs write it", () => {
  test.each(
    Object.entries({
      plain: zip(plain),
      "parts in another order": zip(Object.fromEntries(Object.entries(plain).reverse())),
      "parts with other names": replaced(/(?<=workbook|Strings|styles|sheet1)\.xml/g, "-x.xml"),
      "paths in capitals, with backslashes": changed((path, xml) => [path.toUpperCase().replaceAll("/", "\\"), xml]),
      "absolute targets": replaced('Target="', 'Target="/xl/'),
      "text after the archive": Buffer.concat([zip(plain), Buffer.from("\n</html>")]),
      "namespace prefixes": replaced(/<(\/?)(?=[a-z])/g, "<$1x:"),
      indented: replaced("><", ">\r\n  <"),
      "UTF-16": changed((path, xml) => [path, Buffer.from(`\ufeff${xml}`, "utf16le")]),
      "no cell references": replaced(/ r="\w+"/g, ""),
      "rows out of order": replaced(first + second, second + first),
      "a bare ampersand": replaced("&amp;", "&"),
      "rich text": replaced("<t>Zoë</t>", "<r><t>Z</t></r><r><rPr><b/></rPr><t><![CDATA[o]]>_x00EB_</t></r>"),
      "a guide to pronunciation": replaced("<t>山田</t>", "<t>山田</t><rPh><t>ヤマダ</t></rPh>"),
      "a strict date": replaced('s="2"><v>31121', 's="2" t="d"><v>1985-03-15T00:00:00'),
      "an empty cell far to the right": replaced('<c r="C3" s="2"/>', '<c r="XFD3" s="2"/>'),
    }),
  )("%s", async (_, content) => {
    expect(await read(content)).toEqual({ texts: people, bad: [] });
  });

  test.each(["xlsm", "xlsb", "biff8", "biff5", "ods"])("as %s", async (bookType) => {
    const dated = (id, z) => [id, { t: "n", v: 31121, z }];
    const result = await read(written([["id", "dob"], dated("a", "m/d/yy"), dated("b", "mm/yyyy")], bookType));
    expect(result.texts[0]).toEqual(["a", "1985-03-15"]);
    expect(result.bad).toEqual([expect.stringContaining("3 birth_date: is not a whole date")]);
  });

  test("a hidden sheet is read when it is named", async () => {
    expect((await read(zip(plain), { sheet: "Old" })).texts).toEqual([["old", "", ""]]);
  });

  test("a merge counts downwards as far as it reaches, and not across", async () => {
    const merged = (ref) => replaced("</sheetData>", `</sheetData><mergeCells><mergeCell ref="${ref}"/></mergeCells>`);
    expect((await read(merged("C2:C3"))).texts[1]).toEqual(["B&1", "山田", "1985-03-15"]);
    expect((await read(merged("C2:C2"))).texts).toEqual(people);
    expect((await read(merged("C2:D3"))).texts).toEqual(people);
  });

  test("a number keeps the digits that its format has no place for", async () => {
    const result = await read(written([["id"], [{ t: "n", v: 254712345678, z: "000-00-0000" }]]));
    expect(result.texts).toEqual([["254712-34-5678"]]);
  });
});

describe("a date cell", () => {
  const born = (formats, date1904 = false) => {
    const rows = formats.map((z, i) => [`p${i}`, { t: "n", v: date1904 ? 29645 : 31107, z }]);
    return written([["id", "dob"], ...rows], "xlsx", date1904);
  };

  test.each([false, true])("that shows part of a date is a bad row, with date1904 %s", async (date1904) => {
    const shown = {
      "mmm-yy": "Mar-85",
      "d-mmm": "1-Mar",
      yyyy: "1985",
      "dddd, mmmm yyyy": "Friday, March 1985",
      'yyyy-mm-"01"': "1985-03-01",
      "dd/yyyy hh:mm": "01/1985 00:00",
      "h:mm": "0:00",
      '[$-804]yyyy"年"m"月";@': "1985年3月",
    };
    const { texts, bad } = await read(born(Object.keys(shown), date1904));
    expect(texts.map(([, text]) => text)).toEqual(Object.values(shown));
    expect(bad).toEqual(texts.map((_, i) => expect.stringContaining(`${i + 2} birth_date: is not a whole date`)));
  });

  test("that shows a whole date is read in any format", async () => {
    const formats = ["d-mmm-yy", "DD.MM.YYYY", "[$-F800]dddd, mmmm dd, yyyy", "yyyy-mm-ddThh:mm:ss", "[$-411]ge.m.d"];
    expect(await read(born(formats))).toEqual({ texts: formats.map((_, i) => [`p${i}`, "1985-03-01"]), bad: [] });
  });

  test("in a built-in format is whole only if it is so in every language", async () => {
    const withFormat = (id) => read(replaced('numFmtId="14"', `numFmtId="${id}"`));
    expect(await withFormat(31)).toEqual({ texts: people, bad: [] });
    for (const id of [17, 57])
      expect((await withFormat(id)).bad).toEqual([expect.stringContaining("not a whole date")]);
  });

  test("that shows part of a date is refused in each column of a consent", async () => {
    const columns = ["date", "start_date", "end_date"];
    const dates = (partial) => columns.map((each) => ({ t: "n", v: 45717, z: each === partial ? "mmm-yy" : "m/d/yy" }));
    const rows = [["id", "organization", ...columns], ...columns.map((column) => ["a", "o", ...dates(column)])];
    expect((await read(written(rows), {}, consents)).bad).toEqual(
      columns.map((column, i) => expect.stringContaining(`${i + 2} ${column}: is not a whole date`)),
    );
  });
});

describe("a workbook that is refused", () => {
  const ods = (rows) => ({
    mimetype: "application/vnd.oasis.opendocument.spreadsheet",
    "META-INF/manifest.xml": "<manifest:manifest/>",
    "styles.xml": "<office:document-styles/>",
    "content.xml": `<office:document-content><office:body><office:spreadsheet><table:table table:name="People">${rows}</table:table></office:spreadsheet></office:body></office:document-content>`,
  });
  const odsRow = (text, rows = 1, columns = 1) =>
    `<table:table-row table:number-rows-repeated="${rows}"><table:table-cell table:number-columns-repeated="${columns}" office:value-type="string"><text:p>${text}</text:p></table:table-cell></table:table-row>`;
  const oneRow = ods(odsRow("id") + odsRow("a"));
  const wide = Array.from({ length: 31_000 }, (_, i) => `<row><c r="XFD${i + 4}"><v>1</v></c></row>`).join("");

  test.each([
    ["a sheet that is cut short", replaced(`${second}</sheetData></worksheet>`, ""), "damaged"],
    ["a string that is missing", replaced("<si/>", ""), "damaged"],
    ["a column past the last", replaced('r="C3"', 'r="ZZZZZZ3"'), "damaged"],
    ["elements without end", replaced("<si/>", `${"<a>".repeat(200)}${"</a>".repeat(200)}<si/>`), "damaged"],
    ["one part under two names", replaced('Target="worksheets/sheet2', 'Target="worksheets/sheet1'), "damaged"],
    ["a part that is larger than it says", zip(plain, { [sheet]: 100 }), "damaged"],
    ["the same in ODS", zip(oneRow, { "content.xml": 100 }), "damaged"],
    ["an archive of something else", zip({ "a.txt": "a" }), "is something else"],
    ["a zip bomb", zip(plain, { [strings]: 2 ** 30 }), "unpacks to more than 100 times its size"],
    ["a few cells far apart", replaced(second, second + wide), "more than 500 million cells"],
  ])("%s", async (_, content, cause) => {
    await expect(read(content)).rejects.toThrow(cause);
  });

  test("ODS that repeats a cell a billion times, in memory that is enough for a sound one", async () => {
    expect(await readWhole(saved(zip(oneRow)), 32)).toMatchObject([{ name: "People" }]);
    await expect(readWhole(saved(zip(ods(odsRow("id", 1e6, 1e3)))), 32)).rejects.toThrow("needs more than 32 MiB");
  });
});
