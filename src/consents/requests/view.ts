import { clone } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import {
  type ConsentRequest,
  ConsentRequestSchema,
  ConsentRequestState,
} from "../../../gen/consentd/v1/consent_request_pb.ts";
import { notFound } from "../../common/errors.ts";
import type { Call } from "../../core/call.ts";
import type { Caller } from "../../core/caller.ts";
import type { Catalog } from "../../core/catalog.ts";
import { findRequest, isHiddenFromPartners, type StoredRequest, stateAt } from "./store.ts";

function maySee(caller: Caller, request: StoredRequest): boolean {
  const { requester, subjectId } = request;
  if (caller.kind === "partner")
    return requester.organizationId === caller.clientFacts.organizationId && !isHiddenFromPartners(request);
  return caller.kind !== "subject" || subjectId === caller.subjectId;
}

/** Another's request looks like one that does not exist. */
export async function findVisibleRequest(
  em: EntityManager,
  caller: Caller,
  id: string,
  field = "id",
): Promise<StoredRequest> {
  const request = await findRequest(em, id, field);
  if (!maySee(caller, request)) throw notFound(field, "consent request");
  return request;
}

/** A stored request as this caller sees it at `now`. */
export function toRequestView({ caller, catalog }: Call, request: StoredRequest, now: number): ConsentRequest {
  const view = clone(ConsentRequestSchema, request) as StoredRequest;
  const { requester } = view;
  requester.clientDisplayName = catalog.items.client.get(requester.clientId)?.displayName ?? "";
  requester.organizationDisplayName = catalog.items.organization.get(requester.organizationId)?.displayName ?? "";
  view.state = stateAt(request, now);
  if (caller.kind === "partner") {
    if (view.state !== ConsentRequestState.ACCEPTED) view.subjectId = "";
    if (view.creator) Object.assign(view.creator, { staffId: "", linkIssuerId: "" });
  }
  view.subject = view.subjectId;
  return view;
}

/** Whether a page may send the person to this address once they have answered. */
export function isRegisteredRedirect(catalog: Catalog, { requester }: ConsentRequest, uri: string): boolean {
  const client = catalog.items.client.get(requester?.clientId ?? "");
  return client !== undefined && !client.disabled && client.redirectUris.includes(uri);
}
