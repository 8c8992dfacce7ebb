import type { Agreement } from "../../../gen/consentd/v1/agreement_pb.ts";
import type { Revision } from "../../../gen/consentd/v1/revision_pb.ts";
import type { RestRequest, Route } from "../surface.ts";
import { agreementFields, agreementShape, findNewPolicy, movesPolicy, repeatsPolicy } from "./agreement-input.ts";
import { route } from "./errors.ts";
import { parsePage, parseQuery, sentAs, toMask, toNextPage } from "./input.ts";
import {
  configuredTerms,
  deletionReply,
  inTurn,
  linkedRevision,
  publishedTerms,
  type Terms,
  unless,
  wholeAgreement,
} from "./terms.ts";

async function buildReply(terms: Terms, found: { agreement?: Agreement; revision?: Revision }): Promise<object> {
  return { dataAgreement: await wholeAgreement(terms, found), revision: await linkedRevision(terms, found.revision) };
}

async function read(terms: Terms, request: RestRequest): Promise<object> {
  return buildReply(terms, await terms.agreement(request.params.dataAgreementId ?? "", parseQuery(request).revisionId));
}

async function buildList(
  terms: Terms,
  page: { agreements: Agreement[]; nextPageToken: string },
): Promise<{ dataAgreements: object[] }> {
  const dataAgreements = await inTurn(page.agreements, (agreement) => wholeAgreement(terms, { agreement }));
  return { dataAgreements, ...toNextPage(page) };
}

async function update(request: RestRequest): Promise<object> {
  const { rpc, params } = request;
  const terms = configuredTerms(rpc);
  const id = params.dataAgreementId ?? "";
  const sent = sentAs(request, agreementShape, "dataAgreement", "agreement");
  const agreement = { ...agreementFields(sent), id };
  let policy = await findNewPolicy(rpc, sent);
  if (policy) {
    agreement.policyId = undefined;
    if (await repeatsPolicy(terms, id, policy)) policy = undefined;
  } else if (await movesPolicy(terms, id, sent)) agreement.policyRevisionId = "";
  // A controller of null is cleared, and so must be in the mask without a value.
  const updateMask = toMask({ ...agreement, controller: sent.controller });
  return buildReply(terms, await rpc.updateAgreement({ agreement, updateMask, policy }));
}

export const agreementRoutes: Route[] = [
  route("POST", "/config/data-agreement/", async (request) => {
    const { rpc } = request;
    const sent = sentAs(request, agreementShape, "dataAgreement", "agreement");
    const created = await rpc.createAgreement({
      agreement: agreementFields(sent),
      policy: await findNewPolicy(rpc, sent),
    });
    return buildReply(configuredTerms(rpc), created);
  }),
  route("GET", "/config/data-agreement/:dataAgreementId/", (request) => read(configuredTerms(request.rpc), request)),
  route("GET", "/service/data-agreement/:dataAgreementId/", (request) => read(publishedTerms(request.rpc), request)),
  route("GET", "/audit/data-agreement/:dataAgreementId/", (request) => read(publishedTerms(request.rpc), request)),
  route("PUT", "/config/data-agreement/:dataAgreementId/", update),
  route("DELETE", "/config/data-agreement/:dataAgreementId/", async ({ rpc, params }) => {
    const { revision } = await rpc.deleteAgreement({ id: params.dataAgreementId });
    return deletionReply(rpc, revision);
  }),
  // Not in the specification, but iGrant.io has it.
  route("GET", "/config/data-agreement/:dataAgreementId/revisions/", async (request) => {
    const { rpc, params } = request;
    const terms = configuredTerms(rpc);
    const page = await rpc.listAgreementRevisions({ id: params.dataAgreementId, ...parsePage(request) });
    const current = await unless("NOT_FOUND", terms.agreement(params.dataAgreementId ?? ""));
    const revisions = await inTurn(page.revisions, (one) => linkedRevision(terms, one, page.revisions));
    return { dataAgreement: current && (await wholeAgreement(terms, current)), revisions, ...toNextPage(page) };
  }),
  route("GET", "/config/data-agreements/", async (request) => {
    const list = await buildList(configuredTerms(request.rpc), await request.rpc.listAgreements(parsePage(request)));
    return { ...list, dataAgreement: list.dataAgreements };
  }),
  route("GET", "/service/verification/data-agreements/", async (request) =>
    buildList(publishedTerms(request.rpc), await request.rpc.listPublishedAgreements(parsePage(request))),
  ),
  route("GET", "/audit/data-agreements/", async (request) => {
    const { rpc } = request;
    return buildList(
      publishedTerms(rpc),
      await rpc.listPublishedAgreements({ ...parsePage(request), showInactive: true }),
    );
  }),
];
