import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { ListEntriesRequestSchema } from "../../gen/consentd/v1/audit_service_pb.ts";
import type { ExportEntriesRequest, ExportEntriesResponseSchema } from "../../gen/consentd/v1/proof_pb.ts";
import { invalid } from "../common/errors.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { readExtent, readSeals } from "../ledger/checkpoint-store.ts";
import { parseEntry } from "../ledger/entries.ts";
import { beyondLedger, parsePosition } from "../ledger/positions.ts";
import { queryLeaves } from "../ledger/query.ts";
import { endOf } from "./checkpoints.ts";
import { buildFilter } from "./entries.ts";
import { admitScan } from "./scans.ts";
import { loadEntryViewer, visibleText } from "./view.ts";

type Part = MessageInitShape<typeof ExportEntriesResponseSchema>;

const partEntries = 500;
/** Leaves room in a message for the seals, and for JSON to escape every quote. */
const partBytes = 1024 * 1024;
const unfiltered = create(ListEntriesRequestSchema);

async function readPart(core: Core, call: Call, after: number, through: number, limit: number): Promise<Part> {
  const em = core.database.em();
  const filter = await buildFilter(core, call, unfiltered);
  const exact = call.caller.kind === "controller";
  const found = filter ? await queryLeaves(em, filter, { after, oldestFirst: true, limit }, { exact }) : [];
  const within = found.filter(({ position }) => position <= through);
  let bytes = 0;
  const rows = within.filter(({ leaf }, i) => {
    bytes += visibleText(call, leaf).length;
    return i === 0 || bytes <= partBytes;
  });
  const isLast = rows.length === within.length && within.length < limit;
  const position = isLast ? through : (rows.at(-1)?.position as number);
  const part = { position: BigInt(position), throughPosition: BigInt(through) };

  if (!exact) {
    const toView = await loadEntryViewer(core, call);
    return { ...part, redacted: true, entries: rows.map(({ leaf }) => toView(parseEntry(leaf))) };
  }
  const seals = await readSeals(em, after, position, partEntries);
  return {
    ...part,
    leaves: rows.map(({ leaf }) => leaf),
    seals: seals.map((seal) => ({ ...seal, size: BigInt(seal.size) })),
  };
}

/** Reads a part only when the one before has been taken, and checks the caller again for each. */
export async function* exportEntries(
  core: Core,
  opened: Call,
  request: ExportEntriesRequest,
  signal: AbortSignal,
): AsyncGenerator<Part> {
  let after = parsePosition(request.afterPosition, "after_position");
  const asked = parsePosition(request.throughPosition, "through_position");
  if (asked > 0 && asked < after) throw invalid("through_position", "must not be less than after_position");
  const leave = admitScan(core, opened.caller);
  try {
    const end = endOf(await readExtent(core.database.em()));
    if (Math.max(after, asked) > end) throw beyondLedger(after > end ? "after_position" : "through_position", end);
    const through = asked || end;
    let limit = partEntries;
    do {
      const part = await readPart(core, await opened.renew(), after, through, limit);
      yield part;
      // Few pages of an extract fill a part, and the rest would be read for nothing.
      limit = Math.min(partEntries, 2 * (part.leaves?.length || partEntries));
      after = Number(part.position);
    } while (after < through && !signal.aborted);
  } finally {
    leave();
  }
}
