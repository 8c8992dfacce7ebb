import { create } from "@bufbuild/protobuf";
import type { Client } from "@connectrpc/connect";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import {
  ConsentService,
  ListConsentsResponseSchema,
  type RevokeConsentResponse,
  RevokeConsentResponseSchema,
} from "../../../gen/consentd/v1/consent_service_pb.ts";
import { SetupError } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { type CommonSettings, findErrorInfo, formatFailure, withServer } from "./connection.ts";
import { formatConsents, formatRecipients } from "./format.ts";
import { print, printJson, printNote } from "./output.ts";

interface RevokeSettings extends CommonSettings {
  subject?: string;
  organization?: string;
  reason?: string;
  allMatching: boolean;
  dryRun: boolean;
}

type Api = Client<typeof ConsentService>;

async function findLive(api: Api, subject: string, organizationId = ""): Promise<Consent[]> {
  const found: Consent[] = [];
  let pageToken = "";
  do {
    const page = await api.listConsents({ subject, organizationId, live: true, pageSize: limits.page, pageToken });
    found.push(...page.consents);
    pageToken = page.nextPageToken;
  } while (pageToken);
  return found;
}

async function loadConsents(api: Api, ids: string[]): Promise<Consent[]> {
  const loaded: Consent[] = [];
  for (const id of ids) {
    const { consent } = await api.getConsent({ id });
    if (consent) loaded.push(consent);
  }
  return loaded;
}

/** Why revoking these could end more than the user meant, if it could. */
function describeBreadth([first, ...others]: Consent[], organization: string | undefined): string | undefined {
  if (others.length > 0) return `${others.length + 1} consents match`;
  if (organization === undefined) return "--organization is not given";
  return first?.organizationIds.length === 1 ? undefined : "this consent covers other organizations too";
}

async function select(api: Api, subject: string, settings: RevokeSettings): Promise<Consent[]> {
  const matches = await findLive(api, subject, settings.organization);
  if (matches.length === 0) {
    throw new SetupError("no active or scheduled consent matches; see `consentd consents list --subject`");
  }
  const breadth = describeBreadth(matches, settings.organization);
  if (!breadth || settings.allMatching || settings.dryRun) return matches;
  for (const line of formatConsents(matches)) printNote(line);
  throw new SetupError(`nothing was revoked, because ${breadth}; give the ids to revoke, or add --all-matching`);
}

async function formatRemaining(api: Api, replies: RevokeConsentResponse[]): Promise<string[]> {
  const revoked = new Set(replies.map(({ consent }) => consent?.id));
  const ids = [...new Set(replies.flatMap((reply) => reply.remainingConsentIds))].filter((id) => !revoked.has(id));
  if (ids.length === 0) return ["No other consent gives the same recipients access."];
  // The revocation is done, so a caller that may not read consents still gets the ids.
  const remaining = await loadConsents(api, ids).then(formatConsents, () => ids);
  return ["", "These consents still give the same recipients access:", ...remaining];
}

/** Prints only at the end, so that a closed pipe cannot stop it halfway. One refusal does not keep the others in force. */
async function revoke(api: Api, ids: string[], { reason = "", json }: RevokeSettings): Promise<void> {
  const replies: RevokeConsentResponse[] = [];
  for (const [index, id] of ids.entries()) {
    try {
      replies.push(await api.revokeConsent({ id, reason }));
    } catch (error) {
      process.exitCode = 1;
      printNote(`consentd: cannot revoke ${id}: ${formatFailure(error)}`);
      if (findErrorInfo(error)) continue;
      printNote(`consentd: ${ids.length - index} of ${ids.length} may still be in force; it is safe to run this again`);
      break;
    }
  }
  if (json) for (const reply of replies) await printJson(RevokeConsentResponseSchema, reply);
  else if (replies.length > 0) {
    const lines = replies.flatMap(({ consent, position }) =>
      consent ? [`Revoked ${consent.id} (${formatRecipients(consent)}) at position ${position}.`] : [],
    );
    await print([...lines, ...(await formatRemaining(api, replies))]);
  }
}

export function runRevoke(given: string[], settings: RevokeSettings): Promise<void> {
  const { subject, organization, dryRun, json } = settings;
  const ids = [...new Set(given)];
  if (ids.length > 0 && (subject ?? organization) !== undefined) {
    throw new SetupError("give ids, or --subject and --organization, but not both");
  }
  if (ids.length === 0 && subject === undefined) {
    throw new SetupError("give the id of a consent, or --subject and --organization");
  }
  return withServer(settings, async (remote) => {
    const api = remote.client(ConsentService);
    const matches = subject === undefined ? undefined : await select(api, subject, settings);
    if (!dryRun) return revoke(api, matches?.map(({ id }) => id) ?? ids, settings);
    const consents = matches ?? (await loadConsents(api, ids));
    if (json) return printJson(ListConsentsResponseSchema, create(ListConsentsResponseSchema, { consents }));
    await print([...formatConsents(consents), "Nothing was revoked (--dry-run)."]);
  });
}
