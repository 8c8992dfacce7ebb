import { create, fromJson } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import { ActorSchema } from "../../gen/consentd/v1/access_pb.ts";
import { type Revision, RevisionSchema, SignatureState } from "../../gen/consentd/v1/revision_pb.ts";
import { openSkippingPage, type SkippingRequest } from "../common/paging.ts";
import { toTimestamp } from "../common/time.ts";
import type { Call } from "../core/call.ts";
import { seesAll } from "../core/caller.ts";
import type { Core } from "../core/core.ts";
import { SignatureRow } from "../store/entities/agreements.ts";
import { RevisionRow } from "../store/entities/consents.ts";
import { parseSnapshot } from "./revisions.ts";
import { formatSigningPayload, toSignature } from "./signatures/store.ts";

export interface RevisionPage {
  revisions: Revision[];
  nextPageToken: string;
}

/** Revisions as this caller sees them. Whether it may see their objects at all is checked before. */
export async function viewRevisions(em: EntityManager, { caller }: Call, rows: RevisionRow[]): Promise<Revision[]> {
  if (rows.length === 0) return [];
  const adjacent = rows.map(({ objectType, objectId, number }) => ({
    objectType,
    objectId,
    number: [number - 1, number + 1],
  }));
  const neighbours = await em.find(RevisionRow, { $or: adjacent }, { fields: ["objectId", "number"] });
  const signatures = await em.find(
    SignatureRow,
    { revisionId: rows.map(({ id }) => id) },
    { orderBy: { sequence: "asc" } },
  );

  return rows.map((row) => {
    const { id, objectType, objectId, number, hash, snapshot } = row;
    const { time, actor, predecessorHash, erased } = parseSnapshot(row);
    const [predecessorId, successorId] = [number - 1, number + 1].map(
      (wanted) => neighbours.find((one) => one.objectId === objectId && one.number === wanted)?.id,
    );
    const createTime = time === undefined ? undefined : toTimestamp(Date.parse(time));
    const outline = { id, objectType, objectId, number, hash, predecessorHash, successorId, createTime };
    // A consent's snapshot holds the other recipients and the evidence.
    if (row.subjectId && caller.kind === "partner") return create(RevisionSchema, outline);

    const shown = row.subjectId || seesAll(caller) ? signatures.filter((one) => one.revisionId === id) : [];
    return create(RevisionSchema, {
      ...outline,
      predecessorId,
      snapshot,
      erased,
      actor: actor && fromJson(ActorSchema, actor),
      signingPayload: formatSigningPayload(row),
      signatures: shown.map((one) => ({ ...toSignature(one), ...(successorId && { state: SignatureState.VOID }) })),
    });
  });
}

export async function viewRevision(em: EntityManager, call: Call, row: RevisionRow): Promise<Revision> {
  return (await viewRevisions(em, call, [row]))[0] as Revision;
}

export async function listRevisions(
  core: Core,
  call: Call,
  object: { objectType: string; objectId: string },
  request: SkippingRequest,
): Promise<RevisionPage> {
  const em = core.database.em();
  const page = openSkippingPage<number>(core.keys, request);
  const found = await em.find(
    RevisionRow,
    { ...object, number: { $gt: page.after ?? 0 } },
    { orderBy: { number: "asc" }, ...page.window },
  );
  const { rows, nextPageToken } = page.finish(
    await viewRevisions(em, call, found),
    ({ number }) => number,
    ({ snapshot, signatures }) => [
      snapshot,
      signatures.map(({ value, artifact, publicKey, signer }) => [value, artifact, publicKey, signer]),
    ],
  );
  return { revisions: rows, nextPageToken };
}
