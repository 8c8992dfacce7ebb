import { fromJson, type JsonObject } from "@bufbuild/protobuf";
import { CreateRightsRequestRequestSchema } from "../../../gen/consentd/v1/rights_request_pb.ts";
import { dayMs } from "../../common/time.ts";
import type { Core } from "../../core/core.ts";
import { createRightsRequest } from "../../registry/rights-requests/create.ts";
import { callAs } from "./activity.ts";
import { demoDesk } from "./data.ts";

const letters: (JsonObject & { daysAgo: number })[] = [
  {
    subject: "urn:example:demo|D-6",
    kind: "RIGHTS_REQUEST_KIND_ERASURE",
    statement: "I have moved abroad, and no longer receive any benefit.",
    daysAgo: 33,
  },
  {
    subject: "urn:example:demo|D-2",
    kind: "RIGHTS_REQUEST_KIND_OBJECTION",
    organizationId: "demo-registry",
    statement: "A relative works there, and I do not want them to see my details.",
    daysAgo: 4,
  },
];

/** Has the front desk record requests that came on paper, so that there are some to answer, and one is overdue. */
export async function playRightsRequests(core: Core): Promise<void> {
  for (const { daysAgo, ...letter } of letters) {
    const receiveTime = new Date(core.clock.now() - daysAgo * dayMs).toISOString();
    const request = fromJson(CreateRightsRequestRequestSchema, { rightsRequest: { ...letter, receiveTime } });
    await createRightsRequest(core, await callAs(core, demoDesk, "CreateRightsRequest"), request);
  }
}
