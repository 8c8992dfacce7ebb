import { randomUUID } from "node:crypto";
import { create, fromJson, type JsonValue, toJson } from "@bufbuild/protobuf";
import { timestampFromDate } from "@bufbuild/protobuf/wkt";
import type { EntityManager } from "@mikro-orm/postgresql";
import {
  type Deletion,
  DeletionSchema,
  DeletionState,
  DeletionTermsSchema,
  RetentionGround,
} from "../../gen/consentd/v1/deletion_pb.ts";
import type { EventTypeJson } from "../../gen/consentd/v1/event_pb.ts";
import { addEntry, type Change } from "../core/change.ts";
import { executeFor } from "../store/bulk.ts";
import { encryptRow } from "../store/encryption/columns.ts";
import { getKeys } from "../store/encryption/entity-manager.ts";
import { DeletionRow } from "../store/entities/deletions.ts";

export function parseBody({ body }: DeletionRow): Deletion {
  return fromJson(DeletionSchema, body as JsonValue, { ignoreUnknownFields: true });
}

const eventTypes: Record<number, EventTypeJson> = {
  [DeletionState.OWED]: "EVENT_TYPE_DELETION_OWED",
  [DeletionState.CONFIRMED]: "EVENT_TYPE_DELETION_CONFIRMED",
  [DeletionState.DECLINED]: "EVENT_TYPE_DELETION_DECLINED",
  [DeletionState.CANCELLED]: "EVENT_TYPE_DELETION_CANCELLED",
};

function addDeletionEntry(change: Change, row: Omit<DeletionRow, "sequence" | "closeTime" | "reference">): void {
  const { id, organizationId, ground } = row;
  const terms = create(DeletionTermsSchema, { organizationId, dueTime: timestampFromDate(row.dueTime), ground });
  addEntry(change, {
    target: { type: "deletion", id },
    // The partner reads these entries, and must not learn whom a pseudonym stands for.
    subjectId: row.pseudonymous ? undefined : row.subjectId,
    eventType: eventTypes[row.state],
    audience: { organizationIds: [organizationId] },
    deletion: toJson(DeletionTermsSchema, terms),
  });
}

export async function addDeletion(
  change: Change,
  columns: Pick<DeletionRow, "organizationId" | "subjectId" | "pseudonymous" | "causePosition" | "dueTime">,
  body: Deletion,
): Promise<void> {
  const row = {
    ...columns,
    id: randomUUID(),
    createTime: new Date(change.now),
    body: toJson(DeletionSchema, body),
    state: DeletionState.OWED,
    ground: RetentionGround.UNSPECIFIED,
    answeredByController: false,
  };
  await change.em.insert(DeletionRow, row);
  addDeletionEntry(change, row);
}

const closeSql = `
  update deletions d set state = v.state, ground = v.ground, reference = v.reference,
    answered_by_controller = v."answeredByController", close_time = $2
  from json_to_recordset($1::json) v(id uuid, state integer, ground integer, reference bytea, "answeredByController" boolean)
  where d.id = v.id`;

/** Stores the new states of locked deletions, in one statement since there may be a thousand. */
export async function closeDeletions(change: Change, rows: DeletionRow[]): Promise<void> {
  const states = rows.map(({ body: _, ...columns }) =>
    encryptRow(getKeys(change.em), "deletions", columns.id, columns),
  );
  await executeFor(change.em, states, closeSql, new Date(change.now).toISOString());
  for (const row of rows) addDeletionEntry(change, row);
}

/** For the erasure of a locked subject. Rows are locked in order of id, as an answer locks them. */
export async function eraseReferences(em: EntityManager, subjectIds: string[]): Promise<void> {
  await em.execute(
    `update deletions set reference = null where id = any (array(
       select id from deletions where subject_id in (?) and reference is not null order by id for update))`,
    [subjectIds],
  );
}
