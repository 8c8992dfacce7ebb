import type { Message } from "@bufbuild/protobuf";
import type { FilterQuery } from "@mikro-orm/core";
import { type Consent, ConsentState, ConsentStateSchema } from "../../gen/consentd/v1/consent_pb.ts";
import type {
  GetConsentRequest,
  ListConsentsRequest,
  ListConsentsResponse,
} from "../../gen/consentd/v1/consent_service_pb.ts";
import { checkOrganization } from "../catalog/organizations.ts";
import { notPermitted } from "../common/errors.ts";
import { openPage } from "../common/paging.ts";
import { toMs } from "../common/time.ts";
import { enumOf, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { covers } from "../decision/matching.ts";
import { readClock } from "../ledger/clock.ts";
import { ConsentRow } from "../store/entities/consents.ts";
import { parseSubject } from "../subjects/ref.ts";
import { findSubjectId } from "../subjects/store.ts";
import { findGivenByParent } from "./delegates.ts";
import { type Cursor, orderNamed, toCursor } from "./order.ts";
import { findRenewable } from "./renewable.ts";
import { findRestricted } from "./restrictions/restricted.ts";
import { findConsent, recipientKeys, toConsent } from "./store.ts";
import { checkMaySee, toConsentView } from "./view.ts";

type Filter = FilterQuery<ConsentRow>;

export async function readConsent(core: Core, call: Call, id: string): Promise<Consent> {
  const consent = await findConsent(core.database.em(), id);
  checkMaySee(call.caller, consent);
  return toConsentView(call, consent, await readClock(core.database));
}

/** Judged on the caller's view of the consent, so that a partner learns nothing of other recipients. */
function isRecipientsRedirect({ catalog }: Call, view: Consent, uri: string): boolean {
  if (uri === "") return false;
  return catalog.clientFacts
    .entries()
    .some(
      ([id, clientFacts]) =>
        !clientFacts.disabled && covers(view, clientFacts) && catalog.items.client.get(id)?.redirectUris.includes(uri),
    );
}

export async function getConsent(
  core: Core,
  call: Call,
  { id, redirectUri }: GetConsentRequest,
): Promise<{ consent: Consent; redirectUriRegistered: boolean }> {
  const consent = await readConsent(core, call, id);
  return { consent, redirectUriRegistered: isRecipientsRedirect(call, consent, redirectUri) };
}

function covering({ catalog }: Call, organizationId: string): Filter {
  const organizationTypes = [catalog.items.organization.get(organizationId)?.type ?? ""];
  return { recipients: { $overlap: recipientKeys({ organizationIds: [organizationId], organizationTypes }) } };
}

function visibleTo(call: Call): Filter {
  const { caller } = call;
  if (caller.kind === "partner") return covering(call, caller.clientFacts.organizationId);
  if (caller.kind !== "subject") return {};
  const { subjectId } = caller;
  return caller.delegation ? { subjectId } : { $or: [{ subjectId }, { delegateId: subjectId }] };
}

function inState(state: ConsentState, now: Date): Filter {
  const filters: Record<number, Filter> = {
    [ConsentState.SCHEDULED]: { status: "given", startTime: { $gt: now } },
    [ConsentState.ACTIVE]: { status: "given", startTime: { $lte: now }, expireTime: { $gt: now } },
    [ConsentState.EXPIRED]: { status: "given", expireTime: { $lte: now } },
    [ConsentState.REVOKED]: { status: "revoked" },
    [ConsentState.REFUSED]: { status: "refused" },
    [ConsentState.INVALIDATED]: { status: "invalidated" },
  };
  return filters[validate(enumOf(ConsentStateSchema), state, "state")] ?? {};
}

export async function listConsents(
  core: Core,
  call: Call,
  request: ListConsentsRequest,
): Promise<
  Pick<ListConsentsResponse, "consents" | "nextPageToken"> & Partial<Omit<ListConsentsResponse, keyof Message>>
> {
  const { caller } = call;
  const { orderBy, after } = orderNamed(request.orderBy);
  const page = openPage<Cursor>(core.keys, request);
  const em = core.database.em();
  const now = await readClock(core.database);
  const filters = [visibleTo(call), inState(request.state, new Date(now))];

  if (request.organizationId !== "") {
    // Or a partner could learn who else a consent names.
    if (caller.kind === "partner" && request.organizationId !== caller.clientFacts.organizationId) {
      throw notPermitted("organization_id: a partner may list only its own organization's consents");
    }
    checkOrganization(call.catalog, request.organizationId, "organization_id");
    filters.push(covering(call, request.organizationId));
  }
  if (request.subject !== "") {
    const subjectId = await findSubjectId(em, parseSubject(request.subject, "subject"));
    if (subjectId === undefined) return { consents: [], nextPageToken: "" };
    filters.push({ subjectId });
  }
  if (request.live) filters.push({ status: "given", expireTime: { $gt: new Date(now) } });
  if (request.agreementId !== "") filters.push({ agreementId: request.agreementId });
  if (request.expireBefore) filters.push({ expireTime: { $lt: new Date(toMs(request.expireBefore)) } });
  if (page.after !== undefined) filters.push(after(page.after));

  const found = await em.find(ConsentRow, { $and: filters }, { orderBy, limit: page.size + 1 });
  const { rows, nextPageToken } = page.finish(found, toCursor, (row) => row.body);
  const consents = rows.map(toConsent);
  return {
    consents: consents.map((consent) => toConsentView(call, consent, now)),
    nextPageToken,
    givenByParentIds: await findGivenByParent(core, call, consents, now),
    renewableIds: request.checkRenewable ? await findRenewable(em, call, consents, now) : [],
    restrictedConsents: request.checkRestricted ? await findRestricted(em, call, consents, now) : [],
  };
}
