import type { RightsRequest } from "../../../gen/consentd/v1/rights_request_pb.ts";
import { allPages } from "../../common/all-pages.ts";
import { registry } from "./api.ts";

export async function loadRightsRequests(): Promise<RightsRequest[]> {
  const pages = await allPages((paging) => registry.listRightsRequests({ ...paging, newestFirst: true }));
  return pages.flatMap((page) => page.rightsRequests);
}
