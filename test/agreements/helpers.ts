import { createHash } from "node:crypto";
import { CompactSign, exportJWK, generateKeyPair } from "jose";
import pg from "pg";
import { permission } from "../support/fixtures.ts";
import { eventually, failureOf } from "../support/wait.ts";

export function addPolicy(server, fields = {}) {
  return server.admin.createPolicy({
    policy: { displayName: "Notice", url: "https://example.org/notice/1", ...fields },
  });
}

/** `{ agreement, revision }`: 30 days of `individual:basic` for the partner, unless `fields` says otherwise. */
export function addAgreement(server, partner, fields = {}) {
  const terms = partner && { organizationIds: [partner.organizationId], permissions: [permission()] };
  return server.admin.createAgreement({
    agreement: { purpose: "Food parcels", validityDays: 30, ...terms, ...fields },
  });
}

export async function consentUnder(caller, person, agreement, fields = {}) {
  return (await caller.createConsent({ consent: { subject: person.subject, agreementId: agreement.id, ...fields } }))
    .consent;
}

/** The code of a failure, and the state or field that it names. */
export async function refusal(call) {
  const { code, metadata } = await failureOf(call);
  return [code, metadata?.state ?? metadata?.field].filter(Boolean).join(" ");
}

/** Holds a person's row until every call is waiting on it, so that they are sure to overlap. */
export async function race(server, person, calls) {
  const holder = new pg.Client(server.databaseUrl);
  await holder.connect();
  await holder.query("begin");
  await holder.query("select from subjects where id = $1 for update", [person.id]);
  const replies = Promise.all(calls.map((call) => call()));
  await eventually(async () => {
    await holder.query("select pg_stat_clear_snapshot()");
    const { rowCount } = await holder.query(
      "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'",
    );
    expect(rowCount).toBeGreaterThanOrEqual(calls.length);
  }).finally(() => holder.end());
  return replies;
}

/** RFC 8785, written out here so as not to share the server's library. */
function canonical(value) {
  if (Array.isArray(value)) return `[${value.map(canonical)}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  return `{${Object.keys(value)
    .sort()
    .map((key) => `${JSON.stringify(key)}:${canonical(value[key])}`)}}`;
}

/** Recomputes every hash and link of a whole history, and returns the object at each revision. */
export function checkChain(revisions) {
  let previous: string | undefined;
  return revisions.map((revision, i) => {
    const snapshot = JSON.parse(revision.snapshot);
    const hash = createHash("sha256").update(canonical(snapshot)).digest("hex");
    expect([revision.hash, revision.number, snapshot.number]).toEqual([hash, i + 1, i + 1]);
    expect([snapshot.predecessorHash, revision.predecessorHash]).toEqual([previous, previous]);
    expect(revision.successorId).toBe(revisions[i + 1]?.id);
    previous = hash;
    return snapshot.data;
  });
}

export async function newSigner(alg = "ES256") {
  const { privateKey, publicKey } = await generateKeyPair(alg, { extractable: true });
  const jwk = await exportJWK(publicKey);
  return {
    jwk,
    publicKey: JSON.stringify(jwk),
    privateKey: JSON.stringify(await exportJWK(privateKey)),
    sign: (text, header = { jwk }) =>
      new CompactSign(Buffer.from(text)).setProtectedHeader({ alg, ...header }).sign(privateKey),
  };
}
