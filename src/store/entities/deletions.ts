import { defineEntity, type InferEntity, p } from "@mikro-orm/core";
import type { DeletionState, RetentionGround } from "../../../gen/consentd/v1/deletion_pb.ts";
import { encrypted } from "./encrypted.ts";

/** It outlives an erasure, so all but `reference` is ids, codes, field names and times. A merge leaves it as it is. */
export const DeletionRow = defineEntity({
  name: "Deletion",
  tableName: "deletions",
  properties: {
    id: p.uuid().primary(),
    sequence: p.bigint("number").autoincrement(),
    organizationId: p.text(),
    subjectId: p.uuid(),
    /** The organization knows the person only by a pseudonym of `subjectId`. */
    pseudonymous: p.boolean(),
    causePosition: p.bigint("number"),
    createTime: p.datetime(),
    dueTime: p.datetime(),
    /** The fields of the Deletion that never change and have no column. */
    body: p.json<unknown>(),
    state: p.integer().$type<DeletionState>(),
    closeTime: p.datetime().nullable(),
    ground: p.integer().$type<RetentionGround>(),
    reference: encrypted().nullable(),
    answeredByController: p.boolean(),
  },
});
export type DeletionRow = InferEntity<typeof DeletionRow>;
