import * as fc from "fast-check";

// Scenarios in the shape that reference.ts describes. The world is small, so that consents overlap and times collide.

const under = (parent, children) => children.split(" ").map((child) => `${parent}.${child}`);

export const extensions = [{ id: "farmer", fields: [{ name: "hectares" }, { name: "main_crop" }] }, { id: "notes" }];

export const individual = {
  id: "individual",
  onMissingConsent: "MINIMAL",
  leaves: [
    ...under("identifier", "system value provider_id"),
    "active",
    ...under("name", "given family text middle"),
    "birth_date",
    "gender",
    ...under("telecom", "system value use"),
    ...under("address", "text line city district state postal_code country"),
    "photo",
    ...under("extension", "farmer.hectares farmer.main_crop notes"),
  ],
};
export const guardedIndividual = { ...individual, onMissingConsent: "DENY" };
export const harvest = { id: "harvest", onMissingConsent: "DENY", leaves: ["crop", "weight_kg", "sold"] };

const grantablePaths = {
  individual: [
    ...["identifier", "identifier.value", "name", "name.given", "name.family", "birth_date", "photo", "telecom.value"],
    ...["address", "address.postal_code", "extension.farmer", "extension.farmer.main_crop", "extension.notes"],
  ],
  harvest: harvest.leaves,
};
const purposes = ["service_delivery", "research", "audit"];
export const lastTick = 8;

/** One of these values, each as often as its weight says. */
const weighted = (...pairs) => fc.oneof(...pairs.map(([weight, value]) => ({ weight, arbitrary: fc.constant(value) })));
const rarely = (arbitrary, oneIn) => fc.oneof({ weight: oneIn - 1, arbitrary: fc.constant(undefined) }, arbitrary);
const someOf = (values, minLength, maxLength = values.length) => fc.shuffledSubarray(values, { minLength, maxLength });
const record = (model) => fc.record(model, { noNullPrototype: true });

const tick = fc.integer({ min: 0, max: lastTick });
const operation = weighted([5, "consume"], [1, "provide"]);
const purpose = weighted([4, purposes[0]], [2, purposes[1]], [1, purposes[2]]);

function permission(leastPurposes) {
  const ofType = (resourceType) =>
    record({
      operation,
      purposes: fc.uniqueArray(purpose, { minLength: leastPurposes, maxLength: 2 }),
      fields: someOf(grantablePaths[resourceType], 1, resourceType === "harvest" ? 3 : 6),
    }).map((made) => ({ ...made, resourceType, purposes: made.operation === "provide" ? [] : made.purposes }));
  return fc.oneof({ weight: 3, arbitrary: ofType("individual") }, ofType("harvest"));
}

const named = (...organizationIds) => ({ organizationIds, organizationTypes: [] });
const typed = (...organizationTypes) => ({ organizationIds: [], organizationTypes });
const recipients = weighted(
  [4, named("ours")],
  [2, named("theirs", "ours")],
  [1, named("theirs")],
  [3, typed("un", "ngo")],
  [1, typed("government")],
);

const consentShape = record({
  recipients,
  permissions: fc.array(permission(1), { minLength: 1, maxLength: 3 }),
  status: weighted([9, "given"], [2, "revoked"], [2, "refused"], [1, "invalidated"]),
  start: fc.integer({ min: 0, max: 5 }),
  length: fc.integer({ min: 1, max: 6 }),
  revokedAt: tick,
  given: tick,
});

/** Nobody can revoke or refuse in the future. */
function consentAt(now, { recipients, permissions, status, start, length, revokedAt, given }, i) {
  const consent = { id: `c${i}`, ...recipients, permissions, status, given, start, end: start + length };
  if (status === "refused") return { ...consent, start: Math.min(start, now), end: Math.min(start, now) };
  return status === "revoked" ? { ...consent, revokedAt: Math.min(revokedAt, now) } : consent;
}

export const consentsAt = (now) =>
  fc.array(consentShape, { maxLength: 6 }).map((shapes) => shapes.map((shape, i) => consentAt(now, shape, i)));

export const restriction = record({
  kind: weighted([3, "opt-out"], [1, "block"]),
  recipients: fc.oneof(recipients, fc.constant(named())),
  except: weighted([6, []], [1, ["ours"]], [1, ["theirs"]]),
  purposes: fc.oneof({ weight: 2, arbitrary: fc.constant([]) }, someOf(purposes, 1, 2)),
  resourceTypes: weighted([4, []], [1, ["individual"]], [1, ["harvest"]]),
  given: tick,
  end: rarely(tick, 3),
}).map(({ recipients, ...made }) => ({ id: "r", ...recipients, ...made }));

const restrictions = fc.oneof(fc.constant(undefined), fc.array(restriction, { minLength: 1, maxLength: 2 }));

const ceiling = fc.array(permission(0), { minLength: 2, maxLength: 5 });

/** A legal basis always comes with a ceiling. */
function clientWithBasis(oneIn) {
  return record({
    disabled: weighted([19, false], [1, true]),
    purposes: fc.oneof({ weight: 4, arbitrary: someOf(purposes, 3) }, someOf(purposes, 0)),
    ceiling,
    hasCeiling: weighted([2, false], [1, true]),
    legalBasis: rarely(record({ end: fc.option(tick, { nil: undefined, freq: 3 }) }), oneIn),
  }).map(({ hasCeiling, ceiling, ...made }) => ({
    organizationId: "ours",
    organizationType: "ngo",
    ...made,
    ceiling: hasCeiling || made.legalBasis ? ceiling : undefined,
  }));
}
export const client = clientWithBasis(5);

const subjectId = weighted([7, "ada"], [1, "ben"]);
const boundTo = record({ subjectId, consentId: fc.constantFrom("c0", "c1") });
const token = record({ boundTo: rarely(boundTo, 5), shownUntil: rarely(fc.integer({ min: 1, max: 4 }), 4) });
const principal = fc.oneof(
  { weight: 6, arbitrary: record({ client, token }) },
  record({ self: record({ subjectId, issuer: fc.option(clientWithBasis(2), { nil: undefined, freq: 3 }) }) }),
);

export function checksOn(type) {
  const paths = [...grantablePaths[type.id], ...(type.id === "individual" ? ["extension"] : [])];
  const mask = fc.oneof(fc.constant([]), someOf(paths, 1, 3));
  return record({ operation, purpose, mask }).map((made) => ({
    ...made,
    type,
    purpose: made.operation === "provide" ? "" : made.purpose,
  }));
}

const check = fc.oneof({ weight: 4, arbitrary: checksOn(individual) }, checksOn(guardedIndividual), checksOn(harvest));

export const scenario = tick
  .chain((now) =>
    fc.tuple(fc.constant(now), check, principal, consentsAt(now), restrictions, weighted([14, true], [1, false])),
  )
  .map(([now, input, { token, ...who }, consents, restrictions, exists]) => ({
    now,
    ...input,
    ...who,
    // A token that is shown is live, so it ends after now.
    token: token && { ...token, shownUntil: token.shownUntil && now + token.shownUntil },
    subject: exists ? { id: "ada", consents, restrictions } : undefined,
  }));
