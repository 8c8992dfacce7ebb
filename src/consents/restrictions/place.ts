import { randomUUID } from "node:crypto";
import { create, fromJson } from "@bufbuild/protobuf";
import { z } from "zod";
import { ActorSchema } from "../../../gen/consentd/v1/access_pb.ts";
import {
  type CreateRestrictionRequest,
  type Restriction,
  RestrictionKind,
  RestrictionKindSchema,
  RestrictionSchema,
} from "../../../gen/consentd/v1/restriction_pb.ts";
import { checkOrganization, checkOrganizationType } from "../../catalog/organizations.ts";
import { Failure, invalid, notFound, notPermitted } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { toMs, toTimestamp } from "../../common/time.ts";
import { enumOf, listOf, required, validate } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { toActor } from "../../core/caller.ts";
import type { Catalog } from "../../core/catalog.ts";
import { advanceNow, type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { entryTime } from "../../core/entry-time.ts";
import type { RestrictionFacts } from "../../decision/facts.ts";
import { checkPurpose, parseResourceType } from "../../gate/check-input.ts";
import type { SubjectRow } from "../../store/entities/subjects.ts";
import { parseSubject } from "../../subjects/ref.ts";
import { lockSubject } from "../../subjects/store.ts";
import { evidenceShape, pastInstant } from "../prepare.ts";
import { readRestriction } from "./read.ts";
import { listHolding, saveRestriction } from "./store.ts";

const ids = listOf(z.string());
const shape = z.object({
  kind: enumOf(RestrictionKindSchema).refine((kind) => kind !== RestrictionKind.UNSPECIFIED, "is required"),
  organizationIds: ids,
  organizationTypes: ids,
  exceptOrganizationIds: ids,
  purposes: ids,
  resourceTypes: ids,
  evidence: evidenceShape.optional(),
});

/** Checks a restriction as it was sent, and returns it with its defaults filled in. It is not placed yet. */
export function prepareRestriction({ catalog, caller, now }: Change, sent: Restriction, field: string): Restriction {
  validate(shape, sent, field);
  // A mistyped id would cover nobody, and the person would believe that they were protected.
  function parseIds(
    list: string[],
    name: string,
    check: (catalog: Catalog, id: string, field: string) => unknown,
  ): string[] {
    for (const [i, id] of list.entries()) check(catalog, id, `${field}.${name}[${i}]`);
    return [...new Set(list)];
  }
  if (sent.exceptOrganizationIds.some((id) => sent.organizationIds.includes(id))) {
    throw invalid(`${field}.except_organization_ids`, "cannot hold an organization that organization_ids names");
  }
  const end = toMs(sent.expireTime);
  if (end !== undefined && end <= now) throw invalid(`${field}.expire_time`, "must be in the future");
  return create(RestrictionSchema, {
    id: randomUUID(),
    kind: sent.kind,
    organizationIds: parseIds(sent.organizationIds, "organization_ids", checkOrganization),
    organizationTypes: parseIds(sent.organizationTypes, "organization_types", checkOrganizationType),
    exceptOrganizationIds: parseIds(sent.exceptOrganizationIds, "except_organization_ids", checkOrganization),
    purposes: parseIds(sent.purposes, "purposes", checkPurpose),
    resourceTypes: parseIds(sent.resourceTypes, "resource_types", parseResourceType),
    givenTime: toTimestamp(pastInstant(toMs(sent.givenTime), now, `${field}.given_time`)),
    expireTime: toTimestamp(end),
    evidence: sent.evidence,
    creator: fromJson(ActorSchema, toActor(caller)),
  });
}

/** Blocks are counted apart, so that no number of opt-outs keeps a controller from placing one. */
export function checkRestrictionQuota(holding: RestrictionFacts[], isBlock: boolean, added: number): void {
  if (holding.filter(({ block }) => block === isBlock).length + added <= limits.restrictions) return;
  const limit = String(limits.restrictions);
  const what = isBlock ? "blocks" : "opt-outs";
  const message = `subject: already has ${limit} ${what}, the most there can be; lift some, or replace them with a wider one`;
  throw new Failure("QUOTA_EXCEEDED", message, { limit, field: "subject" });
}

/** Stores a prepared restriction for a locked subject. */
export async function placeRestriction(change: Change, subject: SubjectRow, restriction: Restriction): Promise<void> {
  checkRestrictionQuota(listHolding(subject, change.now), restriction.kind !== RestrictionKind.OPT_OUT, 1);
  restriction.subject = subject.id;
  restriction.createTime = entryTime(change, "restriction", restriction.id);
  await saveRestriction(change, subject, restriction);
}

export async function createRestriction(
  core: Core,
  call: Call,
  request: CreateRestrictionRequest,
): Promise<{ restriction: Restriction; position: bigint }> {
  const sent = required(request.restriction, "restriction");
  const own = call.caller.kind === "subject" ? call.caller.subjectId : undefined;
  const ref = parseSubject(sent.subject || own || "", "restriction.subject");
  const { result, position } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const subject = await lockSubject(change.em, ref);
    await advanceNow(change);
    const restriction = prepareRestriction(change, sent, "restriction");
    if (own !== undefined && restriction.kind !== RestrictionKind.OPT_OUT) {
      throw notPermitted("restriction.kind: a subject may place only an opt-out; ask the controller for a block");
    }
    if (!subject || (own !== undefined && own !== subject.id)) throw notFound("restriction.subject", "subject");
    await placeRestriction(change, subject, restriction);
    return { id: restriction.id };
  });
  return { restriction: await readRestriction(core, call, result.id), position: BigInt(position) };
}
