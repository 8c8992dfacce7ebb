import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import Slugger from "github-slugger";
import { ErrorReasonSchema } from "../../gen/consentd/v1/errors_pb.ts";
import { apiScopes } from "../../src/catalog/clients.ts";
import { limits } from "../../src/common/limits.ts";
import { checkout } from "../support/cli.ts";
import { pages, rowsOf, tokensOf } from "./pages.ts";

/** The anchors that GitHub gives each page. */
const anchors = new Map(
  pages.map((page) => {
    const slugger = new Slugger();
    return [page, new Set(tokensOf(page, "heading").map(({ text }) => slugger.slug(text)))];
  }),
);

function localLinksOf(page) {
  const inHtml = tokensOf(page, "html").flatMap(({ text }) => [...text.matchAll(/\b(?:src|href)="([^"]*)"/g)]);
  const inMarkdown = [...tokensOf(page, "link"), ...tokensOf(page, "image")];
  return [...inMarkdown.map(({ href }) => href), ...inHtml.map((match) => match[1])].filter(
    (href) => !/^[a-z]+:/.test(href),
  );
}

test.each(pages)("every link and anchor in %s resolves", (page) => {
  const broken = localLinksOf(page).filter((href) => {
    const [path, anchor] = href.split("#");
    const target = path ? join(dirname(page), path) : page;
    return anchor === undefined ? !existsSync(join(checkout, target)) : !anchors.get(target)?.has(anchor);
  });
  expect(broken).toEqual([]);
});

test("the README links to every page", () => {
  expect(["README.md", ...localLinksOf("README.md")]).toEqual(expect.arrayContaining(pages));
});

test("the table of scopes has every scope", () => {
  const listed = rowsOf("docs/api.md", "Scope").map(([scope]) => scope.replaceAll("`", ""));
  expect(listed.toSorted()).toEqual(apiScopes.toSorted());
});

test("the table of errors has each reason in errors.proto, with its code and metadata", () => {
  const namesIn = (text = "") => [...text.matchAll(/`(\w+)`/g)].map((match) => match[1]);
  const proto = readFileSync(join(checkout, "proto/consentd/v1/errors.proto"), "utf8").replace(/\n *\/\//g, "");
  const declared = [...proto.matchAll(/ ([A-Z_]{5,})\. (.*)\n +ERROR_REASON_(\w+) =/g)].map(
    ([, code, comment, reason]) => [reason, code, namesIn(comment.split("Metadata:")[1])],
  );
  expect(declared).toHaveLength(ErrorReasonSchema.values.length - 1);
  const listed = rowsOf("docs/errors-and-limits.md", "Reason");
  expect(listed.map(([reason, code, , metadata]) => [reason, code, namesIn(metadata)])).toEqual(declared);
});

describe("the page of limits", () => {
  /** How the row for each limit begins. A new limit needs a row there, and a line here. */
  const rowOf = {
    messageBytes: "A message",
    replyDataBytes: "A page",
    nesting: "Nesting",
    maskPaths: "A mask",
    batch: "A batch",
    defaultPage: "A page",
    page: "A page",
    liveConsents: "Active and scheduled consents",
    restrictions: "Opt-outs of a subject",
    pendingRequests: "Pending requests",
    list: "Other lists",
    name: "A name, or",
    text: "Free text",
    photoBytes: "An individual",
    dataBytes: "An individual",
    queue: "Decisions or loads waiting",
    decisions: "Decisions:",
    callDecisions: "Decisions:",
    lists: "Lists and searches",
    longList: "Lists and searches",
    clientRequests: "Requests with a client",
    clientRequestsPerCaller: "Requests with a client",
    routeCalls: "Calls to each other",
    otherCalls: "Other calls",
    priorityCalls: "Calls that end access",
    priorityCallsPerCaller: "Calls that end access",
    requestBytes: "Requests larger",
    smallRequestBytes: "Requests larger",
    connections: "Connections",
    callsPerGrpcConnection: "Calls on one gRPC connection",
    partnerCallsPerMinute: "A partner client",
    subjectCallsPerMinute: "A signed-in subject",
    tokensPerMinute: "Tokens by client credentials",
    streamsPerClient: "Open streams",
    scansPerClient: "Ledger exports",
    reports: "Exposure and activity reports",
    extracts: "Extracts",
    extractsPerClient: "Extracts",
    extractPageBytes: "One page of an extract",
    recordMs: "The time for a decision",
  };
  const units = { KiB: 1024, MiB: 1024 * 1024, s: 1000 };
  const numbersIn = (text) =>
    [...text.matchAll(/(\d[\d,]*)(?: (KiB|MiB|s)\b)?/g)].map(
      ([, digits, unit]) => Number(digits.replaceAll(",", "")) * (units[unit] ?? 1),
    );
  const rows = rowsOf("docs/errors-and-limits.md");

  test.each(Object.entries(limits))("gives %s as %d", (name, value) => {
    const row = rows.find(([what]) => what.startsWith(rowOf[name]));
    expect(numbersIn(row?.join(" ") ?? "")).toContain(value);
  });
});
