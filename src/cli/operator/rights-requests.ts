import { RegistryService } from "../../../gen/consentd/v1/registry_service_pb.ts";
import {
  type RightsRequest,
  RightsRequestKind,
  RightsRequestKindSchema,
  RightsRequestSchema,
  RightsRequestState,
  RightsRequestStateSchema,
} from "../../../gen/consentd/v1/rights_request_pb.ts";
import { limits } from "../../common/limits.ts";
import { type CommonSettings, withServer } from "./connection.ts";
import { formatDetails, formatEnum, formatTable, formatTime } from "./format.ts";
import { print, printJson, printNote } from "./output.ts";

interface ListSettings extends CommonSettings {
  subject?: string;
  state: string;
  overdue: boolean;
}

const formatState = ({ overdue, state }: RightsRequest): string =>
  overdue ? "overdue" : formatEnum(RightsRequestStateSchema, state).toLowerCase();

const formatKind = ({ kind, organizationId }: RightsRequest): string =>
  formatEnum(RightsRequestKindSchema, kind).toLowerCase() + (organizationId && ` to ${organizationId}`);

export function runList(settings: ListSettings): Promise<void> {
  const { subject = "", overdue, json } = settings;
  const name = settings.state === "all" ? "UNSPECIFIED" : settings.state.toUpperCase();
  const state = RightsRequestState[name as keyof typeof RightsRequestState];
  return withServer(settings, async (remote) => {
    const rows: string[][] = [];
    let pageToken = "";
    do {
      const request = { subject, state, overdue, pageSize: limits.page, pageToken };
      const page = await remote.client(RegistryService).listRightsRequests(request);
      for (const one of page.rightsRequests) {
        if (json) await printJson(RightsRequestSchema, one);
        else rows.push([one.id, formatTime(one.dueTime), formatState(one), formatKind(one), one.subject]);
      }
      pageToken = page.nextPageToken;
    } while (pageToken);
    if (rows.length > 0) await print(formatTable([["ID", "DUE", "STATE", "KIND", "SUBJECT"], ...rows]));
    else if (!json) printNote("No rights request matches.");
  });
}

function formatRightsRequest(one: RightsRequest): string[] {
  const erased = one.kind === RightsRequestKind.ERASURE && one.state === RightsRequestState.GRANTED;
  const details: [string, string][] = [
    ["State", formatState(one)],
    ["Kind", formatKind(one)],
    ["Subject", one.subject + (erased ? " (erased)" : "")],
    ["Received", formatTime(one.receiveTime)],
    ["Due", formatTime(one.dueTime)],
    ["Statement", one.statement],
    ["Reference", one.reference],
    ["Reason", one.reason],
    ["Block", one.restrictionId],
  ];
  return formatDetails(details.filter(([, value]) => value));
}

/** Calls an RPC about one request, and prints the request as it then is. */
export function runOnOne(
  method: "getRightsRequest" | "grantRightsRequest" | "declineRightsRequest",
  id: string,
  settings: CommonSettings & { reason?: string },
): Promise<void> {
  return withServer(settings, async (remote) => {
    const request = { id, reason: settings.reason ?? "" };
    const one = (await remote.client(RegistryService)[method](request)).rightsRequest as RightsRequest;
    await (settings.json ? printJson(RightsRequestSchema, one) : print(formatRightsRequest(one)));
  });
}
