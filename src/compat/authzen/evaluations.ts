import { z } from "zod";
import type { Access } from "../../../gen/consentd/v1/access_pb.ts";
import type { CheckAccessRequest, CheckResult } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { Failure } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { listOf, required } from "../../common/validate.ts";
import type { Rpc } from "../rpc.ts";
import type { RestRequest } from "../surface.ts";
import { renameField, toErrorContext } from "./errors.ts";
import { type EvaluationResponse, evaluate, toCheck, toResponse } from "./evaluation.ts";
import { type Evaluation, evaluationSchema, parseObject, parseRequest } from "./input.ts";

const itemSchema = evaluationSchema.partial();
const semantics = z.enum(["execute_all", "deny_on_first_deny", "permit_on_first_permit"]);
const batchSchema = itemSchema.extend({
  evaluations: listOf(z.unknown(), limits.batch).nullish(),
  options: z.object({ evaluations_semantic: semantics.nullish() }).nullish(),
});

/** A check, or why none could be made of an item. */
type Item = CheckAccessRequest | Failure;

/** An item's own entity replaces the default whole. */
function parseItem(value: unknown, defaults: Partial<Evaluation>): Item {
  try {
    const own = parseObject(itemSchema, value, "evaluation");
    return toCheck({
      subject: required(own.subject ?? defaults.subject, "subject"),
      action: required(own.action ?? defaults.action, "action"),
      resource: required(own.resource ?? defaults.resource, "resource"),
      context: own.context ?? defaults.context,
    });
  } catch (error) {
    if (error instanceof Failure) return error;
    throw error;
  }
}

function toFailedResponse(failure: Failure): EvaluationResponse {
  return { decision: false, context: toErrorContext(failure) };
}

function toItemResponse({ result }: CheckResult): EvaluationResponse {
  if (result.case !== "error") return toResponse(result.value as Access);
  const { code, message } = result.value;
  return { decision: false, context: toErrorContext({ code, message: renameField(message) }) };
}

async function evaluateAll(rpc: Rpc, items: Item[]): Promise<EvaluationResponse[]> {
  const checks = items.filter((item): item is CheckAccessRequest => !(item instanceof Failure));
  const results = checks.length > 0 ? (await rpc.batchCheckAccess({ checks })).results : [];
  let next = 0;
  return items.map((item) =>
    item instanceof Failure ? toFailedResponse(item) : toItemResponse(results[next++] as CheckResult),
  );
}

/**
 * Asks about one item at a time. Deciding them all and cutting the list would put allows that nobody received on the
 * ledger, and people would see those in their history as uses of their data.
 */
async function evaluateUntil(last: boolean, { rpc, reply }: RestRequest, items: Item[]): Promise<EvaluationResponse[]> {
  const responses: EvaluationResponse[] = [];
  let isCallerGone = false;
  reply.raw.once("close", () => {
    isCallerGone = true;
  });
  for (const item of items) {
    try {
      responses.push(...(await evaluateAll(rpc, [item])));
    } catch (error) {
      // An HTTP error would discard the allows that are already recorded.
      if (!(error instanceof Failure && responses.some(({ decision }) => decision))) throw error;
      responses.push(toFailedResponse(error));
    }
    if (isCallerGone || responses.at(-1)?.decision === last) break;
  }
  return responses;
}

export async function evaluateBatch(request: RestRequest): Promise<object> {
  const { evaluations, options, ...defaults } = parseRequest(batchSchema, request);
  if (!evaluations?.length) return evaluate(request);
  const items = evaluations.map((item) => parseItem(item, defaults));
  const semantic = options?.evaluations_semantic ?? "execute_all";
  if (semantic === "execute_all") return { evaluations: await evaluateAll(request.rpc, items) };
  return { evaluations: await evaluateUntil(semantic === "permit_on_first_permit", request, items) };
}
