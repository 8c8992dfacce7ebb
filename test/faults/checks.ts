import { isDeepStrictEqual } from "node:util";

// Compares what the clients saw with what the database holds. Each check is a pure function of a trial's evidence
// that yields its complaints, and uses none of the product's code.

const [allow, given, revoked] = ["DECISION_ALLOW", "EVENT_TYPE_CONSENT_GIVEN", "EVENT_TYPE_CONSENT_REVOKED"];

/** The only failures that an outage excuses. One with no reason is a broken connection. */
const excused = [undefined, "ACCESS_NOT_RECORDED", "DATABASE_UNAVAILABLE", "OVERLOADED"];

const byPosition = (entries) => new Map(entries.map((entry) => [Number(entry.position), entry]));

/** Where two records differ in the fields that the first one has. */
function differences(seen, stored) {
  return Object.keys(seen)
    .filter((key) => seen[key] !== undefined && !isDeepStrictEqual(seen[key], stored[key]))
    .map((key) => `${key} was ${JSON.stringify(seen[key])}, but is stored as ${JSON.stringify(stored[key])}`);
}

export const checks = {
  *"every answer has its entry"({ answers, entries }) {
    const unclaimed = byPosition(entries);
    for (const { access = {}, call, clientId, person, name } of answers) {
      const { position, decision, reason, consentIds } = access;
      const entry = unclaimed.get(Number(position));
      if (!unclaimed.delete(Number(position))) {
        yield `the answer at ${position} has no entry of its own`;
        continue;
      }
      const allowed = decision === allow && { allowedMask: access.allowedMask, consentIds: consentIds ?? [] };
      const seen = { call, clientId, subjectId: person.id, decision, reason, ...allowed };
      for (const difference of differences(seen, entry)) yield `at ${position}, ${difference}`;
      if (name !== undefined && name !== (entry.decision === allow ? person.name : null)) {
        yield `the read at ${position} did not release what its entry says`;
      }
    }
  },

  *"every acknowledged change survived, once"({ changes, entries, statuses }) {
    const unclaimed = byPosition(entries.filter(({ eventType }) => [given, revoked].includes(eventType)));
    const lastStatus = new Map();
    for (const { position, eventType, consentId, subjectId } of changes) {
      const entry = unclaimed.get(position) ?? {};
      unclaimed.delete(position);
      const seen = { eventType, subjectId, consentIds: [consentId] };
      for (const difference of differences(seen, entry)) yield `at ${position}, ${difference}`;
      lastStatus.set(consentId, eventType === given ? "given" : "revoked");
    }
    // Every change was retried until it was acknowledged, so one that is left over was made twice.
    for (const position of unclaimed.keys()) yield `nobody was told of the change at ${position}`;
    for (const [id, status] of lastStatus) {
      if (statuses[id] !== status) yield `consent ${id} was ${status}, but is stored as ${statuses[id]}`;
    }
  },

  *"every decision follows from the changes before it in the ledger"({ changes, entries }) {
    const recipients = new Map(changes.map(({ consentId, clientId }) => [consentId, clientId]));
    const live = new Map();
    for (const { position, eventType, decision, subjectId, clientId, consentIds = [] } of entries) {
      const pair = `${subjectId} ${decision ? clientId : recipients.get(consentIds[0])}`;
      if (eventType === given) live.set(pair, consentIds[0]);
      if (eventType === revoked) live.delete(pair);
      if (decision === allow && !isDeepStrictEqual(consentIds, [live.get(pair)])) {
        yield `the allow at ${position} relies on a consent that was not live`;
      }
      if (decision && decision !== allow && live.has(pair)) yield `the denial at ${position} ignores a live consent`;
    }
  },

  *"no call begun after a revocation was allowed by that consent"({ answers, changes }) {
    const ends = new Map(changes.filter((one) => one.eventType === revoked).map((one) => [one.consentId, one]));
    for (const { access, begun } of answers.filter(({ access }) => access?.decision === allow)) {
      const end = access.consentIds?.map((id) => ends.get(id)).find((one) => one?.acknowledged < begun);
      if (end) yield `the allow at ${access.position} was asked for after the revocation at ${end.position}`;
    }
  },

  *"every stream was complete, in order and without repeats"({ streams, entries }) {
    const events = entries.filter(({ eventType }) => eventType);
    for (const { organizationId, events: heard } of streams) {
      const concerns = ({ audience }) => audience?.everyone || audience?.organizationIds?.includes(organizationId);
      const due = (organizationId ? events.filter(concerns) : events).map(
        ({ position, eventType, consentIds }) => `${position} ${eventType} ${consentIds?.[0]}`,
      );
      const got = heard.map(({ position, type, consentId }) => `${position} ${type} ${consentId}`);
      const at = [...due, undefined].findIndex((event, i) => event !== got[i]);
      if (at >= 0) yield `${organizationId ?? "the controller"} heard ${got[at]} where ${due[at]} was due`;
    }
  },

  *"nothing failed but as an outage"({ failures, log }) {
    for (const { call, reason, message } of failures) {
      if (!excused.includes(reason)) yield `${call} failed with ${reason}: ${message}`;
    }
    // Whatever is not JSON was not logged by choice: it is a crash, or a warning of Node's.
    yield* log.filter(
      (line) => line && (!line.startsWith("{") || /failed unexpectedly|was it restored|went back in time/.test(line)),
    );
  },

  *"the ledger verifies"({ start, head, entries, verification }) {
    if (entries.length !== head - start)
      yield `${entries.length} entries fill the positions from ${start + 1} to ${head}`;
    if (verification.status !== 0) yield `consentd audit verify: ${verification.stdout}${verification.stderr}`;
  },

  *"both nodes served again after every fault"({ hangs }) {
    yield* hangs;
  },

  *"enough happened"({ answers, changes, streams, faults, planned }) {
    const count = (items, wanted) => items.filter(wanted).length;
    const amounts = [
      ["allows", count(answers, ({ access }) => access?.decision === allow), 50],
      ["denials of a revoked consent", count(answers, ({ access }) => access?.reason === "REASON_REVOKED"), 50],
      ["reads that released data", count(answers, ({ name }) => name), 5],
      ["revocations", count(changes, ({ eventType }) => eventType === revoked), 10],
      ["resumed streams", count(streams, ({ resumptions }) => resumptions > 0), planned.length > 0 ? 1 : 0],
      ...Object.entries(Object.groupBy(planned, ({ kind }) => kind)).map(([kind, steps]) => [
        `faults "${kind}"`,
        count(faults, (one) => one === kind),
        steps.length,
      ]),
    ];
    for (const [what, amount, least] of amounts) if (amount < least) yield `only ${amount} ${what}, of ${least}`;
  },
};

/** The first complaints of each check that has any, by its name. */
export function judge(evidence) {
  const results = Object.entries(checks).map(([name, check]) => [name, [...check(evidence)].slice(0, 5)]);
  return Object.fromEntries(results.filter(([, complaints]) => complaints.length > 0));
}
