import type { MessageInitShape } from "@bufbuild/protobuf";
import type { ListEntryGroupsRequest, ListEntryGroupsResponseSchema } from "../../gen/consentd/v1/entry_group_pb.ts";
import { openPage } from "../common/paging.ts";
import { formatDay, parseTime } from "../common/time.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { findNamedSubjectId } from "../core/named-subject.ts";
import { parseEntry } from "../ledger/entries.ts";
import { findLastEntry, type Group, type GroupRange, queryGroups } from "../ledger/groups.ts";
import { loadAllIds } from "../store/merged-ids.ts";
import { loadEntryViewer } from "./view.ts";

/** Each takes two queries. */
const mostDays = 31;

function toDayEdges(ms: number, timeZone: string): [start: number, end: number] {
  const day = formatDay(ms, timeZone);
  return [parseTime("", day, "start", timeZone), parseTime("", day, "end", timeZone)];
}

/** Counts a day at a time, so that a page costs what its own days hold, however long the history is. */
export async function listEntryGroups(
  core: Core,
  call: Call,
  request: ListEntryGroupsRequest,
): Promise<MessageInitShape<typeof ListEntryGroupsResponseSchema>> {
  const page = openPage<GroupRange>(core.keys, request);
  const subjectId = await findNamedSubjectId(core, call, request.subject);
  if (subjectId === undefined) return {};
  const em = core.database.em();
  const subjectIds = await loadAllIds(em, subjectId);
  const before = page.after?.before ?? Number.MAX_SAFE_INTEGER;
  let next = await findLastEntry(em, subjectIds, before);
  const through = page.after?.through ?? next?.position ?? 0;

  const found: Group[] = [];
  for (let days = 0; next && days < mostDays && found.length <= page.size; days++) {
    const day = toDayEdges(next.time, core.timeZone);
    found.push(...(await queryGroups(em, subjectIds, day, { through, before }, page.size + 1 - found.length)));
    next = await findLastEntry(em, subjectIds, before, day[0]);
  }
  const { rows, nextPageToken } = page.finish(
    found,
    ({ position }) => ({ through, before: position }),
    ({ leaf }) => leaf,
  );
  const toView = await loadEntryViewer(core, call);
  return {
    groups: rows.map(({ leaf, count }) => ({ entry: toView(parseEntry(leaf)), count: BigInt(count) })),
    nextPageToken: nextPageToken || (next ? page.tokenAfter({ through, before: next.position + 1 }) : ""),
  };
}
