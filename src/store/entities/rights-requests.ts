import { defineEntity, type InferEntity, p } from "@mikro-orm/core";
import type { RightsRequestKind, RightsRequestState } from "../../../gen/consentd/v1/rights_request_pb.ts";
import { encrypted } from "./encrypted.ts";

/** Written only under its subject's lock. It outlives an erasure, without `statement` and `reason`. */
export const RightsRequestRow = defineEntity({
  name: "RightsRequest",
  tableName: "rights_requests",
  properties: {
    id: p.uuid().primary(),
    subjectId: p.uuid(),
    kind: p.integer().$type<RightsRequestKind>(),
    organizationId: p.text().nullable(),
    state: p.integer().$type<RightsRequestState>(),
    reference: p.text().nullable(),
    receiveTime: p.datetime(),
    dueTime: p.datetime(),
    closeTime: p.datetime().nullable(),
    creator: p.json<unknown>(),
    closer: p.json<unknown>().nullable(),
    restrictionId: p.uuid().nullable(),
    statement: encrypted().nullable(),
    reason: encrypted().nullable(),
  },
});
export type RightsRequestRow = InferEntity<typeof RightsRequestRow>;
