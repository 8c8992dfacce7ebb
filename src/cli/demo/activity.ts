import { create, fromJson } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { CreateConsentRequestRequestSchema } from "../../../gen/consentd/v1/consent_request_pb.ts";
import { GetIndividualRequestSchema } from "../../../gen/consentd/v1/registry_service_pb.ts";
import { ReportAccessRequestSchema } from "../../../gen/consentd/v1/report_pb.ts";
import {
  CreateSignInLinkRequestSchema,
  CreateStaffSignInLinkRequestSchema,
} from "../../../gen/consentd/v1/sign_in_pb.ts";
import { reportAccess } from "../../audit/report.ts";
import { createSignInLink, createStaffSignInLink } from "../../auth/links.ts";
import { Failure, notPermitted } from "../../common/errors.ts";
import { createConsentRequest } from "../../consents/requests/open.ts";
import type { Call } from "../../core/call.ts";
import { clientCaller } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import { getIndividual } from "../../registry/read.ts";
import { demoData, demoDesk, demoSubject } from "./data.ts";

/** A call by one of the demo's clients, which is decided and recorded like any other. */
export async function callAs(core: Core, clientId: string, name: string): Promise<Call> {
  const catalog = await core.catalogs.refresh();
  const caller = clientCaller(catalog, clientId);
  if (!caller) throw notPermitted("the demo's client is disabled");
  return { name, caller, catalog, fresh: true, headers: {}, renew: () => callAs(core, clientId, name) };
}

function unlessRefused(error: unknown): undefined {
  if (error instanceof Failure && ["CONSENT_REQUIRED", "NOT_PERMITTED", "NOT_FOUND"].includes(error.reason))
    return undefined;
  throw error;
}

/** Has the demo's clients ask and read, so that there are requests to answer and a history to look at. */
export async function playDemo(core: Core): Promise<void> {
  for (const { clientId, ...consentRequest } of demoData.requests) {
    const request = fromJson(CreateConsentRequestRequestSchema, { consentRequest });
    await createConsentRequest(core, await callAs(core, clientId, "CreateConsentRequest"), request);
  }
  for (const { clientId, subject, cachedUses } of demoData.reads) {
    const call = await callAs(core, clientId, "GetIndividual");
    const read = await getIndividual(core, call, create(GetIndividualRequestSchema, { subject })).catch(unlessRefused);
    if (!read || !cachedUses) continue;
    const { position: decisionPosition, subjectId } = read.access;
    const uses = [{ decisionPosition, subjectId, count: cachedUses, firstTime: timestampNow() }];
    await reportAccess(core, await callAs(core, clientId, "ReportAccess"), create(ReportAccessRequestSchema, { uses }));
  }
}

/** One is missing once its person has been erased, or the front desk may no longer issue it. */
export interface DemoLinks {
  portal: string | undefined;
  console: string | undefined;
}

export async function issueDemoLinks(core: Core): Promise<DemoLinks> {
  const ttl = { seconds: 12n * 3600n };
  const scopes = (await core.catalogs.refresh()).items.client.get(demoDesk)?.scopes ?? [];
  const issue = async (scope: string, name: string, make: (call: Call) => Promise<{ url: string }>) =>
    scopes.includes(scope) ? (await callAs(core, demoDesk, name).then(make).catch(unlessRefused))?.url : undefined;
  return {
    portal: await issue("signin:issue", "CreateSignInLink", (call) =>
      createSignInLink(core, call, create(CreateSignInLinkRequestSchema, { subject: demoSubject, ttl })),
    ),
    console: await issue("admin", "CreateStaffSignInLink", (call) =>
      createStaffSignInLink(core, call, create(CreateStaffSignInLinkRequestSchema, { staffId: "demo-clerk-1", ttl })),
    ),
  };
}
