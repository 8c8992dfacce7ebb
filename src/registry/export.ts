import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { type Access, Decision, Reason } from "../../gen/consentd/v1/access_pb.ts";
import { ListEntriesRequestSchema } from "../../gen/consentd/v1/audit_service_pb.ts";
import { ListConsentRequestsRequestSchema } from "../../gen/consentd/v1/consent_request_pb.ts";
import { ListConsentsRequestSchema } from "../../gen/consentd/v1/consent_service_pb.ts";
import { ListDelegationsRequestSchema } from "../../gen/consentd/v1/delegation_pb.ts";
import { ListDeletionsRequestSchema } from "../../gen/consentd/v1/deletion_pb.ts";
import { ListRestrictionsRequestSchema } from "../../gen/consentd/v1/restriction_pb.ts";
import { ListConsentRevisionsRequestSchema } from "../../gen/consentd/v1/revision_pb.ts";
import { ListRightsRequestsRequestSchema } from "../../gen/consentd/v1/rights_request_pb.ts";
import type {
  ExportSubjectDataRequest,
  ExportSubjectDataResponse_WithheldSchema,
  ExportSubjectDataResponseSchema,
} from "../../gen/consentd/v1/subject_rights_pb.ts";
import { listEntries } from "../audit/entries.ts";
import { notRecorded } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { listDelegations } from "../consents/delegations/list.ts";
import { listConsents } from "../consents/read.ts";
import { listConsentRequests } from "../consents/requests/read.ts";
import { listRestrictions } from "../consents/restrictions/read.ts";
import { listConsentRevisions } from "../consents/revisions.ts";
import { type Call, StaleCallError } from "../core/call.ts";
import { isClient } from "../core/caller.ts";
import type { Core } from "../core/core.ts";
import type { TypeRules } from "../decision/facts.ts";
import { difference, noFields, union } from "../decision/fields.ts";
import { individualType } from "../decision/type-rules.ts";
import { listDeletions } from "../deletions/read.ts";
import { toDenial } from "../gate/access.ts";
import { buildReadInput, parseResourceType } from "../gate/check-input.ts";
import { type Answer, decide, type Fetch } from "../gate/gate.ts";
import { isIdentifier, type SubjectRef } from "../subjects/ref.ts";
import { findSubjectId } from "../subjects/store.ts";
import { loadHolds } from "./erasure/holds.ts";
import { fetchIndividual } from "./read.ts";
import { subjectOrOwn } from "./records/address.ts";
import { fetchRecords, type RecordPage, type Wanted } from "./records/fetch.ts";
import { listRightsRequests } from "./rights-requests/read.ts";

type Reply = MessageInitShape<typeof ExportSubjectDataResponseSchema>;
type Part = NonNullable<Reply["part"]>;

/** An export can take long, so `call` is renewed for each message: a token that is revoked midway ends it. */
interface Export {
  core: Core;
  call: Call;
  subject: SubjectRef;
  purpose: string;
  /** By resource type. */
  withheld: Map<string, MessageInitShape<typeof ExportSubjectDataResponse_WithheldSchema>>;
}

/** An export names no fields, so a decision's own `withheld_mask` is empty. Pages of one type may be decided differently. */
function noteWithheld({ withheld }: Export, { id, fields }: TypeRules, { decision, allowedMask }: Access): void {
  const allowed = decision === Decision.ALLOW ? fields.toSet(allowedMask?.paths ?? []) : noFields;
  const left = union(difference(fields.all, allowed), fields.toSet(withheld.get(id)?.fields?.paths ?? []));
  if (left === noFields) return;
  withheld.set(id, { resourceType: id, fields: { paths: fields.toPaths(left) }, allFields: left === fields.all });
}

async function read<Data>(job: Export, typeId: string, fetchFor: (call: Call) => Fetch<Data>): Promise<Answer<Data>> {
  const { core, call, subject, purpose } = job;
  for (const deadline = performance.now() + limits.recordMs; ; ) {
    const current = await call.renew();
    const input = buildReadInput(current, parseResourceType(current.catalog, typeId, ""), { purpose });
    try {
      const [answer] = (await decide(core, current, [{ input, subject }], fetchFor(current))) as [Answer<Data>];
      noteWithheld(job, input.type, answer.access);
      return answer;
    } catch (error) {
      if (!(error instanceof StaleCallError)) throw error;
      if (performance.now() > deadline) throw notRecorded(error);
    }
  }
}

async function* exportRecords(job: Export, resourceType: string): AsyncGenerator<Part> {
  for (let after: number | undefined = 0; after !== undefined; ) {
    const wanted: Wanted = { after, size: limits.page };
    const { access, data }: Answer<RecordPage> = await read(job, resourceType, ({ caller }) =>
      fetchRecords(job.core, caller, wanted),
    );
    yield { case: "records", value: { resourceType, records: data?.records, access } };
    after = data?.cursor;
  }
}

function holds({ caller }: Call, scope: string): boolean {
  return !isClient(caller) || caller.scopes.includes(scope);
}

