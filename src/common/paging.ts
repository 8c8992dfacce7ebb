import { canonicalJson } from "./canonical.ts";
import { invalid } from "./errors.ts";
import type { Keys } from "./keys.ts";
import { limits } from "./limits.ts";

interface PageRequest {
  pageSize: number;
  pageToken: string;
}

/** One page of a keyset listing (AIP-158). `Cursor` is any JSON value that says where the previous page ended. */
export interface Page<Cursor> {
  size: number;
  after: Cursor | undefined;
  tokenAfter(cursor: Cursor): string;
  /**
   * Takes up to `size + 1` rows; the extra one shows that there is another page. Rows that can be large give their
   * JSON through `bodyOf`, and the page then ends early rather than outgrow a message.
   */
  finish<Row>(
    rows: Row[],
    cursorOf: (row: Row) => Cursor,
    bodyOf?: (row: Row) => unknown,
  ): { rows: Row[]; nextPageToken: string };
}

/** How many of the first rows go in one reply: at most `size`, and past the first, no more than a message holds. */
export function countThatFit<Row>(rows: Row[], size: number, bodyOf?: (row: Row) => unknown): number {
  let bytes = 0;
  const end = rows.findIndex((row, i) => {
    if (bodyOf) bytes += Buffer.byteLength(JSON.stringify(bodyOf(row)));
    return i === size || (i > 0 && bytes > limits.replyDataBytes);
  });
  return end < 0 ? rows.length : end;
}

/** Tokens are encrypted, so they reveal nothing, and tied to the request's other arguments, so they cannot be moved. */
export function openPage<Cursor>(keys: Keys, request: PageRequest, tokenField = "page_token"): Page<Cursor> {
  const { pageSize, pageToken, ...filters } = request;
  if (pageSize < 0) throw invalid("page_size", "must not be negative");
  const size = Math.min(pageSize || limits.defaultPage, limits.page);
  const context = Buffer.from(canonicalJson(filters));

  let after: Cursor | undefined;
  if (pageToken !== "") {
    const plain = keys.decrypt("page", Buffer.from(pageToken, "base64url"), context);
    if (!plain) throw invalid(tokenField, "was not issued for this request; repeat the first page's other arguments");
    after = JSON.parse(plain.toString());
  }

  function tokenAfter(cursor: Cursor): string {
    const json = JSON.stringify(cursor);
    // Padded, so that not even its length says how far into the table the cursor is.
    return keys.encrypt("page", json.padEnd(Math.ceil(json.length / 32) * 32), context).toString("base64url");
  }

  return {
    size,
    after,
    tokenAfter,
    finish(rows, cursorOf, bodyOf) {
      const end = countThatFit(rows, size, bodyOf);
      if (end === rows.length) return { rows, nextPageToken: "" };
      return { rows: rows.slice(0, end), nextPageToken: tokenAfter(cursorOf(rows[end - 1] as (typeof rows)[number])) };
    },
  };
}

export interface SkippingRequest extends PageRequest {
  skip?: number;
}

/** A page that may begin `skip` rows on (AIP-158). `window` is its part of the query's options. */
export function openSkippingPage<Cursor>(
  keys: Keys,
  { skip = 0, ...request }: SkippingRequest,
): Page<Cursor> & { window: { limit: number; offset: number } } {
  if (skip < 0) throw invalid("skip", "must not be negative");
  const page = openPage<Cursor>(keys, request);
  return { ...page, window: { limit: page.size + 1, offset: skip } };
}
