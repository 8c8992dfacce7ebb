import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { marked } from "marked";
import { checkout } from "../support/cli.ts";

export const pages = [
  "README.md",
  "CONTRIBUTING.md",
  ...readdirSync(join(checkout, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

/** A page's Markdown tokens of one type, at any depth, in order. */
export function tokensOf(page, type) {
  const found = [];
  marked.walkTokens(marked.lexer(readFileSync(join(checkout, page), "utf8")), (token) => {
    if (token.type === type) found.push(token);
  });
  return found;
}

/** The rows of all a page's tables, or of those whose first column has this heading, as lists of text. */
export function rowsOf(page, heading = undefined) {
  return tokensOf(page, "table")
    .filter(({ header }) => heading === undefined || header[0].text === heading)
    .flatMap(({ rows }) => rows.map((cells) => cells.map((cell) => cell.text)));
}