/** The pages of a listing that needs a scope of its own: an export shows nothing that the listing would not. */
async function* readPages<Page extends { nextPageToken: string }>(
  { call }: Export,
  scope: string,
  missing: Set<string>,
  list: (call: Call, paging: { pageSize: number; pageToken: string }) => Promise<Page>,
): AsyncGenerator<Page> {
  let pageToken = "";
  do {
    const current = await call.renew();
    if (!holds(current, scope)) {
      missing.add(scope);
      return;
    }
    const page = await list(current, { pageSize: limits.page, pageToken });
    yield page;
    pageToken = page.nextPageToken;
  } while (pageToken !== "");
}

async function* exportHolds({ core, call, subject }: Export, missing: Set<string>): AsyncGenerator<Part> {
  const current = await call.renew();
  const erasureHolds = isIdentifier(subject) ? [] : await loadHolds(core.database.em(), subject, { ended: true });
  if (erasureHolds.length === 0) return;
  if (holds(current, "registry:write")) yield { case: "erasureHolds", value: { erasureHolds } };
  else missing.add("registry:write");
}

async function* exportAffairs(job: Export): AsyncGenerator<Part> {
  const { core, subject } = job;
  const missing = new Set<string>();
  for await (const { consents } of readPages(job, "consent:read", missing, (call, paging) =>
    listConsents(core, call, create(ListConsentsRequestSchema, { subject, ...paging })),
  )) {
    yield { case: "consents", value: { consents } };
    for (const { id } of consents) {
      for await (const { revisions } of readPages(job, "consent:read", missing, (call, paging) =>
        listConsentRevisions(core, call, create(ListConsentRevisionsRequestSchema, { id, ...paging })),
      )) {
        yield { case: "revisions", value: { revisions } };
      }
    }
  }
  for await (const { consentRequests } of readPages(job, "consent:read", missing, (call, paging) =>
    listConsentRequests(core, call, create(ListConsentRequestsRequestSchema, { subject, ...paging })),
  )) {
    yield { case: "consentRequests", value: { consentRequests } };
  }
  for await (const { restrictions } of readPages(job, "consent:read", missing, (call, paging) =>
    listRestrictions(core, call, create(ListRestrictionsRequestSchema, { subject, ...paging })),
  )) {
    if (restrictions.length > 0) yield { case: "restrictions", value: { restrictions } };
  }
  yield* exportHolds(job, missing);
  for await (const { deletions } of readPages(job, "consent:read", missing, (call, paging) =>
    listDeletions(core, call, create(ListDeletionsRequestSchema, { subject, ...paging })),
  )) {
    if (deletions.length > 0) yield { case: "deletions", value: { deletions } };
  }
  for await (const { rightsRequests } of readPages(job, "consent:read", missing, (call, paging) =>
    listRightsRequests(core, call, create(ListRightsRequestsRequestSchema, { subject, ...paging })),
  )) {
    if (rightsRequests.length > 0) yield { case: "rightsRequests", value: { rightsRequests } };
  }
  for (const side of [{ subject }, { delegate: subject }]) {
    for await (const { delegations } of readPages(job, "consent:read", missing, (call, paging) =>
      listDelegations(core, call, create(ListDelegationsRequestSchema, { ...side, ...paging })),
    )) {
      if (delegations.length > 0) yield { case: "delegations", value: { delegations } };
    }
  }
  for await (const { entries } of readPages(job, "audit:read", missing, (call, paging) =>
    listEntries(core, call, create(ListEntriesRequestSchema, { subject, ...paging })),
  )) {
    yield { case: "entries", value: { entries } };
  }
  yield { case: "end", value: { missingScopes: [...missing], withheld: [...job.withheld.values()] } };
}

/** Whether the answer on the individual leaves nothing to export. Any other denial is one part among the rest. */
function endsExport({ caller }: Call, { reason }: Access): boolean {
  return reason === Reason.UNKNOWN_SUBJECT || (caller.kind === "subject" && reason === Reason.CLIENT_NOT_PERMITTED);
}

async function* exportParts(job: Export): AsyncGenerator<Part> {
  const { access, data: individual } = await read(job, individualType, () => fetchIndividual(job.core));
  if (endsExport(job.call, access)) throw toDenial(access);
  yield { case: "individual", value: { individual, access } };
  for (const typeId of job.call.catalog.types.keys()) {
    if (typeId !== individualType) yield* exportRecords(job, typeId);
  }
  yield* exportAffairs(job);
}

export async function* exportSubjectData(
  core: Core,
  call: Call,
  request: ExportSubjectDataRequest,
  signal: AbortSignal,
): AsyncGenerator<Reply> {
  const named = subjectOrOwn(call, request.subject);
  // By id from here on, or an identifier that moved midway would mix two people's data.
  const subject = ((await findSubjectId(core.database.em(), named)) ?? named) as SubjectRef;
  for await (const part of exportParts({ core, call, subject, purpose: request.purpose, withheld: new Map() })) {
    if (signal.aborted) return;
    yield { part };
  }
}
