import { timestampFromDate } from "@bufbuild/protobuf/wkt";
import { ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import { ConsentService, ListConsentsResponseSchema } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { limits } from "../../common/limits.ts";
import { type CommonSettings, withServer } from "./connection.ts";
import { formatConsents } from "./format.ts";
import { print, printJson, printNote } from "./output.ts";

interface ListSettings extends CommonSettings {
  subject?: string;
  organization?: string;
  state?: string;
  expiresBefore?: Date;
  agreement?: string;
  pageSize?: number;
  pageToken?: string;
  allPages: boolean;
}

export function runList(settings: ListSettings): Promise<void> {
  const { subject = "", state = "unspecified", expiresBefore, allPages, json } = settings;
  const request = {
    subject,
    checkRestricted: true,
    organizationId: settings.organization ?? "",
    agreementId: settings.agreement ?? "",
    state: ConsentState[state.toUpperCase() as keyof typeof ConsentState],
    pageSize: settings.pageSize ?? (allPages ? limits.page : limits.defaultPage),
    ...(expiresBefore && { expireBefore: timestampFromDate(expiresBefore) }),
  };
  return withServer(settings, async (remote) => {
    let [pageToken, count] = [settings.pageToken ?? "", 0];
    do {
      const page = await remote.client(ConsentService).listConsents({ ...request, pageToken });
      if (json) await printJson(ListConsentsResponseSchema, page);
      else if (page.consents.length > 0) {
        const notes = new Map(
          page.restrictedConsents.map(({ consentId, partly }) => [
            consentId,
            partly ? "partly restricted" : "restricted",
          ]),
        );
        await print(formatConsents(page.consents, { withSubject: !subject, notes }).slice(count === 0 ? 0 : 1));
      }
      count += page.consents.length;
      pageToken = page.nextPageToken;
    } while (allPages && pageToken);
    if (json) return;
    if (pageToken) printNote(`There are more. Add --all-pages, or --page-token=${pageToken}`);
    else if (count === 0) printNote("No consent matches.");
  });
}
