import { canonicalJson } from "../common/canonical.ts";
import type { Page } from "../common/paging.ts";

/** The name of a list, and the id of the last item that was taken from it. */
export type ListCursor = [list: string, id: string];

/** One page of a reply that has several lists. It runs through them in the order of their names, and each by id. */
export function pageAcross<Lists extends Record<string, object[]>>(
  page: Page<ListCursor>,
  lists: Lists,
  idOf: (item: Lists[keyof Lists][number]) => string,
): Lists & { nextPageToken: string } {
  const compare = ([listA, idA]: ListCursor, [listB, idB]: ListCursor): number => {
    if (listA !== listB) return listA < listB ? -1 : 1;
    return idA < idB ? -1 : Number(idA > idB);
  };
  const left = Object.entries(lists)
    .flatMap(([list, items]) => items.map((item) => ({ item, at: [list, idOf(item)] as ListCursor })))
    .filter(({ at }) => !page.after || compare(at, page.after) > 0)
    .sort((a, b) => compare(a.at, b.at));
  const { rows, nextPageToken } = page.finish(
    left,
    ({ at }) => at,
    ({ item }) => canonicalJson(item),
  );
  const taken = Object.keys(lists).map((list) => [
    list,
    rows.filter(({ at }) => at[0] === list).map(({ item }) => item),
  ]);
  return { ...(Object.fromEntries(taken) as Lists), nextPageToken };
}
