import { randomUUID } from "node:crypto";
import { type Duration, durationMs, type Timestamp, timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { CreateSignInLinkRequest, CreateStaffSignInLinkRequest } from "../../gen/consentd/v1/sign_in_pb.ts";
import { Failure, invalid, notFound, notPermitted, quoted } from "../common/errors.ts";
import { hashSecret, randomSecret } from "../common/keys.ts";
import { dayMs } from "../common/time.ts";
import { code, validate } from "../common/validate.ts";
import { type Call, systemCall } from "../core/call.ts";
import type { ClientCaller } from "../core/caller.ts";
import { findController } from "../core/caller.ts";
import { addEntry, type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { deriveToken } from "../credentials/tokens.ts";
import { SignInLinkRow } from "../store/entities/sign-in-links.ts";
import { parseSubject } from "../subjects/ref.ts";
import { lockSubject } from "../subjects/store.ts";
import { isLocalPath, longestReturn } from "./return-to.ts";
import { type HeldSessions, type SignedIn, startSession } from "./sign-in.ts";

export const linkPath = "/auth/link/";
const defaultTtlMs = 15 * 60_000;
const pressAgainMs = 2 * 60_000;

interface Link {
  url: string;
  expireTime: Timestamp;
}

type Holder = Pick<SignInLinkRow, "clientId" | "scopes"> & { subjectId?: string; staffId?: string };

function addLinkEntry(
  change: Change,
  { id, clientId, subjectId }: { id: string; clientId: string; subjectId?: string | null },
): void {
  addEntry(change, { target: { type: "sign_in_link", id, clientId }, subjectId: subjectId ?? undefined });
}

async function issueLink(
  core: Core,
  call: Call,
  { returnTo, ttl }: { returnTo: string; ttl?: Duration },
  findHolder: (change: Change, issuer: ClientCaller) => Promise<Holder>,
): Promise<Link> {
  const ttlMs = ttl ? durationMs(ttl) : defaultTtlMs;
  if (ttlMs < 1000 || ttlMs > dayMs) throw invalid("ttl", "must be from 1 second to 24 hours");
  if (returnTo !== "" && !isLocalPath(returnTo)) {
    throw invalid(
      "return_to",
      `must be a percent-encoded path such as /portal, of ${longestReturn} characters at most`,
    );
  }
  const secret = randomSecret("cdl");
  const { result: end } = await runChange(core, call, {}, async (change) => {
    const { em, caller, now } = change;
    if (caller.kind !== "controller") throw notPermitted("only a controller issues sign-in links");
    const holder = await findHolder(change, caller);
    const end = now + ttlMs;
    const link = {
      ...holder,
      id: randomUUID(),
      hash: hashSecret(secret),
      issuerId: caller.client.id,
      returnTo: returnTo || null,
      expireTime: new Date(end),
    };
    await em.insert(SignInLinkRow, link);
    addLinkEntry(change, link);
    return end;
  });
  return { url: core.publicUrl() + linkPath + secret, expireTime: timestampFromMs(end) };
}

/** A link shows what its client may read, and whoever issues one can open it. */
function checkReadsAsItsClient({ client, scopes, credential }: ClientCaller): void {
  const scope = "registry:read";
  if (credential?.staffId === undefined || scopes.includes(scope) || !client.scopes.includes(scope)) return;
  const message = `a link shows what this client may read, so staff who issue one need the scope ${scope} too`;
  throw new Failure("INSUFFICIENT_SCOPE", message, { scope });
}

export async function createSignInLink(core: Core, call: Call, request: CreateSignInLinkRequest): Promise<Link> {
  const ref = parseSubject(request.subject, "subject");
  return issueLink(core, call, request, async ({ em }, issuer) => {
    checkReadsAsItsClient(issuer);
    const subject = await lockSubject(em, ref);
    if (!subject) throw notFound("subject", "subject");
    return { clientId: issuer.client.id, subjectId: subject.id, scopes: [] };
  });
}

export async function createStaffSignInLink(
  core: Core,
  call: Call,
  request: CreateStaffSignInLinkRequest,
): Promise<Link> {
  const staffId = validate(code, request.staffId, "staff_id");
  return issueLink(core, call, request, async ({ catalog }, issuer) => {
    const client = findController(catalog, request.clientId || issuer.client.id);
    if (!client) throw invalid("client_id", "must name a controller that is not disabled");
    const lacking = request.scopes.find((scope) => !client.scopes.includes(scope));
    if (lacking !== undefined) throw invalid("scopes", `the client has no scope${quoted(lacking) || " of that name"}`);
    const scopes = [...new Set(request.scopes.length > 0 ? request.scopes : client.scopes)];
    return { clientId: client.id, staffId, scopes };
  });
}

/** What a spent link is kept under, for a second press. No secret hashes to it, so it cannot be spent again. */
const toSpentHash = (token: string): string => `spent ${hashSecret(token)}`;

async function spendOnce(
  core: Core,
  secret: string,
  held: HeldSessions,
  token: string | undefined,
): Promise<SignedIn | undefined> {
  const hash = hashSecret(secret);
  // Looked for first, so that a dead link costs no transaction.
  const link = await core.database.em().findOne(SignInLinkRow, { hash });
  if (!link) return undefined;
  const { result } = await runChange(core, systemCall(core.catalogs, "SignInByLink"), {}, async (change) => {
    const { em, now } = change;

    // Only one transaction finds the row. Erasure and `endLinks` delete it too, before they look for sessions.
    const live = { hash, expireTime: { $gt: new Date(now) } };
    const spent = token
      ? em.nativeUpdate(SignInLinkRow, live, { hash: toSpentHash(token), expireTime: new Date(now + pressAgainMs) })
      : em.nativeDelete(SignInLinkRow, live);
    if ((await spent) === 0) return undefined;
    const { clientId, issuerId, subjectId, staffId, scopes, returnTo } = link;
    addLinkEntry(change, link);
    const terms = { clientId, issuerId, subjectId, staffId, scopes };
    return startSession(change, terms, { held, token, returnTo: returnTo ?? undefined });
  });
  return result;
}

/** The session that an earlier press started a moment ago, unless it has ended. */
async function findStarted(core: Core, token: string): Promise<SignedIn | undefined> {
  const recent = { hash: toSpentHash(token), expireTime: { $gt: new Date(core.clock.now()) } };
  const link = await core.database.em().findOne(SignInLinkRow, recent);
  if (!link || !(await core.credentials.load(token)).credential) return undefined;
  return { kind: link.staffId ? "staff" : "subject", token, returnTo: link.returnTo ?? undefined };
}

/**
 * Trades a link for a session. Undefined if it is dead, for whatever reason. `nonce` is that of the page whose button
 * was pressed. A second press there gets the same session, since the browser drops the reply to the first.
 */
export async function spendLink(
  core: Core,
  secret: string,
  held: HeldSessions,
  nonce: string | undefined,
): Promise<SignedIn | undefined> {
  const token = nonce ? deriveToken(core.keys, JSON.stringify([secret, nonce])) : undefined;
  return (await spendOnce(core, secret, held, token)) ?? (token ? findStarted(core, token) : undefined);
}
