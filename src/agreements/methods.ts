import type { FieldMask } from "@bufbuild/protobuf/wkt";
import type { FilterQuery } from "@mikro-orm/core";
import type { Revision } from "../../gen/consentd/v1/revision_pb.ts";
import { notFound } from "../common/errors.ts";
import { openSkippingPage, type SkippingRequest } from "../common/paging.ts";
import { required } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import { type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import type { Retryable } from "../core/request-ids.ts";
import { DocumentRow } from "../store/entities/agreements.ts";
import { RevisionRow } from "../store/entities/consents.ts";
import {
  addDocument,
  type Document,
  type DocumentRules,
  findRow,
  loadRevision,
  removeDocument,
  reviseDocument,
  toDocument,
} from "./documents.ts";
import { listRevisions, type RevisionPage, viewRevision } from "./revision-history.ts";
import { parseRevisionData } from "./revisions.ts";

type Method<Request, Reply> = (core: Core, call: Call, request: Request) => Promise<Reply>;

/** The standard methods of policies or agreements. `Key` is the field of the request and the reply that holds one. */
export interface Methods<D extends Document, Key extends string, Reply = Record<Key, D> & { revision: Revision }> {
  create: Method<Retryable & { [_ in Key]?: D }, Reply>;
  get: Method<{ id: string; revisionId: string }, Reply>;
  update: Method<Retryable & { [_ in Key]?: D } & { updateMask?: FieldMask }, Reply>;
  delete: Method<Retryable & { id: string; etag: string }, Reply>;
  listRevisions: Method<SkippingRequest & { id: string }, RevisionPage>;
  /** Runs work that returns the id of a revision, and replies with that revision. */
  write(core: Core, call: Call, request: Retryable, work: (change: Change) => Promise<string>): Promise<Reply>;
}

export function createMethods<D extends Document, Key extends string>(
  rules: DocumentRules<D>,
  key: Key,
): Methods<D, Key> {
  type Reply = Record<Key, D> & { revision: Revision };

  async function replyWith(core: Core, call: Call, row: RevisionRow): Promise<Reply> {
    return {
      [key]: parseRevisionData(rules.schema, row),
      revision: await viewRevision(core.database.em(), call, row),
    } as Reply;
  }

  async function write(
    core: Core,
    call: Call,
    request: Retryable,
    work: (change: Change) => Promise<string>,
  ): Promise<Reply> {
    const { result } = await runChange(core, call, { request, stores: "id", catalog: true }, async (change) => ({
      id: await work(change),
    }));
    return replyWith(core, call, await core.database.em().findOneOrFail(RevisionRow, result.id));
  }

  return {
    write,
    create: (core, call, request) =>
      write(core, call, request, (change) => addDocument(change, rules, required<D>(request[key], key))),
    update: (core, call, request) =>
      write(core, call, request, (change) =>
        reviseDocument(change, rules, required<D>(request[key], key), request.updateMask),
      ),
    delete: (core, call, request) => write(core, call, request, (change) => removeDocument(change, rules, request)),
    async get(core, call, { id, revisionId }) {
      const em = core.database.em();
      const row = await findRow(em, rules.kind, id, "id");
      if (row.deleted && revisionId === "") throw notFound("id", rules.kind);
      return replyWith(core, call, (await loadRevision(em, rules, row, revisionId, "revision_id")).revision);
    },
    async listRevisions(core, call, request) {
      const { id } = await findRow(core.database.em(), rules.kind, request.id, "id");
      return listRevisions(core, call, { objectType: rules.kind, objectId: id }, request);
    },
  };
}

export async function listDocuments<D extends Document>(
  core: Core,
  rules: DocumentRules<D>,
  request: SkippingRequest,
  filter: FilterQuery<DocumentRow> = {},
): Promise<{ documents: D[]; nextPageToken: string }> {
  const page = openSkippingPage<string>(core.keys, request);
  const found = await core.database
    .em()
    .find(
      DocumentRow,
      { $and: [filter, { kind: rules.kind, deleted: false, id: { $gt: page.after ?? "" } }] },
      { orderBy: { id: "asc" }, ...page.window },
    );
  const { rows, nextPageToken } = page.finish(
    found,
    (row) => row.id,
    (row) => row.body,
  );
  return { documents: rows.map((row) => toDocument(rules, row)), nextPageToken };
}
