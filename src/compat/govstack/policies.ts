import type { Policy } from "../../../gen/consentd/v1/agreement_pb.ts";
import type { Revision } from "../../../gen/consentd/v1/revision_pb.ts";
import type { RestRequest, Route } from "../surface.ts";
import { route } from "./errors.ts";
import { parsePage, parseQuery, sentAs, toMask, toNextPage } from "./input.ts";
import { policyJson } from "./objects.ts";
import { policyFields, policyShape } from "./policy-input.ts";
import {
  configuredTerms,
  deletionReply,
  inTurn,
  linkedRevision,
  pinnablePolicy,
  publishedTerms,
  type Terms,
  unless,
} from "./terms.ts";

async function buildReply(terms: Terms, found: { policy?: Policy; revision?: Revision }): Promise<object> {
  return { policy: pinnablePolicy(found), revision: await linkedRevision(terms, found.revision) };
}

async function read(terms: Terms, request: RestRequest): Promise<object> {
  return buildReply(terms, await terms.policy(request.params.policyId ?? "", parseQuery(request).revisionId));
}

export const policyRoutes: Route[] = [
  route("POST", "/config/policy/", async (request) => {
    const { rpc } = request;
    return buildReply(
      configuredTerms(rpc),
      await rpc.createPolicy({ policy: policyFields(sentAs(request, policyShape, "policy")) }),
    );
  }),
  route("GET", "/config/policy/:policyId/", (request) => read(configuredTerms(request.rpc), request)),
  route("GET", "/service/policy/:policyId/", (request) => read(publishedTerms(request.rpc), request)),
  route("PUT", "/config/policy/:policyId/", async (request) => {
    const { rpc, params } = request;
    const policy = { ...policyFields(sentAs(request, policyShape, "policy")), id: params.policyId };
    return buildReply(configuredTerms(rpc), await rpc.updatePolicy({ policy, updateMask: toMask(policy) }));
  }),
  route("DELETE", "/config/policy/:policyId/", async ({ rpc, params }) => {
    const { revision } = await rpc.deletePolicy({ id: params.policyId });
    return deletionReply(rpc, revision);
  }),
  route("GET", "/config/policy/:policyId/revisions/", async (request) => {
    const { rpc, params } = request;
    const terms = configuredTerms(rpc);
    const page = await rpc.listPolicyRevisions({ id: params.policyId, ...parsePage(request) });
    const current = await unless("NOT_FOUND", terms.policy(params.policyId ?? ""));
    const revisions = await inTurn(page.revisions, (one) => linkedRevision(terms, one, page.revisions));
    return { policy: current && pinnablePolicy(current), revisions, ...toNextPage(page) };
  }),
  route("GET", "/config/policies/", async (request) => {
    const page = await request.rpc.listPolicies(parsePage(request));
    return { policies: page.policies.map(policyJson), ...toNextPage(page) };
  }),
];
