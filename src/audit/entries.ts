import { z } from "zod";
import { Decision, DecisionSchema } from "../../gen/consentd/v1/access_pb.ts";
import type { GetEntryRequest, ListEntriesRequest } from "../../gen/consentd/v1/audit_service_pb.ts";
import { type Entry, EntryKindSchema } from "../../gen/consentd/v1/entry_pb.ts";
import { invalid, notFound, notPermitted } from "../common/errors.ts";
import { openPage } from "../common/paging.ts";
import { toMs } from "../common/time.ts";
import { code, enumOf, orEmpty, uuid, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import { seesAll } from "../core/caller.ts";
import { wasEverController } from "../core/catalog.ts";
import type { Core } from "../core/core.ts";
import { parseEntry, readEntry } from "../ledger/entries.ts";
import { type EntryFilter, queryLeaves } from "../ledger/query.ts";
import { parseSubject } from "../subjects/ref.ts";
import { findSubjectId } from "../subjects/store.ts";
import { scanLeaves } from "./recipient.ts";
import { findVisible, listSiblingClients, loadEntryViewer, visibleText } from "./view.ts";

export async function getEntry(core: Core, call: Call, { position }: GetEntryRequest): Promise<{ entry: Entry }> {
  if (position < 1n) throw invalid("position", "must be 1 or more");
  const em = core.database.em();
  const stored = await readEntry(em, position);
  const entry = stored && (await findVisible(em, call, stored));
  if (!entry) throw notFound("position", "entry");
  const toView = await loadEntryViewer(core, call);
  return { entry: toView(entry) };
}

const filterShape = z.object({
  clientId: orEmpty(code),
  recipientClientId: orEmpty(code),
  consentId: orEmpty(uuid),
  decision: enumOf(DecisionSchema),
  kind: enumOf(EntryKindSchema),
});

type Filters = Pick<
  ListEntriesRequest,
  | "subject"
  | "clientId"
  | "recipientClientId"
  | "consentId"
  | "decision"
  | "kind"
  | "startTime"
  | "endTime"
  | "includeChangesToClient"
>;

/** The request's filters, narrowed to what the caller may see. Undefined if nothing can match. */
export async function buildFilter(core: Core, call: Call, request: Filters): Promise<EntryFilter | undefined> {
  const { caller } = call;
  const { clientId, recipientClientId, consentId, decision, kind } = validate(filterShape, request);
  const filter: EntryFilter = {
    clientIds: clientId ? [clientId] : undefined,
    consentId: consentId || undefined,
    decision: decision === Decision.UNSPECIFIED ? undefined : DecisionSchema.value[request.decision]?.name,
    kind: kind === 0 ? undefined : EntryKindSchema.value[request.kind]?.name,
    start: toMs(request.startTime),
    end: toMs(request.endTime),
  };
  if ((filter.end ?? Infinity) < (filter.start ?? -Infinity))
    throw invalid("end_time", "must not be before start_time");
  if (request.includeChangesToClient) {
    if (!seesAll(caller)) throw notPermitted("include_changes_to_client: only a controller may list others' changes");
    if (!clientId) throw invalid("include_changes_to_client", "needs a client_id");
    filter.changedClientId = clientId;
  }
  if (recipientClientId) {
    if (!seesAll(caller)) throw notPermitted("recipient_client_id: only a controller may filter by recipient");
    filter.recipientId = recipientClientId;
    // All that a partner receives is filed under it, where an index finds it.
    if (!wasEverController(call.catalog, recipientClientId)) filter.clientIds ??= [recipientClientId];
  }
  if (request.subject !== "") {
    filter.subjectId = await findSubjectId(core.database.em(), parseSubject(request.subject, "subject"));
    if (filter.subjectId === undefined) return undefined;
  }

  if (caller.kind === "subject") {
    return (filter.subjectId ?? caller.subjectId) === caller.subjectId
      ? { ...filter, subjectId: caller.subjectId }
      : undefined;
  }
  if (caller.kind !== "partner") return filter;
  const siblings = listSiblingClients(call, caller);
  if (clientId && !siblings.includes(clientId))
    throw notPermitted("client_id: a partner may list only its own organization's entries");
  // A filter must not find an entry by what the partner's view of it leaves out.
  const withoutDenials = filter.subjectId !== undefined || filter.consentId !== undefined;
  return { ...filter, clientIds: filter.clientIds ?? siblings, withoutDenials };
}

export async function listEntries(
  core: Core,
  call: Call,
  request: ListEntriesRequest,
): Promise<{ entries: Entry[]; nextPageToken: string }> {
  const page = openPage<number>(core.keys, request);
  const filter = await buildFilter(core, call, request);
  const range = { after: page.after, oldestFirst: request.oldestFirst, limit: page.size + 1 };
  const isScan =
    filter?.recipientId && !filter.subjectId && !filter.consentId && filter.clientIds?.[0] !== filter.recipientId;
  const { found, stoppedAt } = isScan
    ? await scanLeaves(core, filter, range)
    : { found: filter ? await queryLeaves(core.database.em(), filter, range) : [] };
  const { rows, nextPageToken } = page.finish(
    found,
    (row) => row.position,
    (row) => visibleText(call, row.leaf),
  );
  const toView = await loadEntryViewer(core, call);
  const entries = rows.map((row) => toView(parseEntry(row.leaf)));
  return { entries, nextPageToken: nextPageToken || (stoppedAt === undefined ? "" : page.tokenAfter(stoppedAt)) };
}
