import type { Access } from "../../gen/consentd/v1/access_pb.ts";
import type {
  BatchCheckAccessRequest,
  CheckAccessRequest,
  CheckAccessResponse,
  CheckResult,
} from "../../gen/consentd/v1/consent_service_pb.ts";
import { byDeadline } from "../common/batcher.ts";
import { Failure, invalid, notPermitted, quoted, toItemError } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { checkBatchSize } from "../common/validate.ts";
import { type Call, StaleCallError } from "../core/call.ts";
import { isClient, resolveCaller, toPrincipal } from "../core/caller.ts";
import type { Catalog } from "../core/catalog.ts";
import type { Core } from "../core/core.ts";
import type { Credential } from "../core/credentials.ts";
import type { Principal } from "../decision/facts.ts";
import { buildCheckInput, type Check, parseMask, parseOperation, parseResourceType } from "../gate/check-input.ts";
import { decide } from "../gate/gate.ts";
import { beyondLedger, parsePosition } from "../ledger/positions.ts";
import { parseSubject } from "../subjects/ref.ts";

/** The live tokens among those that the checks show on partners' behalf. */
type ShownTokens = ReadonlyMap<string, Credential | undefined>;

/** What must be read before checks can be put. */
interface Context {
  shown: ShownTokens;
  /** The ledger's last position. It is read only if a check has a `min_position`. */
  head: number;
}

const noContext: Context = { shown: new Map(), head: 0 };

export async function loadContext(core: Core, call: Call, checks: CheckAccessRequest[]): Promise<Context> {
  const shown = await loadShownTokens(core, call, checks);
  if (!checks.some(({ minPosition }) => minPosition > 0n)) return { shown, head: 0 };
  const { position } = await byDeadline(core.tail.catchUp(), performance.now() + limits.recordMs);
  return { shown, head: position };
}

async function loadShownTokens(core: Core, call: Call, checks: CheckAccessRequest[]): Promise<ShownTokens> {
  const shown = new Map<string, Credential | undefined>();
  if (call.caller.kind !== "controller") return shown;
  for (const { accessToken } of checks) if (accessToken) shown.set(accessToken, undefined);
  if (shown.size === 0) return shown;
  await Promise.all(
    shown.keys().map(async (token) => {
      const cached = call.fresh ? undefined : core.credentials.cached(token);
      shown.set(token, cached ?? (await core.credentials.load(token)).credential);
    }),
  );
  return shown;
}

function toTokenPrincipal({ catalog }: Call, credential: Credential | undefined): Principal {
  const holder = credential && resolveCaller(catalog, credential);
  if (!credential || !holder || !isClient(holder)) {
    return { kind: "client", clientFacts: undefined, onBehalf: true };
  }
  const shown = { tokenEnd: credential.end, onBehalf: true, shownTokenId: credential.id };
  return { ...toPrincipal(catalog, holder), ...shown };
}

/** Whose access a request asks about: the caller's own, unless a controller names another's. */
export function parsePrincipal(
  call: Call,
  { clientId, accessToken }: Pick<CheckAccessRequest, "clientId" | "accessToken">,
  shown: ShownTokens = noContext.shown,
  prefix = "",
): Principal {
  const { caller, catalog } = call;
  // Empty is not unset: a partner that showed no token must not be answered with the controller's own access.
  const isOwnId = clientId === undefined || (isClient(caller) && clientId === caller.client.id);
  if (accessToken === undefined && isOwnId) return toPrincipal(catalog, caller);
  if (caller.kind !== "controller") {
    throw notPermitted(
      `${prefix}${accessToken === undefined ? "client_id" : "access_token"}: only a controller may ask on another's behalf`,
    );
  }
  if (accessToken !== undefined) {
    if (clientId) throw invalid(`${prefix}client_id`, "cannot be set together with access_token");
    return toTokenPrincipal(call, shown.get(accessToken));
  }
  return findClientPrincipal(catalog, clientId ?? "", `${prefix}client_id`);
}

export function findClientPrincipal(catalog: Catalog, clientId: string, field: string): Principal {
  const clientFacts = catalog.clientFacts.get(clientId);
  if (!clientFacts) throw invalid(field, `there is no client${quoted(clientId)}`);
  return { kind: "client", clientFacts, clientId, onBehalf: true };
}

/** `prefix` is the check's place in the request, for errors. */
export function parseCheck(call: Call, check: CheckAccessRequest, { shown, head }: Context, prefix = ""): Check {
  const principal = parsePrincipal(call, check, shown, prefix);
  // A decision is made at the ledger's head, so it is as new as any position that the ledger has.
  const positionField = `${prefix}min_position`;
  if (parsePosition(check.minPosition, positionField) > head) throw beyondLedger(positionField, head);
  const subject = parseSubject(check.subject, `${prefix}subject`);
  const type = parseResourceType(call.catalog, check.resourceType, `${prefix}resource_type`);
  const stated = {
    principal,
    type,
    operation: parseOperation(check.operation, `${prefix}operation`),
    purpose: check.purpose,
    requested: parseMask(type, check.requestedMask, `${prefix}requested_mask`),
  };
  return { subject, input: buildCheckInput(call.catalog, stated, `${prefix}purpose`) };
}

export async function checkAccess(core: Core, call: Call, request: CheckAccessRequest): Promise<CheckAccessResponse> {
  const context = request.accessToken || request.minPosition ? await loadContext(core, call, [request]) : noContext;
  const answers = await decide(core, call, [parseCheck(call, request, context)]);
  return { $typeName: "consentd.v1.CheckAccessResponse", access: answers[0]?.access };
}

export async function batchCheckAccess(
  core: Core,
  call: Call,
  { checks }: BatchCheckAccessRequest,
): Promise<{ results: CheckResult[] }> {
  checkBatchSize(checks, "checks");
  const context = await loadContext(core, call, checks);
  const items = checks.map((check, i) => {
    try {
      return parseCheck(call, check, context, `checks[${i}].`);
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      // What a cached catalogue lacks may have been added since.
      if (!call.fresh) throw new StaleCallError();
      return error;
    }
  });

  const answers = await decide(
    core,
    call,
    items.filter((item): item is Check => !(item instanceof Failure)),
  );
  let next = 0;
  const results = items.map(
    (item): CheckResult => ({
      $typeName: "consentd.v1.CheckResult",
      result:
        item instanceof Failure
          ? { case: "error", value: toItemError(item) }
          : { case: "access", value: answers[next++]?.access as Access },
    }),
  );
  return { results };
}
