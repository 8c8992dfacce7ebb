import { toJson } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import {
  type ConsentRecord,
  ConsentRecordSchema,
  type ListConsentRecordsRequest,
} from "../../../gen/consentd/v1/consent_record_pb.ts";
import { notFound } from "../../common/errors.ts";
import { openSkippingPage } from "../../common/paging.ts";
import { uuid, validate } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import type { Core } from "../../core/core.ts";
import { readClock } from "../../ledger/clock.ts";
import { findSurvivorId } from "../../store/merged-ids.ts";
import { parseSubject } from "../../subjects/ref.ts";
import { findSubjectId } from "../../subjects/store.ts";
import { recipientKeys } from "../store.ts";
import { viewRecords } from "./view.ts";

type Sql = [text: string, ...values: unknown[]];

/** Whether a record's owner is the subject that a request names, if it names one. */
export async function belongsTo(em: EntityManager, ownerId: string, subject: string | undefined): Promise<boolean> {
  return !subject || (await findSubjectId(em, parseSubject(subject, "subject"))) === ownerId;
}

export async function getConsentRecord(
  core: Core,
  call: Call,
  { id, subject }: { id: string; subject?: string },
): Promise<{ consentRecord: ConsentRecord }> {
  const [consentRecord] = await viewRecords(
    core.database.em(),
    call,
    [await findSurvivorId(core.database.em(), validate(uuid, id, "id"), "merged_consent_records")],
    await readClock(core.database),
  );
  if (!consentRecord || !(await belongsTo(core.database.em(), consentRecord.subjectId, subject)))
    throw notFound("id", "consent record");
  return { consentRecord };
}

/** `maySee`, for the consents under an alias. */
function visible({ caller }: Call, alias: string): Sql {
  if (caller.kind === "subject") return [`? in (${alias}.subject_id, ${alias}.delegate_id)`, caller.subjectId];
  if (caller.kind !== "partner") return ["true"];
  const { organizationId, organizationType } = caller.clientFacts;
  const keys = recipientKeys({ organizationIds: [organizationId], organizationTypes: [organizationType] });
  return [`${alias}.recipients && array[?, ?]`, ...keys];
}

/** Whether the caller sees another consent, `o`, that meets a condition. */
function another(call: Call, exists: boolean, [condition, ...values]: Sql): Sql {
  const [seen, ...seenValues] = visible(call, "o");
  return [
    `${exists ? "" : "not "}exists (select from consents o where ${condition} and ${seen})`,
    ...values,
    ...seenValues,
  ];
}

export async function listConsentRecords(
  core: Core,
  call: Call,
  request: ListConsentRecordsRequest,
): Promise<{ consentRecords: ConsentRecord[]; nextPageToken: string }> {
  const em = core.database.em();
  const page = openSkippingPage<number>(core.keys, request);
  const now = await readClock(core.database);
  // A record is listed at its first consent, so it keeps its place when it changes. `record_id` is null where a consent
  // has no agreement, and so is a record by itself.
  const where: Sql[] = [
    visible(call, "c"),
    another(call, false, ["o.record_id = c.record_id and o.sequence < c.sequence"]),
  ];
  if (request.subject !== "") {
    const subjectId = await findSubjectId(em, parseSubject(request.subject, "subject"));
    if (subjectId === undefined) return { consentRecords: [], nextPageToken: "" };
    where.push(["c.subject_id = ?", subjectId]);
  }
  if (request.agreementId !== "") where.push(["c.agreement_id = ?", request.agreementId]);
  if (request.optIn !== undefined) {
    where.push(
      another(call, request.optIn, [
        "(o.record_id = c.record_id or o.id = c.id) and o.status = 'given' and o.end_time > ?",
        new Date(now),
      ]),
    );
  }
  if (request.currentOnly) {
    const [seen, ...values] = visible(call, "o");
    where.push([
      `(c.record_id is null or c.record_id = (select o.record_id from consents o where o.subject_id = c.subject_id
        and o.agreement_id = c.agreement_id and ${seen} order by o.status = 'invalidated', o.sequence desc limit 1))`,
      ...values,
    ]);
  }
  if (page.after !== undefined) where.push(["c.sequence < ?", page.after]);

  const found = await em.execute<{ id: string; sequence: string }[]>(
    `select coalesce(c.record_id, c.id) as id, c.sequence from consents c where ${where.map(([text]) => text).join(" and ")}
      order by c.sequence desc limit ? offset ?`,
    [...where.flatMap(([, ...values]) => values), page.window.limit, page.window.offset],
  );
  const sequences = new Map(found.map(({ id, sequence }) => [id, Number(sequence)]));
  const { rows, nextPageToken } = page.finish(
    await viewRecords(em, call, [...sequences.keys()], now),
    ({ id }) => sequences.get(id) as number,
    (record) => toJson(ConsentRecordSchema, record),
  );
  return { consentRecords: request.optIn ? rows.filter(({ optIn }) => optIn) : rows, nextPageToken };
}
