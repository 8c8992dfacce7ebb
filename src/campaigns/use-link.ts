import { create } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import { ConsentRequestState } from "../../gen/consentd/v1/consent_request_pb.ts";
import {
  type RequestLinkCall,
  type RequestLinkView,
  RequestLinkViewSchema,
} from "../../gen/consentd/v1/request_link_pb.ts";
import { loadPolicy, pinAgreement } from "../agreements/pin.ts";
import { listTermsUsed } from "../catalog/glossary.ts";
import { Failure, illegalState, notFound } from "../common/errors.ts";
import { hashSecret } from "../common/keys.ts";
import { toTimestamp } from "../common/time.ts";
import { acceptRequest } from "../consents/requests/answer.ts";
import { lockRequest, type StoredRequest, stateAt, toStoredRequest } from "../consents/requests/store.ts";
import { toRequestView } from "../consents/requests/view.ts";
import type { Call } from "../core/call.ts";
import type { Catalog } from "../core/catalog.ts";
import { advanceNow, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import type { ClientFacts } from "../decision/facts.ts";
import { readClock } from "../ledger/clock.ts";
import { RequestLinkRow } from "../store/entities/campaigns.ts";
import { ConsentRequestRow } from "../store/entities/consent-requests.ts";
import { type History, hasSaidNo, loadHistories } from "./skips.ts";
import { findCampaign, holdCampaign, isCancelled } from "./store.ts";

const noSuchLink = (): Failure => notFound("secret", "link");
/** The next person to pick up a shared phone must not learn what the answer was. */
const closed = (): Failure => illegalState("consent request", "closed", "it can no longer be answered by this link");

async function findLink(em: EntityManager, secret: string): Promise<{ link: RequestLinkRow; request: StoredRequest }> {
  const link = await em.findOne(RequestLinkRow, { hash: hashSecret(secret) });
  const row = link && (await em.findOne(ConsentRequestRow, { id: link.consentRequestId }));
  if (!link || !row) throw noSuchLink();
  return { link, request: toStoredRequest(row) };
}

/** A link passes through other hands and lies about for weeks, so it cannot undo a no that came after it was sent. */
async function checkNotSaidNo(em: EntityManager, catalog: Catalog, request: StoredRequest, now: number): Promise<void> {
  const history = (await loadHistories(em, [request.subjectId])).get(request.subjectId) as History;
  const recipient = catalog.clientFacts.get(request.requester.clientId) as ClientFacts;
  if (hasSaidNo(history, request, recipient, now)) throw closed();
}

/** The subject as the link's holder stands for them. It has no token, so it exists only inside this file's calls. */
async function openCall(core: Core, secret: string): Promise<{ call: Call; request: StoredRequest }> {
  const { link, request } = await findLink(core.database.em(), secret);
  const catalog = await core.catalogs.refresh();
  const call: Call = {
    name: "AnswerByLink",
    caller: {
      kind: "subject",
      subjectId: request.subjectId,
      issuer: catalog.items.client.get(link.issuerId),
      requestLink: { issuerStaffId: link.staffId ?? undefined },
      credential: undefined,
    },
    catalog,
    fresh: true,
    headers: {},
    renew: async () => (await openCall(core, secret)).call,
  };
  return { call, request };
}

/** It changes nothing, so a scanner that runs the page's script uses nothing up either. */
export async function readByLink(core: Core, { secret }: RequestLinkCall): Promise<RequestLinkView> {
  const em = core.database.em();
  const { call, request } = await openCall(core, secret);
  const now = await readClock(core.database);
  if (stateAt(request, now) !== ConsentRequestState.PENDING) throw closed();
  if (isCancelled(await findCampaign(em, request.campaignId))) throw closed();
  await checkNotSaidNo(em, call.catalog, request, now);
  const view = toRequestView(call, request, now);
  const { id, etag, requester, permissions, usageStatement, consentDuration, expireTime } = view;
  const agreement = request.agreementId ? (await pinAgreement(em, request, "")).document : undefined;
  return create(RequestLinkViewSchema, {
    consentRequest: { id, etag, requester, permissions, usageStatement, consentDuration, expireTime },
    glossary: listTermsUsed(call.catalog, permissions),
    agreementPurpose: agreement?.purpose,
    policyUrl: agreement && (await loadPolicy(em, agreement))?.url,
    time: toTimestamp(now),
  });
}

export async function answerByLink(core: Core, sent: RequestLinkCall): Promise<void> {
  const { call } = await openCall(core, sent.secret);
  try {
    await runChange(core, call, { request: sent, stores: "nothing" }, async (change) => {
      // Again, since its issuer may have been disabled in between.
      const { request } = await findLink(change.em, sent.secret);
      if (isCancelled(await holdCampaign(change.em, request.campaignId))) throw closed();
      // Another no is always taken.
      if (sent.subset?.permissions.length !== 0) {
        const locked = await lockRequest(change.em, request);
        await advanceNow(change);
        await checkNotSaidNo(change.em, change.catalog, locked.request, change.now);
      }
      await acceptRequest(change, { id: request.id, etag: sent.etag, subset: sent.subset });
      return {};
    });
  } catch (error) {
    // These would tell of an earlier answer, or of the person's other consents.
    const telling = ["ILLEGAL_STATE", "CONSENT_WITHDRAWN", "QUOTA_EXCEEDED", "REQUEST_ID_REUSED"];
    throw error instanceof Failure && telling.includes(error.reason) ? closed() : error;
  }
}
