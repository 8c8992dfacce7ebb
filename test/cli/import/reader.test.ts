import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { utils, write } from "@e965/xlsx";
import { parse } from "csv-parse/sync";
import * as fc from "fast-check";
import iconv from "iconv-lite";
import { ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import { Gender } from "../../../gen/consentd/v1/individual_pb.ts";
import { consents } from "../../../src/cli/import/read/consents.ts";
import { individuals } from "../../../src/cli/import/read/individuals.ts";
import { readSource } from "../../../src/cli/import/read/read.ts";
import { csvLines, unguarded } from "../../../src/common/csv.ts";
import { checkout, scratchDir } from "../../support/cli.ts";

async function readFile(file, settings = {}, kind = individuals) {
  const source = await readSource(file, kind, { idSystem: "s", ...settings });
  const rows = [];
  for await (const row of source.rows()) rows.push(row);
  return {
    notes: source.notes.join("\n"),
    good: rows.filter(({ problems }) => problems.length === 0).map(({ message }) => message),
    bad: rows.flatMap(({ row, problems }) =>
      problems.map(({ column = "", cause }) => `${row.line} ${column}: ${cause}`),
    ),
  };
}

function read(content, settings = {}, kind = individuals) {
  const file = join(scratchDir(), "file");
  writeFileSync(file, content);
  return readFile(file, settings, kind);
}

function workbook(sheets, { date1904 = false, merges = undefined } = {}) {
  const book = utils.book_new();
  for (const [name, rows] of Object.entries(sheets)) {
    utils.book_append_sheet(book, { ...utils.aoa_to_sheet(rows), "!merges": merges }, name);
  }
  return write({ ...book, Workbook: { WBProps: { date1904 } } }, { type: "buffer" });
}

const idsOf = ({ good }) => good.map(({ identifier }) => identifier[0].value);
const birthsOf = ({ good }) => good.map(({ birthDate }) => birthDate);
const born = (...dates) => `id,dob\n${dates.map((date, i) => `${i},"${date}"`).join("\n")}`;
const starting = (...texts) => texts.map((text) => expect.stringMatching(new RegExp(`^${text}`)));

describe("a file as people save it", () => {
  const clean =
    "id,given,family,birth_date,gender\n007,Zoë,O’Šea,1985-03-15,female\n008,José,de la Cruz,1979-11-02,male\n";
  const person = (value, given, family, birthDate, gender) => ({
    identifier: [{ system: "s", value }],
    name: { given, family, text: "" },
    birthDate,
    gender,
    telecom: [],
    address: [],
  });
  const people = [
    person("007", "Zoë", "O’Šea", "1985-03-15", Gender.FEMALE),
    person("008", "José", "de la Cruz", "1979-11-02", Gender.MALE),
  ];

  test.each(
    Object.entries({
      clean,
      "UTF-8 with a mark": `\ufeff${clean}`,
      "UTF-16 with tabs": iconv.encode(clean.replaceAll(",", "\t"), "utf-16le", { addBOM: true }),
      "UTF-16, big-endian, unmarked": iconv.encode(clean, "utf-16be"),
      "Windows-1252": iconv.encode(clean, "windows-1252"),
      "decomposed accents": clean.normalize("NFD"),
      semicolons: clean.replaceAll(",", ";"),
      "sep=": `sep=^\r\n${clean.replaceAll(",", "^")}`,
      CRLF: clean.replaceAll("\n", "\r\n"),
      CR: clean.replaceAll("\n", "\r"),
      "other headings": clean.replace(/.*/, 'ID No.,"First\nName", SURNAME ,Date of Birth (dd/mm/yyyy),Sex'),
      "a title": `"Example" register; 2026, draft\nName,Example Office\n\n${clean}`,
      "empty rows": clean.replaceAll("\n", "\n\n,,,,\n \n"),
      "a repeated header": clean.replace("008", "id,given,family,birth_date,gender\n008"),
      "a header repeated in other words": clean.replace("008", "ID,First name,Surname,DOB,Sex\n008"),
      "stray spaces": clean.replaceAll(",", "\u00a0 , ").replace("de la", "de\u00a0 la\u200b"),
      "a quoted line break": clean.replace("de la Cruz", '"de la\r\nCruz"'),
      "identifiers kept as text": clean.replace("007", "'007").replace("008", '="008"'),
      "short genders": clean.replace("female", "F").replace("male", "Man"),
      "days first": clean.replace("1985-03-15", "15/03/1985").replace("1979-11-02", "2.11.1979"),
      "months first": clean.replace("1985-03-15", "3/15/1985").replace("1979-11-02", "11/2/1979"),
    }),
  )("%s", async (_, content) => {
    expect(await read(content)).toEqual({ good: people, bad: [], notes: expect.any(String) });
  });

  test.each([
    ["individuals", individuals],
    ["consents", consents],
  ])("the samples of %s agree in every format", async (name, kind) => {
    const sample = (extension) => readFile(join(checkout, `examples/import/${name}.${extension}`), {}, kind);
    const csv = await sample("csv");
    expect([csv.good.length, csv.bad, csv.notes]).toEqual([4, [], ""]);
    expect(await sample("xlsx")).toEqual(csv);
    expect(await sample("jsonl")).toEqual(csv);
  });

  test("a legacy encoding is found however late it shows, and another is not taken for it", async () => {
    const filler = Array.from({ length: 9000 }, (_, i) => `${i},Plain\r\n`).join("");
    const late = await read(iconv.encode(`id,given\r\n${filler}x,Zoë\r\n,Nobody`, "windows-1252"));
    expect(late.good.at(-1).name.given).toBe("Zoë");
    expect(late.notes).toContain("Windows-1252");
    expect(late.bad).toEqual(["9003 id: is empty"]);

    await expect(read(iconv.encode("id,given\n1,翰冰", "gbk"))).rejects.toThrow("--encoding");
    await expect(read(iconv.encode("id,given\n1,アオイ", "shift_jis"))).rejects.toThrow("--encoding");
    const cyrillic = iconv.encode("id,given\n1,Мария", "windows-1251");
    await expect(read(cyrillic)).rejects.toThrow("--encoding");
    expect((await read(cyrillic, { encoding: "windows-1251" })).good[0].name.given).toBe("Мария");
  });
});

describe("dates", () => {
  test("the usual spellings", async () => {
    const spellings = [
      "1985/3/15",
      "19850315",
      "15 March 1985",
      "15-Mar-1985",
      "Friday, March 15th, 1985",
      "15MAR1985",
      "15 de marzo de 1985",
      "1985-03-15 00:00:00",
      "15/03/1985 12:00 AM",
      "1985年3月15日",
    ];
    expect(birthsOf(await read(born(...spellings)))).toEqual(spellings.map(() => "1985-03-15"));
  });

  test("a later row settles the order, and with none it stops", async () => {
    const settled = await read(born("01/02/1990", "02/13/1990"));
    expect(birthsOf(settled)).toEqual(["1990-01-02", "1990-02-13"]);
    expect(settled.notes).toMatch(/month, day, year.*line 3/);
    await expect(read(born("05/05/1990", "01/02/1990", "1990-02-13"))).rejects.toThrow(/line 3.*--date-order dmy/);
    expect(birthsOf(await read(born("01/02/1990"), { dateOrder: "dmy" }))).toEqual(["1990-02-01"]);
    expect(birthsOf(await read(born("05/05/1990")))).toEqual(["1990-05-05"]);
  });

  test("two orders in one file stop it, and under the option the other is rejected", async () => {
    const mixed = born("13/02/1990", "02/13/1990");
    await expect(read(mixed)).rejects.toThrow(/more than one order.*--date-order/);
    expect((await read(mixed, { dateOrder: "dmy" })).bad).toEqual(starting("3 birth_date: is not a date in the order"));
  });

  test("a two-digit year needs its century", async () => {
    const short = born("15/03/85", "1-Feb-19", "01/02/20");
    await expect(read(short)).rejects.toThrow(/line 2.*--years-from/);
    expect(birthsOf(await read(short, { yearsFrom: 1920 }))).toEqual(["1985-03-15", "2019-02-01", "1920-02-01"]);
    await expect(read(born("15/03/24"), { yearsFrom: 1930 })).rejects.toThrow("--date-order ymd");
  });

  test("a birth in another century or calendar is rejected", async () => {
    const result = await read(born("2528-03-15", "1405-06-22", "1899-01-02"));
    expect([birthsOf(result), result.bad]).toEqual([
      ["1899-01-02"],
      starting("2 birth_date: is in", "3 birth_date: is in"),
    ]);
  });

  test("a rejected row keeps a date whose order was never settled", async () => {
    const file = join(scratchDir(), "file");
    writeFileSync(file, "id,dob\n 007 ,01/02/1990,extra");
    const source = await readSource(file, individuals, { idSystem: "s" });
    const [{ row }] = await Array.fromAsync(source.rows());
    expect(source.toTexts(row)).toEqual(["007", "01/02/1990", "extra"]);
  });

  test("a serial in CSV needs its epoch, and a bare year is no serial", async () => {
    expect((await read(born("31121"))).bad[0]).toContain("--date-epoch");
    const result = await read(born("31121", "1985", "1985-02-30"), { dateEpoch: 1900 });
    expect([birthsOf(result), result.bad.length]).toEqual([["1985-03-15"], 2]);
  });
});

describe("workbooks", () => {
  test.each([
    [false, 31121],
    [true, 29659],
  ])("date cells and serials, with date1904 %s", async (date1904, v) => {
    const rows = [["Register"], [], ["id", "dob"], ["a", { t: "n", v, z: "m/d/yy" }], ["b", v]];
    expect(birthsOf(await read(workbook({ People: rows }, { date1904 })))).toEqual(["1985-03-15", "1985-03-15"]);
  });

  test("identifiers are read as they were entered, or rejected", async () => {
    const cells = [
      { t: "n", v: 7, z: "00000" },
      { t: "n", v: 8, z: '"A-"000' },
      { t: "n", v: 123456789012 },
      { t: "n", v: 1234, z: "#,##0.00" },
      { t: "s", v: "B-1", f: '"B-"&1' },
      { t: "n", v: 123000000000, z: "0.00E+00" },
      { t: "n", v: 1234567890123450000 },
      { t: "n", v: 45352, z: "d-mmm" },
      { t: "e", v: 0x2a, f: "NA()" },
      { t: "z", f: "1+1" },
    ];
    const result = await read(workbook({ People: [["id"], ...cells.map((cell) => [cell])] }));
    expect(idsOf(result)).toEqual(["00007", "A-008", "123456789012", "1234", "B-1"]);
    expect(result.bad).toEqual(
      starting(
        "7 id: was made a number",
        "8 id: was made a number",
        "9 id: was made a date",
        "10 id: holds",
        "11 id: is a formula",
      ),
    );
  });

  test("a cell that is merged downwards counts in each row", async () => {
    const rows = [["id", "city"], ["a", "Sampleton"], ["b"]];
    const { good } = await read(workbook({ People: rows }, { merges: [utils.decode_range("B2:B3")] }));
    expect(good.map(({ address }) => address[0].city)).toEqual(["Sampleton", "Sampleton"]);
  });

  test("the only sheet with rows is read, and of two it asks", async () => {
    const one = await read(workbook({ Notes: [["Read me"]], North: [["id"], ["n"]] }));
    expect([idsOf(one), one.notes]).toEqual([["n"], expect.stringContaining('"North"')]);
    const two = workbook({ North: [["id"], ["n"]], South: [["id"], ["s"]] });
    await expect(read(two)).rejects.toThrow(/"North", "South".*--sheet/);
    expect(idsOf(await read(two, { sheet: "south" }))).toEqual(["s"]);
    await expect(read(two.subarray(0, 300))).rejects.toThrow("damaged");
  });
});

describe("what is wrong", () => {
  test("bad rows have their line, column and cause", async () => {
    const result = await read(
      'id,gender,address\r\na,f,"One\r\nRoad"\r\n\r\n1.23E+11,f,\r\nb,2,\r\na,m,\r\nc,f,Two, Road\r\n1E5,,\r\n3-Mar,,\r\nPrinted by the office,,\r\nTotal,,5',
    );
    expect(idsOf(result)).toEqual(["a", "1E5"]);
    expect(result.good[0].address[0].text).toBe("One\nRoad");
    expect(result.bad).toEqual(
      starting(
        "5 id: was made a number",
        "6 gender: must be one of",
        "7 id: is the same identifier as on line 2",
        "8 : has more cells",
        "10 id: was made a date",
        "11 : is a note",
        "12 id: is a total",
      ),
    );
  });

  test("an open quote does not swallow rows unseen", async () => {
    await expect(read('id,given\na,A\nb,"B\nc,C\n')).rejects.toThrow("line 3: a quote");
    expect((await read('id,given,family,city\na,"A,F,X\nb,B",F,X\n')).bad).toEqual(
      starting("2 : a quote is left open"),
    );
    const dittos = await read('id,given,city\n1,A,Town\n2,B,"\n3,C,"\n');
    expect([idsOf(dittos), dittos.bad]).toEqual([["1"], starting("3 : a quote is left open")]);
  });

  test("what looks sound but may mean something else stops it", async () => {
    await expect(read("id,given,family\n1,A,B\nid,family,given\n2,B,A")).rejects.toThrow("line 3 is a second header");
    await expect(read("id,sexo\n1,M\n2,H")).rejects.toThrow("M may mean a woman");
    expect(idsOf(await read("id,sex\n1,M\n2,H\n3,F"))).toEqual(["1", "3"]);
    const halves = "id,Name,Surname\n1,Kim,Sample";
    await expect(read(halves)).rejects.toThrow('--map "Name=given"');
    expect((await read(halves, { map: ["Name=given"] })).good[0].name).toMatchObject({ given: "Kim", text: "" });
    expect((await read(halves, { map: ["Name=name"] })).good[0].name).toMatchObject({ given: "", text: "Kim" });
  });

  test("a word for no identifier enrols nobody, and someone else's phone is not theirs", async () => {
    const result = await read("id,Phone (супруг)\nUnknown,1\n7,2");
    expect([idsOf(result), result.good[0].telecom, result.bad]).toEqual([["7"], [], starting("2 id: is a word")]);
  });

  test("JSON Lines keep long numbers, and a broken line is one bad row", async () => {
    const result = await read('{"id": 12345678901234567890}\n\n{"id": \n{"id": "b", "name": {"given": "B"}, "age": 3}');
    expect(idsOf(result)).toEqual(["12345678901234567890", "b"]);
    expect(result.good[1].name.given).toBe("B");
    expect([result.bad, result.notes]).toEqual([["3 : is not a JSON object"], expect.stringContaining('"age"')]);
  });

  test("the fence around pasted text enrols nobody", async () => {
    for (const text of ["id,given\na,A", '{"id": "a"}']) {
      const result = await read(`~~~\n${text}\n~~~`);
      expect([idsOf(result), result.bad.length > 0]).toEqual([["a"], true]);
    }
  });

  test("columns: unknown, mapped, doubled and missing", async () => {
    expect((await read("id,Shoe size,\na,40,x")).notes).toContain('unknown columns "Shoe size", "column 3"');
    const mapped = await read("Card,Shoe size\na,40", { map: ["card=id", "Shoe size=ignore"] });
    expect([idsOf(mapped), mapped.notes]).toEqual([["a"], ""]);
    await expect(read("id,phone,mobile\na,1,2")).rejects.toThrow("both mean phone");
    await expect(read("given\nA")).rejects.toThrow("no id column");
    await expect(read("a,A\nb,B")).rejects.toThrow("no header");
    await expect(read("id\na", { map: ["Card=given"] })).rejects.toThrow("not a heading");
    await expect(read("id\na", { idSystem: undefined })).rejects.toThrow("--id-system");
  });

  test("doubt never becomes a consent", async () => {
    const form = (heading, ...cells) =>
      read(
        `id,date,organization,${heading}\n${cells.map((cell) => `a,2025-01-15,o,${cell}`).join("\n")}`,
        {},
        consents,
      );
    await expect(form("Withdrawn on", "2025-02-01")).rejects.toThrow('unknown column "Withdrawn on"');
    expect((await form("Consent given?", "", "maybe", "yes?", "-1", ".1")).good).toEqual([]);
    expect((await form("Status", "revoked?", "pending", "-", "✗", "")).bad).toHaveLength(5);
    expect((await read("id,date,organization\na,,o", {}, consents)).bad).toEqual(starting("2 date: is empty"));
  });
});

describe("a survey tool's export", () => {
  const form = (headings, cells, settings = {}) =>
    read(
      `id,date,organization,${headings}\n${[cells]
        .flat()
        .map((row) => `a,2025-01-15,o,${row}`)
        .join("\n")}`,
      settings,
      consents,
    );
  const statesOf = ({ good }) =>
    good.map(({ consent }) => (consent.state === ConsentState.REFUSED ? "refused" : "given"));
  const [began, ended] = ["2025-01-15T09:00:00.120+03:00", "2025-01-15T09:12:00.450+03:00"];

  test("--map means the heading as it is written, so a refusal stays one", async () => {
    for (const map of [[], ["_status=ignore"]])
      expect(statesOf(await form("status,_status", "refused,submitted_via_web", { map }))).toEqual(["refused"]);
    expect(statesOf(await form("status,Status", "refused,done", { map: ["Status=ignore"] }))).toEqual(["refused"]);
    await expect(form("status", "refused", { map: ["_status=ignore"] })).rejects.toThrow("not a heading");
    await expect(form("status", "refused", { map: ["Status=ignore"] })).rejects.toThrow("write it exactly");
    await expect(form("Status,Status", "refused,", { map: ["Status=ignore"] })).rejects.toThrow("rename one");
    await expect(form("_consent", "no")).rejects.toThrow('unknown column "_consent"');
  });

  test("its own id is nobody's identifier, unless --map says so", async () => {
    const file = "Card number;First name;_id\nK-1;Wanjiru;7001";
    await expect(read(file)).rejects.toThrow(/no id column.*"Card number".*"_id"/);
    expect(idsOf(await read(file, { map: ["Card number=id"] }))).toEqual(["K-1"]);
    expect(idsOf(await read(file, { map: ["_id=id"] }))).toEqual(["7001"]);
    for (const map of [[], ["_id=ignore"]]) expect(idsOf(await read("_id,id\n7001,K-1", { map }))).toEqual(["K-1"]);
    await expect(read("card,id,uuid,submission_time\nK-1,7001,u,")).rejects.toThrow("no id column");
    const device = await read("id,phonenumber,deviceid\nK-1,+15550100,collect:1");
    expect([device.good[0].telecom, device.notes]).toEqual([[], expect.stringContaining('"phonenumber"')]);
  });

  test.each([
    [
      "Kobo",
      "start,end,today,group_ab1cd23/status,_id,_uuid,_submission_time,_validation_status,_status,__version__,_index",
      `${began},${ended},2025-01-15,X,7001,u,${ended},Approved,submitted_via_web,v1,1`,
    ],
    [
      "ODK Central",
      "SubmissionDate,start,end,consent-status,meta-instanceID,KEY,SubmitterID,SubmitterName,AttachmentsPresent,AttachmentsExpected,Status,ReviewState,DeviceID,Edits,FormVersion",
      `${ended},${began},${ended},X,u,u,5,Kim,0,0,,,d,0,1`,
    ],
    [
      "ODK Briefcase",
      "SubmissionDate,start,end,section_2-status,meta-instanceID,KEY",
      `"Jan 15, 2025 9:20:00 AM","Jan 15, 2025 9:00:00 AM","Jan 15, 2025 9:12:00 AM",X,u,u`,
    ],
    [
      "SurveyCTO",
      "SubmissionDate,starttime,endtime,duration,caseid,status,instanceID,formdef_version,review_status,KEY",
      `${ended},${began},${ended},720,,X,u,1,APPROVED,u`,
    ],
    [
      "CommCare",
      "number,formid,form.consent.status,form.case.@case_id,completed_time,started_time,username,received_on",
      `0,f,X,c,${ended},${began},kim,${ended}`,
    ],
  ])("from %s says what the plain file says", async (_, headings, cells) => {
    const result = await form(headings, [cells.replace("X", "given"), cells.replace("X", "refused")]);
    expect(statesOf(result)).toEqual(["given", "refused"]);
    expect(result.good).toEqual((await form("status", ["given", "refused"])).good);
    expect(result.notes).toContain("own columns are not imported");
  });

  test("an interview's end never ends a consent, and a consent's end is never dropped", async () => {
    const doubt = /"start" and "end" may be the interview's.*--map "end=ignore"/;
    await expect(form("start,end", `${began},${ended}`)).rejects.toThrow(doubt);
    await expect(form("start,end", "2025-01-15,2025-01-15")).rejects.toThrow(doubt);
    await expect(form("StartDate,EndDate", "2025-01-15 09:00,2025-01-15 09:12")).rejects.toThrow('"EndDate" may be');
    for (const end of ["2025-06-30", "2999-01-01T12:00:00Z"])
      await expect(form("_uuid,end", `u,${end}`)).rejects.toThrow('"end" may be');
    const totalled = await read(`start,_id,id,date,organization\n${began},1,a,2025-01-15,o\nTotal,1,,,`, {}, consents);
    expect(totalled.good).toHaveLength(1);
    const endOf = async (...args) => (await form(...args)).good[0].expireDate;
    expect(await endOf("start,end", `${began},2025-06-30T12:00:00Z`)).toBe("2025-06-30T12:00:00Z");
    expect(await endOf("start,end", `${began},${ended}`, { map: ["end=end_date"] })).toBe(ended);
    expect(await endOf("_uuid,end,end_date", `u,${ended},2025-06-30`)).toBe("2025-06-30");
  });

  test("a submission that its reviewer did not pass is a bad row", async () => {
    const result = await form("_validation_status,ReviewState", [
      "Not Approved,",
      "On Hold,",
      ",rejected",
      ",approved",
    ]);
    expect([result.good.length, result.bad]).toEqual([1, starting("2 3: does not", "3 3: does not", "4 4: does not")]);
  });

  test("a group is passed over, unless it may be about someone or something else", async () => {
    const result = await read(
      "respondent/id,personal_details/first_name,spouse/last_name,contact/phone\nK-1,Kim,Other,555",
    );
    expect(result.good).toMatchObject([{ name: { given: "Kim", family: "" }, telecom: [{ value: "555" }] }]);
    expect(result.notes).toContain('unknown column "spouse/last_name"');
    await expect(read("consent/id,guardian/id,given\n1,2,Kim")).rejects.toThrow(/no id column.*"guardian\/id"/);
    await expect(form("withdrawal/status", "yes")).rejects.toThrow('unknown column "withdrawal/status"');
  });

  test("a row of HXL tags is skipped, in a workbook too", async () => {
    const rows = [
      ["ID", "Called"],
      ["#beneficiary +id", "#name+given"],
      ["#A12", ""],
      ["K-1", "Kim"],
    ];
    for (const content of [rows.join("\n"), workbook({ People: rows })]) {
      const result = await read(content);
      expect([idsOf(result), result.bad]).toEqual([["#A12", "K-1"], []]);
      expect(result.notes).toContain("Line 2 holds HXL tags");
    }
    expect(idsOf(await read("#beneficiary+id,#name+given\nK-1,Kim"))).toEqual(["K-1"]);
    expect((await read("id,given\n#beneficiary+id,Kim")).bad).toEqual(starting("2 id: is an HXL tag"));
  });

  test("spaces part the choices in every list, and the catalogue tells them from the words of one", async () => {
    const catalog = {
      purposes: new Set(["service_delivery", "research", "audit", "health", "health_research"]),
      organizationTypes: new Set(["ngo", "un"]),
      hasField: (_, path) => ["name", "gender", "birth_date"].includes(path),
    };
    const purposesOf = ({ good }) => good.map(({ consent }) => consent.permissions[0].purposes.join());
    const cells = ["service_delivery research", "research audit", "service delivery", "Service delivery Research"];
    const result = await form("purposes", [...cells, "health research"], { catalog });
    expect(purposesOf(result)).toEqual([
      "service_delivery,research",
      "research,audit",
      "service_delivery",
      "service_delivery,research",
    ]);
    expect(result.bad).toEqual(starting("6 purposes: can be read as one name or as several"));
    expect(purposesOf(await form("purposes", [cells[0], cells[2]]))).toEqual([
      "service_delivery,research",
      "service_delivery",
    ]);
    expect(purposesOf(await form("purposes,_id", "research audit,1"))).toEqual(["research,audit"]);

    const lists = "id,date,organization,organization_type,fields\na,2025-01-15,food-aid clinic,ngo un,name birth date";
    expect((await read(lists, { catalog }, consents)).good[0].consent).toMatchObject({
      organizationIds: ["food-aid", "clinic"],
      organizationTypes: ["ngo", "un"],
      permissions: [{ fields: { paths: ["name", "birth_date"] } }],
    });
  });

  test("the columns for single choices must agree with their list", async () => {
    const result = await form("purposes,purposes/service_delivery,purposes/research", [
      "service_delivery,1,0",
      "service_delivery research,1,0",
    ]);
    expect([result.good.length, result.bad]).toEqual([1, starting("3 5: disagrees with the list of purposes")]);
  });
});

test("a joiner stays in a name, and makes no second person of an identifier", async () => {
  const result = await read("id,given\n70412,علی\u200cرضا\n70412\u200d,Other\nunknown\u200d,Other");
  expect(result.good.map(({ name }) => name.given)).toEqual(["علی\u200cرضا"]);
  expect(result.bad).toEqual(starting("3 id: is the same identifier as on line 2", "4 id: is a word"));
});

test("CSV that is written starts no formula, and reads back as it was", async () => {
  const text = fc.string({ unit: fc.constantFrom(..."=+-@'\",;\t\r\n 01a") });
  await fc.assert(
    fc.property(text, (value) => {
      const [[, written]] = parse(csvLines([["first", value]]));
      expect(written).not.toMatch(/^(\s*[=+\-@]|[\t\r]|0\d+$)/);
      expect(written).not.toMatch(/[;\t\r\n][ "]*[=+\-@]/);
      expect(unguarded(written)).toBe(value);
    }),
    { seed: 7, numRuns: 1000 },
  );
});
