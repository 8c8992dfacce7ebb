import { enumToJson, type MessageInitShape } from "@bufbuild/protobuf";
import {
  type ExposedPeopleSchema,
  ExposureSourceSchema,
  type GetExposureReportRequest,
  type GetExposureReportResponseSchema,
} from "../../gen/consentd/v1/exposure_report_pb.ts";
import { notFound } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { dayMs, toTimestamp } from "../common/time.ts";
import { code, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import { wasEverController } from "../core/catalog.ts";
import type { Core } from "../core/core.ts";
import { traceCredentials } from "../ledger/reports/credentials.ts";
import {
  collectExposed,
  createExposureTables,
  type Disclosure,
  type Leak,
  listPartitions,
  mergeExposed,
  readExposed,
} from "../ledger/reports/exposure.ts";
import { findLastBefore, splitSpan } from "../ledger/reports/slices.ts";
import type { Query } from "../store/database.ts";
import { createTotals, type Totals } from "./exposure-totals.ts";
import { type Period, parsePeriod } from "./period.ts";
import { runReport } from "./run.ts";

type Reply = MessageInitShape<typeof GetExposureReportResponseSchema>;

/** No link, session or access token lives longer. A refresh token does, but is useless without the secret. */
const longestLifeMs = dayMs;

interface Found {
  disclosures: Map<string, Disclosure>;
  /** By the name of each source. */
  entries: Map<string, number>;
  laterEntries: number;
  changedClientIds: Set<string>;
  linkedCampaignIds: Set<string>;
}

/** Reads the period, and goes on until nothing that came of the secret can be alive. Yields its progress. */
async function* scanLedger(query: Query, leak: Leak, { start, end, now }: Period): AsyncGenerator<number, Found> {
  const found: Found = {
    disclosures: new Map(),
    entries: new Map(),
    laterEntries: 0,
    changedClientIds: new Set(),
    linkedCampaignIds: new Set(),
  };
  const first = start === undefined ? 0 : await findLastBefore(query, start);
  const last = await findLastBefore(query, end);
  let lastIssued = end;
  for (let after = first, through = last, inPeriod = true; inPeriod || after < through; inPeriod = false) {
    for await (const slice of splitSpan(query, { after, through })) {
      const traced = await traceCredentials(query, slice, leak.clientId, inPeriod);
      lastIssued = Math.max(lastIssued, traced.lastIssued ?? 0);
      leak.hostIds = [...new Set([...leak.hostIds, ...traced.hostIds])];
      for (const id of traced.changedClientIds) found.changedClientIds.add(id);
      for (const id of traced.linkedCampaignIds) found.linkedCampaignIds.add(id);
      for (const { disclosure, entries } of await collectExposed(query, slice, leak, inPeriod)) {
        found.disclosures.set(disclosure.id, disclosure);
        found.entries.set(disclosure.source, (found.entries.get(disclosure.source) ?? 0) + entries);
        if (!inPeriod) found.laterEntries += entries;
      }
      yield inPeriod ? (slice.through - first) / (last - first) : 1;
    }
    [after, through] = [through, await findLastBefore(query, Math.min(now, lastIssued + longestLifeMs))];
  }
  return found;
}

async function* listPeople(query: Query, partitions: number[], totals: Totals): AsyncGenerator<Reply> {
  let people: MessageInitShape<typeof ExposedPeopleSchema>[] = [];
  let room: number = limits.page;
  for (const partition of partitions) {
    for (const { flags, ids } of await readExposed(query, partition)) {
      const alike = totals.describe(flags);
      for (let from = 0; from < ids.length; ) {
        const subjectIds = ids.slice(from, from + room);
        people.push({ level: alike.level, fields: alike.fields, subjectIds } as (typeof people)[number]);
        from += subjectIds.length;
        room -= subjectIds.length;
        // Each group lists its fields, so their number bounds the size of a message too.
        if (room > 0 && people.length < limits.list) continue;
        yield { people };
        [people, room] = [[], limits.page];
      }
    }
  }
  if (people.length > 0) yield { people };
}

export async function* getExposureReport(
  core: Core,
  call: Call,
  request: GetExposureReportRequest,
  signal: AbortSignal,
): AsyncGenerator<Reply> {
  const { items } = call.catalog;
  const clientId = validate(code, request.clientId, "client_id");
  const client = items.client.get(clientId);
  if (!client) throw notFound("client_id", "client");
  const period = await parsePeriod(core, request);
  const leak = {
    clientId,
    hostIds: [clientId],
    wasController: wasEverController(call.catalog, clientId),
    end: period.end,
  };

  yield* runReport<Reply>(core, call, signal, async function* (query) {
    await createExposureTables(query);
    const found = yield* scanLedger(query, leak, period);
    const totals = createTotals([...found.disclosures.values()]);
    const partitions = await listPartitions(query);
    let erasedCount = 0n;
    for (const partition of partitions) {
      for (const { flags, erased, count } of await mergeExposed(query, partition, totals.flags)) {
        totals.add(flags, count);
        if (erased) erasedCount += BigInt(count);
      }
      yield 1;
    }
    const { people, fields, purposes, sources } = totals;
    for (const one of purposes) one.purposeName = items.purpose.get(one.purpose)?.displayName ?? "";
    for (const one of sources) {
      one.entryCount = BigInt(found.entries.get(enumToJson(ExposureSourceSchema, one.source) as string) ?? 0);
    }
    const report = {
      ...{ clientId, people, erasedCount, fields, purposes, sources },
      organizationName: items.organization.get(client.organizationId)?.displayName || client.organizationId,
      startTime: toTimestamp(period.start),
      endTime: toTimestamp(period.end),
      createTime: toTimestamp(period.now),
      timeZone: core.timeZone,
      laterEntryCount: BigInt(found.laterEntries),
      changedClientIds: [...found.changedClientIds].sort(),
      linkedCampaignIds: [...found.linkedCampaignIds].sort(),
    };
    yield { report };
    if (request.includePeople) yield* listPeople(query, partitions, totals);
  });
}
