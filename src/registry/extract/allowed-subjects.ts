import type { MessageInitShape } from "@bufbuild/protobuf";
import { Operation } from "../../../gen/consentd/v1/access_pb.ts";
import type {
  AllowedSubject,
  ListAllowedSubjectsRequest,
  ListAllowedSubjectsResponseSchema,
} from "../../../gen/consentd/v1/extract_pb.ts";
import { toTimestamp } from "../../common/time.ts";
import type { Call } from "../../core/call.ts";
import type { Core } from "../../core/core.ts";
import { buildCheckInput, parseMask, parseResourceType } from "../../gate/check-input.ts";
import type { Allowed } from "../../gate/page-entry.ts";
import { streamExtract } from "./stream.ts";

function toAllowedSubject({ subject, outcome, mask }: Allowed<unknown>): AllowedSubject {
  return {
    $typeName: "consentd.v1.AllowedSubject",
    subjectId: subject.id,
    allowedMask: mask.mask,
    expireTime: toTimestamp(outcome.expiry),
    reason: outcome.reason,
  };
}

export function listAllowedSubjects(
  core: Core,
  opened: Call,
  request: ListAllowedSubjectsRequest,
  signal: AbortSignal,
): AsyncIterable<MessageInitShape<typeof ListAllowedSubjectsResponseSchema>> {
  return streamExtract(core, opened, request, signal, {
    parse({ catalog }, principal, purpose) {
      const type = parseResourceType(catalog, request.resourceType, "resource_type");
      const requested = parseMask(type, request.requestedMask, "requested_mask");
      return buildCheckInput(catalog, { principal, type, operation: Operation.CONSUME, purpose, requested });
    },
    toReply: (_, allowed = []) => ({ subjects: allowed.map(toAllowedSubject) }),
  });
}
