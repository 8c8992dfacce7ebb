// The decision rule, as slowly and literally as it can be put. It imports nothing: fields are lists of dotted paths,
// codes are strings and times are numbers.
//
//   scenario    { now, type, subject?, operation, purpose, mask, and client (with token?) or self }
//   type        { id, leaves, onMissingConsent }
//   subject     { id, consents, restrictions? }
//   consent     { id, status, given, start, end, revokedAt?, organizationIds, organizationTypes, permissions }
//   restriction { id, kind, given, end?, organizationIds, organizationTypes, except, purposes, resourceTypes }
//   permission  { resourceType, operation, purposes, fields }
//   client      { organizationId, organizationType, disabled, purposes, ceiling?, legalBasis?: { end? } }
//   token       { boundTo?: { subjectId, consentId }, shownUntil? }
//   self        { subjectId, issuer?: client }

const NEVER = Number.POSITIVE_INFINITY;

/** The smallest fields that these paths cover. */
export function leavesUnder(leaves, paths) {
  return leaves.filter((leaf) => paths.some((path) => leaf === path || leaf.startsWith(`${path}.`)));
}

function stateOf(consent, now) {
  if (consent.status !== "given") return consent.status;
  if (now < consent.start) return "scheduled";
  return now < consent.end ? "active" : "expired";
}

function endOf(consent) {
  if (consent.status === "refused") return consent.start;
  return consent.status === "revoked" ? consent.revokedAt : consent.end;
}

function fits(permission, { type, operation }) {
  return permission.resourceType === type.id && permission.operation === operation;
}

function hasPurpose(permission, { purpose }) {
  return permission.operation === "provide" || permission.purposes.includes(purpose);
}

function fallbackOf({ type, operation, token }) {
  return operation === "provide" || token?.boundTo ? "DENY" : type.onMissingConsent;
}

function itsConsents({ subject, client, token, now }) {
  return (subject?.consents ?? [])
    .filter((c) => !token?.boundTo || (token.boundTo.subjectId === subject.id && token.boundTo.consentId === c.id))
    .filter(
      (c) => c.organizationIds.includes(client.organizationId) || c.organizationTypes.includes(client.organizationType),
    )
    .filter((c) => !["invalidated", "scheduled"].includes(stateOf(c, now)));
}

function refuse(row, decision, reason, rest = {}) {
  return { row, decision, reason, allowed: [], granted: [], consentIds: [], expires: undefined, ...rest };
}

/** `sources` are what grants fields: `{ leaves, until, consentId? }`. */
function allow(row, reason, sources, scenario) {
  const { type, mask, operation, token } = scenario;
  const granted = type.leaves.filter((leaf) => sources.some((source) => source.leaves.includes(leaf)));
  const asked = mask.length > 0 ? leavesUnder(type.leaves, mask) : granted;
  const allowed = asked.filter((leaf) => granted.includes(leaf));
  const withheld = asked.filter((leaf) => !granted.includes(leaf));
  if (allowed.length === 0 || (operation === "provide" && withheld.length > 0)) {
    return refuse(row, fallbackOf(scenario), "SCOPE_MISMATCH", { withheld });
  }
  const lastDay = (leaf) => Math.max(...sources.filter((s) => s.leaves.includes(leaf)).map((s) => s.until));
  const expires = Math.min(...allowed.map(lastDay), token?.shownUntil ?? NEVER);
  const used = sources.filter((source) => source.consentId && source.leaves.some((leaf) => allowed.includes(leaf)));
  const lastsLongest = (leaf) =>
    used
      .filter((source) => source.leaves.includes(leaf) && source.until === lastDay(leaf))
      .map((source) => source.consentId)
      .sort()[0];
  const named = used.length > 16 ? allowed.map(lastsLongest) : used.map((source) => source.consentId);
  const consentIds = [...new Set(named)].sort();
  const rest = { allowed, withheld, granted, consentIds, expires: expires === NEVER ? undefined : expires };
  return { row, decision: "ALLOW", reason, ...rest };
}

function lastToEnd(row, ended, scenario) {
  const last = Math.max(...ended.map(endOf));
  const tied = (status) => ended.filter((consent) => endOf(consent) === last && consent.status === status);
  const named = (status) => ({
    consentIds: tied(status)
      .map((consent) => consent.id)
      .sort()
      .slice(0, 1),
  });
  if (tied("revoked").length > 0) return refuse(row, "DENY", "REVOKED", named("revoked"));
  if (tied("refused").length > 0) return refuse(row, "DENY", "REFUSED", named("refused"));
  return refuse(row, fallbackOf(scenario), "EXPIRED", { expires: last, ...named("given") });
}

