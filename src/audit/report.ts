import { z } from "zod";
import { Decision, type OperationJson, OperationSchema } from "../../gen/consentd/v1/access_pb.ts";
import { type Entry, EntryKind } from "../../gen/consentd/v1/entry_pb.ts";
import type { CachedUse, ReportAccessRequest } from "../../gen/consentd/v1/report_pb.ts";
import { invalid } from "../common/errors.ts";
import { toMs } from "../common/time.ts";
import { checkBatchSize, required, uuid, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import { toActor } from "../core/caller.ts";
import { type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { camelCase } from "../decision/apply-mask.ts";
import { readAllows } from "../ledger/entries.ts";
import type { PendingEntry } from "../ledger/pending-entry.ts";

const useShape = z.object({ subjectId: uuid, count: z.number().min(1, "must be 1 or more") });

function checkUse(use: CachedUse, field: string): void {
  if (use.decisionPosition < 1n) throw invalid(`${field}.decision_position`, "must be 1 or more");
  validate(useShape, use, field);
  const first = toMs(required(use.firstTime, `${field}.first_time`));
  if ((toMs(use.lastTime) ?? first) < first) throw invalid(`${field}.last_time`, "must not be before first_time");
}

/** Whether the answer went to this caller: for itself, or because it asked on a partner's behalf. */
function wasGivenTo({ caller }: Call, entry: Entry, use: CachedUse): boolean {
  const { clientId, staffId = "" } = toActor(caller);
  return (
    entry.kind === EntryKind.DECISION &&
    entry.decision === Decision.ALLOW &&
    entry.subjectId === use.subjectId.toLowerCase() &&
    (entry.actor ? entry.actor.clientId : entry.clientId) === clientId &&
    (entry.actor?.staffId ?? "") === staffId
  );
}

/** Only declared names may reach the ledger: anything else beneath an allowed field could be a value. */
function usedPaths({ catalog }: Call, allow: Entry, use: CachedUse, field: string): string[] {
  const allowed = allow.allowedMask?.paths ?? [];
  const declared = catalog.types.get(allow.resourceType)?.fields;
  const used = [...new Set(use.usedMask?.paths)];
  const isCovered = (path: string): boolean =>
    allowed.includes(path) || (declared?.has(path) === true && allowed.some((above) => path.startsWith(`${above}.`)));
  if (!used.every(isCovered)) throw invalid(`${field}.used_mask`, "must name only fields that the decision allowed");
  return used.length > 0 ? used : allowed;
}

function toReportedUseEntry(change: Change, allow: Entry, use: CachedUse, field: string): PendingEntry {
  const tokenId = change.caller.credential?.id;
  const decided = toMs(allow.time) ?? 0;
  // A client can only estimate the ledger's clock, so a time out of bounds is no reason to lose the record.
  const bounded = (ms = 0): string => new Date(Math.max(decided, Math.min(ms, change.now))).toISOString();
  return {
    tokenId,
    columns: {
      kind: "ENTRY_KIND_REPORTED_USE",
      clientId: allow.clientId,
      subjectId: allow.subjectId,
      consentIds: allow.consentIds,
    },
    body: {
      call: change.name,
      actor: allow.actor && toActor(change.caller),
      tokenId,
      resourceType: allow.resourceType,
      operation: OperationSchema.value[allow.operation]?.name as OperationJson,
      purpose: allow.purpose || undefined,
      allowedMask: camelCase(usedPaths(change, allow, use, field).join(",")),
      reportedUse: {
        decisionPosition: String(allow.position),
        count: use.count,
        firstTime: bounded(toMs(use.firstTime)),
        lastTime: bounded(toMs(use.lastTime ?? use.firstTime)),
      },
    },
  };
}

/**
 * Records uses that were served from a cache. It decides nothing and locks no subject, so a use is recorded even when
 * its consent has ended since. A position that is absent, a denial or another's is rejected in one and the same way.
 */
export async function reportAccess(
  core: Core,
  call: Call,
  request: ReportAccessRequest,
): Promise<{ position: bigint; rejectedIndexes: number[] }> {
  const { uses } = request;
  checkBatchSize(uses, "uses");
  for (const [i, use] of uses.entries()) checkUse(use, `uses[${i}]`);

  // The rejections are the change's result, so that a retry is told the same.
  const { result, position } = await runChange(core, call, { request, stores: "rejectedIndexes" }, async (change) => {
    const entries = await readAllows(
      change.em,
      uses.map((use) => use.decisionPosition),
    );
    const rejected: number[] = [];
    for (const [i, use] of uses.entries()) {
      const allow = entries.get(use.decisionPosition);
      if (allow && wasGivenTo(change, allow, use))
        change.entries.push(toReportedUseEntry(change, allow, use, `uses[${i}]`));
      else rejected.push(i);
    }
    return { rejectedIndexes: rejected };
  });
  return { position: BigInt(position), rejectedIndexes: result.rejectedIndexes };
}
