import { randomUUID } from "node:crypto";
import { idSystem, permission } from "../support/fixtures.ts";
import { sleep } from "../support/wait.ts";

// The clients. Each notes what it saw in `history` and judges nothing. `scene` is what they share:
// `{ nodes, adminToken, partners, people, history, phase, restMs }`, where the phase goes from "running" to "ending" to
// "over", and `restMs` is an added pause between one client's calls.

export function createHistory() {
  return { answers: [], changes: [], streams: [], failures: [], faults: [], hangs: [] };
}

function route({ nodes }, random, token) {
  const node = random.pick(nodes);
  return { node: node.name, api: node.front.as(token, random.chance(0.8) ? "grpc" : "connect") };
}

/** Like every pause of these clients, the one after a failure only paces the load. */
function noteFailure({ history, restMs }, call, { code, reason, message }) {
  history.failures.push({ call, code, reason, message });
  return sleep(25 + restMs);
}

const toCheck = ({ subject }) => ({ subject, resourceType: "individual" });

/** Each call that checks access, giving an answer for each of the first people whom it is handed. */
const checkCalls = {
  CheckAccess: async (api, [person]) => [await api.checkAccess(toCheck(person))],
  BatchCheckAccess: async (api, people) => (await api.batchCheckAccess({ checks: people.map(toCheck) })).results,
  async GetIndividual(api, [{ subject }]) {
    try {
      const { access, individual } = await api.getIndividual({ subject });
      return [{ access, name: individual.name?.given ?? null }];
    } catch (error) {
      if (error.reason !== "CONSENT_REQUIRED") throw error;
      const { position, decision_reason: reason } = error.metadata;
      return [{ access: { position, reason, decision: "DECISION_DENY" }, name: null }];
    }
  },
};

export async function runChecker(scene, random) {
  while (scene.phase === "running") {
    const [call, { token, clientId }] = [random.pick(Object.keys(checkCalls)), random.pick(scene.partners)];
    const people = Array.from({ length: 4 }, () => random.pick(scene.people));
    const { node, api } = route(scene, random, token);
    const begun = performance.now();
    try {
      for (const [i, answer] of (await checkCalls[call](api, people)).entries()) {
        scene.history.answers.push({ ...answer, call, node, clientId, person: people[i], begun });
      }
    } catch (error) {
      await noteFailure(scene, call, error);
    }
    if (scene.restMs) await sleep(scene.restMs);
  }
}

/** Sends one request, under one request id, to any node until it is acknowledged. Undefined if the run ends first. */
async function insist(scene, random, call, request) {
  for (const requestId = randomUUID(); scene.phase !== "over"; ) {
    const { node, api } = route(scene, random, scene.adminToken);
    const begun = performance.now();
    try {
      const reply = await api[call]({ ...request, requestId });
      return { reply, node, begun, acknowledged: performance.now(), position: Number(reply.position) };
    } catch (error) {
      await noteFailure(scene, call, error);
    }
  }
}

export async function newPerson(scene, random) {
  const value = randomUUID();
  const individual = { identifier: [{ system: idSystem, value }], name: { given: `Example ${value}` } };
  const done = await insist(scene, random, "createIndividual", { individual });
  return done && { id: done.reply.individual.id, subject: `${idSystem}|${value}`, name: individual.name.given };
}

/** Grants and revokes for the person at one index of `scene.people`, and now and then puts a new person there. */
export async function runChanger(scene, random, index) {
  const live = new Map();
  while (scene.phase === "running") {
    const [person, { clientId, organizationId }] = [scene.people[index], random.pick(scene.partners)];
    const id = live.get(clientId);
    const consent = { subject: person.subject, organizationIds: [organizationId], permissions: [permission()] };
    const done = await (id
      ? insist(scene, random, "revokeConsent", { id })
      : insist(scene, random, "createConsent", { consent }));
    if (!done) return;
    const { reply, ...seen } = done;
    const eventType = id ? "EVENT_TYPE_CONSENT_REVOKED" : "EVENT_TYPE_CONSENT_GIVEN";
    scene.history.changes.push({ ...seen, eventType, consentId: reply.consent.id, subjectId: person.id, clientId });
    live.set(clientId, id ? undefined : reply.consent.id);

    if (random.chance(0.03)) {
      scene.people[index] = (await newPerson(scene, random)) ?? person;
      live.clear();
    }
    await sleep(random.between(0, 40) + scene.restMs);
  }
}

/** Follows the stream from `start`, resuming on any node when it breaks, and sometimes when it has not. */
export async function runWatcher(scene, random, { token, organizationId }, start) {
  const seen = { organizationId, position: start, events: [], resumptions: -1, close: () => {} };
  scene.history.streams.push(seen);
  let from: object = { afterPosition: start };
  while (scene.phase !== "over") {
    const stream = route(scene, random, token).api.watchEvents(from);
    seen.close = stream.close;
    try {
      for await (const { position, resumeToken, events = [] } of stream) {
        if (stream.seen.length === 1) seen.resumptions++;
        seen.events.push(...events);
        seen.position = Number(position);
        from = { resumeToken };
        if (scene.phase === "over" || random.chance(0.02)) break;
      }
    } catch (error) {
      await noteFailure(scene, "WatchEvents", error);
    } finally {
      stream.close();
    }
  }
}
