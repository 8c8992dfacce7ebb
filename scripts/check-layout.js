// Checks what each folder of src/ imports, types included, and that SQL on the ledger stays in src/ledger.
// Biome checks that no files import each other in a circle.
import { readdirSync, readFileSync } from "node:fs";
import { posix, sep } from "node:path";

/** A folder may import only those after it. */
const order = [
  ...["cli", "web", "client", "http", "compat", "rpc", "metrics", "reports", "config", "journal"],
  ...[
    "auth",
    "registry",
    "campaigns",
    "deletions",
    "consents",
    "agreements",
    "catalog",
    "audit",
    "events",
    "credentials",
  ],
  ...["gate", "core", "limits", "subjects", "ledger", "decision", "store", "internals", "common"],
];

const messages = /^(gen\/|@bufbuild\/protobuf($|\/))/;

/** Narrower rules. Their patterns match a path from the repository's root, or a package's name. */
const rules = [
  {
    within: "src/compat/",
    never: [/^src\/(ledger|store)\//, /store\.ts$/, /^(pg($|-)|@mikro-orm\/|ioredis$)/],
    why: "src/compat only translates: call an RPC's handler",
  },
  {
    within: "src/web/",
    never: [/^src\/(?!web\/|common\/)/, /^node:/],
    why: "pages run in a browser, and only call RPCs",
  },
  {
    within: "src/client/",
    only: [messages, /^src\/(client\/|decision\/apply-mask\.ts$)/, /^(@connectrpc\/connect(-web)?|lru-cache)$/],
    why: "the client library imports nothing of the server",
  },
  {
    within: "src/decision/",
    only: [messages, /^src\/(decision\/|common\/time\.ts$)/],
    why: "src/decision is pure: no I/O and no clock",
  },
  {
    within: "src/decision/apply-mask.ts",
    only: [/^@bufbuild\/protobuf$/],
    why: "the client library imports this file, so it stands alone",
  },
];

const importPattern = /(?:^(?:import|export)\b[^;"]*\bfrom |^import |\bimport\(\s*)"([^"]+)"/gm;
const findFolder = (path) => /^src\/([^/]+)/.exec(path)?.[1];

function checkImport(file, specifier) {
  const target = specifier.startsWith(".") ? posix.join(posix.dirname(file), specifier) : specifier;
  const matches = (pattern) => pattern.test(target);
  const broken = rules.find(
    ({ within, only, never }) => file.startsWith(within) && (only ? !only.some(matches) : never.some(matches)),
  );
  if (broken) return [`imports ${target}, but ${broken.why}`];
  const [from, to] = [findFolder(file), findFolder(target)];
  if (!to || order.indexOf(to) >= order.indexOf(from)) return [];
  return [`imports ${target}, but src/${from} may import only the folders after it`];
}

const sources = readdirSync("src", { recursive: true })
  .filter((name) => /\.tsx?$/.test(name))
  .map((name) => `src/${name.replaceAll(sep, "/")}`)
  .map((file) => ({ file, text: readFileSync(file, "utf8") }));

const isMigration = (file) => file.startsWith("src/store/migrations/");
const ledgerNames = sources
  .filter(({ file }) => isMigration(file))
  .flatMap(({ text }) => text.match(/(?<=\b(?:table|function|view) )ledger_\w+/g) ?? []);
const ledgerTable = String.raw`(?:from(?:\s+[\w ]+,)*|join|into|update|table|copy)\s+"?ledger`;
const ledgerSql = new RegExp(String.raw`\b(?:${[ledgerTable, ...ledgerNames].join("|")})\b`, "i");

function checkSql(file, text) {
  if (file.startsWith("src/ledger/") || isMigration(file)) return [];
  const found = ledgerSql.exec(text.replace(/^\s*(\/\/|\/?\*).*/gm, ""));
  return found ? [`has SQL on the ledger (${found[0]}), which belongs in src/ledger`] : [];
}

function checkFile(file, text) {
  if (!order.includes(findFolder(file))) return ["is in no folder that scripts/check-layout.js lists"];
  const imports = [...text.matchAll(importPattern)].flatMap(([, specifier]) => checkImport(file, specifier));
  return [...imports, ...checkSql(file, text)];
}

for (const { file, text } of sources) {
  for (const problem of checkFile(file, text)) {
    console.error(`${file} ${problem}`);
    process.exitCode = 1;
  }
}
