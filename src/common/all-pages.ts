import { limits } from "./limits.ts";

/** Follows page tokens to the end, for a list that is shown whole. Browsers run this too. */
export async function allPages<Page extends { nextPageToken: string }>(
  list: (paging: { pageSize: number; pageToken: string }) => Promise<Page>,
): Promise<Page[]> {
  const pages: Page[] = [];
  let pageToken = "";
  do {
    const page = await list({ pageSize: limits.page, pageToken });
    pages.push(page);
    pageToken = page.nextPageToken;
  } while (pageToken !== "");
  return pages;
}
