import type { ListConsentRevisionsRequest } from "../../gen/consentd/v1/revision_pb.ts";
import { listRevisions, type RevisionPage } from "../agreements/revision-history.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { findConsent } from "./store.ts";
import { checkMaySee } from "./view.ts";

export async function listConsentRevisions(
  core: Core,
  call: Call,
  request: ListConsentRevisionsRequest,
): Promise<RevisionPage> {
  const consent = await findConsent(core.database.em(), request.id);
  checkMaySee(call.caller, consent);
  return listRevisions(core, call, { objectType: "consent", objectId: consent.id }, request);
}
