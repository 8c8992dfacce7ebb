import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { create, toJson } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { parse } from "yaml";
import { ConfigSchema } from "../../gen/consentd/v1/config_pb.ts";
import { formatConfig } from "../../src/cli/config/export.ts";
import { parseConfig } from "../../src/cli/config/parse.ts";
import { readConfigFile } from "../../src/cli/config/read.ts";
import { redactUrl } from "../../src/config/redact.ts";
import { scratchDir } from "../support/cli.ts";

const read = (text) => toJson(ConfigSchema, parseConfig("f", text).config);
const client = (line) => `clients:\n  - id: a\n    ${line}\n`;

test.each([
  ["an empty file", "# nothing\n", /line 1: the file is empty/],
  ["only a document's start", "---\n", /line 1: the file is empty/],
  ["a list", "\n- id: a\n", /line 2: the file: must be an object/],
  ["two documents", "purposes: []\n---\nclients: []\n", /line 2: a second document/],
  ["a tab", "clients:\n\t- id: a\n", /line 2: is not valid YAML/],
  ["JSON without a comma", '{\n"purposes": []\n"clients": []\n}', /line 3: is not valid YAML or JSON/],
  ["an unknown top-level key", "purposes: []\nclient: []\n", /line 2: client: is an unknown key.*clients/],
  ["an unknown key in JSON", '{"clients": [\n{"id": "a",\n"scope": []}]}', /line 3: clients\[0\].scope: is an unknown/],
  ["a key twice in JSON", '{"clients": [],\n"clients": []}', /line 2: clients: is given twice/],
  ["a key in both spellings", client("displayName: a\n    display_name: b"), /line 4: .*displayName: is given twice/],
  ["no as a boolean", client("disabled: no"), /line 3: .*true or false/],
  ["no under YAML 1.1", `%YAML 1.1\n---\n${client("disabled: no")}`, /line 5: .*true or false/],
  ["a number as text", client("displayName: 0123"), /line 3: .*in quotes/],
  ["a leading zero", client("callsPerMinute: 0123"), /line 3: .*leading zero/],
  ["too large a number", client("callsPerMinute: 2147483648"), /line 3: .*whole number/],
  ["a date as a time", client("legalBasisExpireTime: 2030-01-31"), /line 3: .*time with its zone/],
  ["a day that does not exist", client("legalBasisExpireTime: 2030-02-30T00:00:00Z"), /line 3: .*time with/],
  ["a blank value", client("legalBasisExpireTime:"), /line 3: .*has no value/],
  ["an unknown enum value", client("role: controller"), /line 3: .*ROLE_PARTNER, ROLE_CONTROLLER/],
  ["text as a list", client("scopes: admin"), /line 3: .*must be a list/],
  ["a blank in a list", client("scopes:\n      - admin\n      -"), /line 5: clients\[0\].scopes\[1\]/],
  ["a mask in snake case", client("permissions: [{ fields: birth_date }]"), /line 3: .*camelCase/],
  ["half a character", client('displayName: "\\ud83d"'), /line 3: .*must be text/],
  ["a tag", client("displayName: !env NAME"), /line 3: .*tag/],
  ["a merge key", client("<<: { disabled: true }"), /line 3: .*merge keys/],
  ["an alias without an anchor", client("scopes: *all"), /line 3: .*no anchor/],
  ["an alias to itself", "clients: &c\n  - id: a\n    permissions: *c\n", /line 2: .*unknown key/],
  ["deep nesting", `clients: ${"[".repeat(20_000)}${"]".repeat(20_000)}`, /line 1: /],
  [
    "an alias bomb",
    `clients: [&c {permissions: [&p {purposes: [${"a,".repeat(999)}]}${",*p".repeat(999)}]}${",*c".repeat(999)}]`,
    /line 1: .*aliases expanded/,
  ],
])("refuses %s, and names the line", (_, text, message) => {
  expect(() => read(text)).toThrow(message);
});

test("keeps text as it is written, and follows aliases", () => {
  const text = "$schema: x\nwebhooks:\npolicies:\n  - { id: &n no, version: 2030-01-31, display_name: *n, url: null }";
  expect(read(text)).toEqual({ policies: [{ id: "no", version: "2030-01-31", displayName: "no" }] });
});

test("reads a file as Windows saves it, and refuses to guess an encoding", async () => {
  const file = join(scratchDir(), "f.yaml");
  const text = "purposes:\r\n  - id: a\r\n    description: |\r\n      Santé\r\n";
  for (const encoding of ["utf8", "utf16le"]) {
    writeFileSync(file, `\ufeff${text}`, encoding);
    const { config, errorAt } = await readConfigFile(file);
    expect(config.purposes[0].description).toBe("Santé\n");
    expect(errorAt("config.purposes[0].display_name", "x").message).toMatch(/line 2: purposes\[0\].displayName: x/);
  }
  writeFileSync(file, text, "latin1");
  await expect(readConfigFile(file)).rejects.toThrow("line 4: is not UTF-8");
});

test("any text comes back from an export unchanged, also to a reader of YAML 1.1", () => {
  const traps = fc.constantFrom(
    ..."no 0123 1.10 2030-01-31 1:30 ~ << # \n \r \t \u202e \x85 \ufeff ' \" \\".split(" "),
    " ",
  );
  const text = fc.array(fc.oneof(traps, fc.string({ unit: "binary", maxLength: 3 })), { maxLength: 4 });
  fc.assert(
    fc.property(text, (parts) => {
      const config = create(ConfigSchema, { purposes: [{ id: "a", description: parts.join("") }] });
      const file = `${formatConfig(config).join("\n")}\n`;
      expect(read(file)).toEqual(toJson(ConfigSchema, config));
      expect(parse(file, { version: "1.1" })).toEqual(toJson(ConfigSchema, config));
    }),
    { seed: 1, numRuns: 500 },
  );
});

test.each([
  ["https://Hooks.example:443/consent-notifications", "https://Hooks.example:443/consent-notifications"],
  ["https://me:pw@hooks.example/in?key=1#x", "https://REDACTED@hooks.example/in?REDACTED#REDACTED"],
  ["https://hooks.example/services/x9Kq2mWp7Zr4Tn8B/in", "https://hooks.example/services/REDACTED/in"],
])("%s is shown as %s", (url, shown) => {
  expect(redactUrl(url)).toBe(shown);
  expect(redactUrl(shown)).toBe(shown);
});
