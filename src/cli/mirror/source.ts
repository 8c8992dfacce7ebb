import { timestampDate } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import { Reason } from "../../../gen/consentd/v1/access_pb.ts";
import { ConsentService, type WatchEventsResponse } from "../../../gen/consentd/v1/consent_service_pb.ts";
import type { AllowedSubject, ExtractedIndividual } from "../../../gen/consentd/v1/extract_pb.ts";
import { RegistryService } from "../../../gen/consentd/v1/registry_service_pb.ts";
import { allPages } from "../../common/all-pages.ts";
import { openEventStream } from "../event-stream.ts";
import type { Remote } from "../remote.ts";
import { resumeStream } from "../resume-stream.ts";
import type { Parties } from "./changes.ts";

/** An allowed person, as the tables hold them. */
export interface Row {
  subjectId: string;
  fields: string[];
  expireTime: Date | undefined;
  identifiers: { system: string; value: string }[];
}

export interface Page {
  rows: Row[];
  /** In the first page only. Every change that the pages miss is an event after it. */
  watchToken: string;
  onLegalBasis: boolean;
}

/** The server, as the mirror of one client and purpose sees it. */
export interface Source {
  callerId: string;
  clientId: string;
  purpose: string;
  /** Those of these people who are allowed, or with no ids everyone who is. Each page goes on the ledger. */
  list(subjectIds: string[], signal?: AbortSignal): AsyncGenerator<Page>;
  /** With no token, from now. */
  watch(resumeToken: string | undefined, signal: AbortSignal): AsyncGenerator<WatchEventsResponse>;
  loadParties(): Promise<Parties>;
}

const resourceType = "individual";
const nobody = "00000000-0000-4000-8000-000000000000";

const isDenied = (error: unknown): boolean => ConnectError.from(error).code === Code.PermissionDenied;

function toRow(allowed: AllowedSubject, extracted: ExtractedIndividual | undefined): Row {
  return {
    subjectId: allowed.subjectId,
    fields: allowed.allowedMask?.paths ?? [],
    expireTime: allowed.expireTime && timestampDate(allowed.expireTime),
    identifiers: (extracted?.individual?.identifier ?? []).map(({ system, value }) => ({ system, value })),
  };
}

export async function openSource(remote: Remote, wanted: { client?: string; purpose?: string }): Promise<Source> {
  const consent = remote.client(ConsentService);
  const registry = remote.client(RegistryService);
  const callerId = remote.clientId;
  const clientId = wanted.client ?? callerId;
  const behalf = clientId === callerId ? {} : { clientId };

  // Asking about nobody tests the options and the scopes, and tells the default purpose, before a table is touched.
  let purpose = wanted.purpose ?? "";
  for await (const message of consent.listAllowedSubjects({ ...behalf, resourceType, purpose, subjectIds: [nobody] })) {
    purpose ||= message.purpose;
  }
  for await (const _ of openEventStream(consent, { case: undefined })) break;

  /** A caller that lacks the scope or the purpose is refused once for each load, not once for each event. */
  let mayExtract = true;

  async function* extractIdentifiers(subjectIds: string[], signal?: AbortSignal): AsyncGenerator<ExtractedIndividual> {
    mayExtract ||= subjectIds.length === 0;
    if (!mayExtract) return;
    const request = { ...behalf, purpose, subjectIds, readMask: { paths: ["identifier"] } };
    try {
      const pages = resumeStream(
        (resumeToken) => registry.extractIndividuals({ ...request, resumeToken }, { signal }),
        signal,
      );
      for await (const { results } of pages) yield* results;
    } catch (error) {
      if (!isDenied(error)) throw error;
      mayExtract = false;
    }
  }

  /** Both streams come in order of id, so they are joined with one page of each in memory. */
  async function* list(subjectIds: string[], signal?: AbortSignal): AsyncGenerator<Page> {
    const request = { ...behalf, resourceType, purpose, subjectIds };
    // It starts when it is first needed: after the position from which events are watched, or never.
    const extract = extractIdentifiers(subjectIds, signal);
    let ahead: IteratorResult<ExtractedIndividual> | undefined;

    async function findExtracted(id: string): Promise<ExtractedIndividual | undefined> {
      while (!ahead || (!ahead.done && (ahead.value.individual?.id ?? "") < id)) ahead = await extract.next();
      return !ahead.done && ahead.value.individual?.id === id ? ahead.value : undefined;
    }

    try {
      const pages = resumeStream(
        (resumeToken) => consent.listAllowedSubjects({ ...request, resumeToken }, { signal }),
        signal,
      );
      for await (const { subjects, watchToken } of pages) {
        const rows: Row[] = [];
        for (const allowed of subjects) {
          const mayIdentify = allowed.allowedMask?.paths.includes("identifier");
          rows.push(toRow(allowed, mayIdentify ? await findExtracted(allowed.subjectId) : undefined));
        }
        yield { rows, watchToken, onLegalBasis: subjects.some(({ reason }) => reason === Reason.LEGAL_BASIS) };
      }
    } finally {
      await extract.return(undefined);
    }
  }

  /** A partner hears only of its own organization. A controller hears of all, and can look up the two that matter. */
  async function loadParties(): Promise<Parties> {
    const clientIds = [clientId, callerId];
    try {
      const pages = await allPages((paging) => consent.getGlossary({ clientIds, ...paging }));
      const clients = pages.flatMap((page) => page.clients);
      return { clientIds, organizationIds: clients.flatMap(({ organization }) => organization?.id ?? []) };
    } catch (error) {
      if (!isDenied(error)) throw error;
      return { clientIds, organizationIds: undefined };
    }
  }

  return {
    callerId,
    clientId,
    purpose,
    list,
    loadParties,
    watch: (value, signal) =>
      openEventStream(consent, value ? { case: "resumeToken", value } : { case: undefined }, signal),
  };
}