function decideByTable(scenario, counts = (_consent) => true) {
  const { client, token, subject, type, operation, purpose, now } = scenario;
  const ceiling = client.ceiling?.filter(
    (permission) =>
      fits(permission, scenario) && (permission.purposes.length === 0 || hasPurpose(permission, scenario)),
  );
  if (client.disabled || (operation === "consume" && !client.purposes.includes(purpose)) || ceiling?.length === 0) {
    return refuse(1, "DENY", "CLIENT_NOT_PERMITTED");
  }
  const fieldsOf = (permissions) => permissions.flatMap((permission) => permission.fields);
  const top = ceiling ? leavesUnder(type.leaves, fieldsOf(ceiling)) : type.leaves;

  if (!token?.boundTo) {
    const until = client.legalBasis?.end ?? NEVER;
    const hasBasis = client.legalBasis !== undefined && now < until;
    if (!subject && (fallbackOf(scenario) === "MINIMAL" || hasBasis)) return refuse(2, "DENY", "UNKNOWN_SUBJECT");
    if (hasBasis) return allow(3, "LEGAL_BASIS", [{ leaves: top, until }], scenario);
  }

  const active = itsConsents(scenario).filter((consent) => stateOf(consent, now) === "active");
  const ended = itsConsents(scenario).filter((consent) => stateOf(consent, now) !== "active");
  const fitting = (consent) => consent.permissions.filter((permission) => fits(permission, scenario));
  const matching = (consent) => fitting(consent).filter((permission) => hasPurpose(permission, scenario));
  const doesFit = (consent) => fitting(consent).length > 0;
  const doesMatch = (consent) => matching(consent).length > 0;

  if (active.some(doesMatch)) {
    if (!active.filter(counts).some(doesMatch)) return refuse(4, "DENY", "RESTRICTED");
    const sources = active.filter(counts).map((consent) => ({
      leaves: leavesUnder(top, fieldsOf(matching(consent))),
      until: consent.end,
      consentId: consent.id,
    }));
    return allow(4, "CONSENT", sources, scenario);
  }
  if (ended.some(doesMatch)) return lastToEnd(5, ended.filter(doesMatch), scenario);
  if (active.some(doesFit)) return refuse(6, "DENY", "PURPOSE_MISMATCH");
  if (ended.some(doesFit)) return lastToEnd(7, ended.filter(doesFit), scenario);
  if (active.length > 0) return refuse(8, fallbackOf(scenario), "SCOPE_MISMATCH");
  return refuse(9, fallbackOf(scenario), "NO_CONSENT");
}

function coveringRestrictions({ subject, client, type, operation, purpose, now }) {
  const listed = (list, value) => list.length === 0 || list.includes(value);
  return (subject?.restrictions ?? [])
    .filter((r) => now < (r.end ?? NEVER))
    .filter((r) => !r.except.includes(client.organizationId))
    .filter(
      (r) =>
        r.organizationIds.includes(client.organizationId) ||
        r.organizationTypes.includes(client.organizationType) ||
        [...r.organizationIds, ...r.organizationTypes].length === 0,
    )
    .filter((r) => listed(r.resourceTypes, type.id))
    .filter((r) => (operation === "provide" ? r.purposes.length === 0 : listed(r.purposes, purpose)));
}

/** Restrictions come on top of the table, and change only an ALLOW. */
function decideForClient(scenario) {
  const answer = decideByTable(scenario);
  if (answer.decision !== "ALLOW") return answer;
  const covering = coveringRestrictions(scenario);
  if (covering.some(({ kind }) => kind === "block")) return refuse(answer.row, "DENY", "RESTRICTED");
  const names = ({ organizationIds }) => organizationIds.includes(scenario.client.organizationId);
  return decideByTable(scenario, (consent) =>
    covering.every((optOut) => consent.given > optOut.given && (names(consent) || !names(optOut))),
  );
}

function decideForSubject(scenario) {
  const { self, subject, type } = scenario;
  if (self.subjectId !== subject?.id) return refuse(1, "DENY", "CLIENT_NOT_PERMITTED");
  if (!self.issuer) return allow(0, "SELF", [{ leaves: type.leaves, until: NEVER }], scenario);
  const sources = type.leaves
    .flatMap((leaf) => self.issuer.purposes.map((purpose) => ({ purpose, mask: [leaf] })))
    .map((read) => decideForClient({ ...scenario, ...read, client: self.issuer, operation: "consume" }))
    .filter((read) => read.decision === "ALLOW")
    .map((read) => ({ leaves: read.allowed, until: read.expires ?? NEVER }));
  return allow(0, "SELF", sources, scenario);
}

/** `{ row, decision, reason, allowed, withheld, granted, expires, consentIds }`, with fields as leaves. */
export function referenceDecision(scenario) {
  const answer = scenario.self ? decideForSubject(scenario) : decideForClient(scenario);
  const { leaves } = scenario.type;
  const allowed = answer.decision === "MINIMAL" ? leavesUnder(leaves, ["identifier"]) : answer.allowed;
  const withheld = (answer.withheld ?? leavesUnder(leaves, scenario.mask)).filter((leaf) => !allowed.includes(leaf));
  return { ...answer, allowed, withheld };
}
