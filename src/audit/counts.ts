import { create } from "@bufbuild/protobuf";
import { durationMs } from "@bufbuild/protobuf/wkt";
import {
  type CountDecisionsRequest,
  type DecisionBucket,
  DecisionBucketSchema,
} from "../../gen/consentd/v1/tally_pb.ts";
import { invalid, overLimit } from "../common/errors.ts";
import { toMs, toTimestamp } from "../common/time.ts";
import { required } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { readClock } from "../ledger/clock.ts";
import { type Counts, type Tally, talliesAt } from "../ledger/tallies.ts";

const mostBuckets = 400;

/** Where each bucket begins, and then where the last one ends. */
async function computeBucketEdges(core: Core, request: CountDecisionsRequest): Promise<number[]> {
  const start = toMs(required(request.startTime, "start_time"));
  const end = toMs(request.endTime) ?? (await readClock(core.database)) + 1;
  if (end <= start) throw invalid("start_time", "must be before end_time, which defaults to now");
  if (!request.bucketDuration) return [start, end];
  const length = durationMs(request.bucketDuration);
  if (length < 1000) throw invalid("bucket_duration", "must be a second or more");
  const count = Math.ceil((end - start) / length);
  if (count > mostBuckets) throw overLimit("bucket_duration", mostBuckets, "buckets; make each one longer");
  return [...Array.from({ length: count }, (_, i) => start + i * length), end];
}

function subtract(a: Counts, b: Counts): Counts {
  return {
    allowCount: a.allowCount - b.allowCount,
    minimalCount: a.minimalCount - b.minimalCount,
    denyCount: a.denyCount - b.denyCount,
  };
}

export async function countDecisions(
  core: Core,
  _call: Call,
  request: CountDecisionsRequest,
): Promise<{ buckets: DecisionBucket[] }> {
  const edges = await computeBucketEdges(core, request);
  const tallies = await talliesAt(core.database.em(), edges);
  const buckets = tallies.slice(1).map((after, i) => {
    const before = tallies[i] as Tally;
    const all = subtract(after.all, before.all);
    const staff = subtract(after.staff, before.staff);
    const subjects = subtract(after.subjects, before.subjects);
    return create(DecisionBucketSchema, {
      startTime: toTimestamp(edges[i]),
      endTime: toTimestamp(edges[i + 1]),
      ...all,
      clients: subtract(subtract(all, staff), subjects),
      staff,
      subjects,
      incomplete: !after.complete,
    });
  });
  return { buckets };
}
