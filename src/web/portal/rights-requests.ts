import type { RightsRequest } from "../../../gen/consentd/v1/rights_request_pb.ts";
import { allPages } from "../../common/all-pages.ts";
import { registry } from "./api.ts";
import type { Words } from "./language.ts";
import { formatName } from "./names.ts";

export async function loadRightsRequests(): Promise<RightsRequest[]> {
  const pages = await allPages((paging) => registry.listRightsRequests({ ...paging, newestFirst: true }));
  return pages.flatMap((page) => page.rightsRequests);
}

/** What was asked, and where it stands or where an entry left it. */
export function describeRightsRequest(
  {
    organizationId,
    organizationName,
    state,
  }: Pick<RightsRequest, "organizationId" | "state"> & { organizationName?: string | undefined },
  { rights: text }: Pick<Words, "rights">,
): { title: string; outcome: string } {
  return {
    title: organizationId ? text.objection(formatName(organizationId, organizationName)) : text.erasure,
    outcome: text.states[state] ?? "",
  };
}
