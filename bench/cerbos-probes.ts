import { fromJson, type JsonObject, toBinary } from "@bufbuild/protobuf";
import { ValueSchema } from "@bufbuild/protobuf/wkt";
import { Decision } from "../gen/consentd/v1/access_pb.ts";
import { dayMs } from "../src/common/time.ts";
import { batchSize } from "./plan.ts";
import { decisionFor, subjectOf } from "./population.ts";
import { question, type Workload } from "./probes.ts";
import { bytesOf, field, messagesIn, numberAt, spanOf, type Wire, wireOf } from "./wire.ts";

const action = "consume";

/** What an allow by consent takes in consentd: given, unexpired, to this recipient, for this purpose and some field. */
const conditions = [
  "has(R.attr.status)",
  'R.attr.status == "given"',
  "timestamp(R.attr.expires) > now()",
  "(P.attr.organization in R.attr.recipients || P.attr.type in R.attr.recipients)",
  "P.attr.purpose in R.attr.purposes",
  "hasIntersection(P.attr.fields, R.attr.fields)",
];

export const policy = {
  apiVersion: "api.cerbos.dev/v1",
  resourcePolicy: {
    resource: question.resourceType,
    version: "default",
    rules: [
      {
        actions: [action],
        roles: ["partner"],
        effect: "EFFECT_ALLOW",
        condition: { match: { expr: conditions.join(" && ") } },
      },
    ],
  },
};

/** The numbers of the fields that are used of Cerbos's CheckResources. */
const numbers = {
  request: { principal: 3, resources: 4 },
  principal: { id: 1, roles: 3 },
  entry: { actions: 1, resource: 2 },
  resource: { kind: 1, id: 3 },
  attr: 4,
  results: 2,
  /** In a result: the first of its actions, and the value there. */
  effect: [2, 2],
};
const effects = { allow: 1, deny: 2 };

function attributes(values: JsonObject): Wire {
  const entries = Object.entries(values).map(
    ([key, value]) => field(1, key) + field(2, wireOf(toBinary(ValueSchema, fromJson(ValueSchema, value)))),
  );
  return entries.map((entry) => field(numbers.attr, entry)).join("");
}

function consent(status: string, daysLeft: number): Wire {
  const expires = new Date(Date.now() + daysLeft * dayMs).toISOString();
  return attributes({
    status,
    expires,
    recipients: ["partner"],
    purposes: [question.purpose],
    fields: ["identifier", "name"],
  });
}

const [given, revoked, expired] = [consent("given", 365), consent("revoked", 365), consent("given", -35)];

/** Cerbos stores nothing, so it is handed the one consent that decides, and spared the subject's others. */
function consentOf(n: number): Wire {
  if (decisionFor(n) === Decision.MINIMAL) return n % 2 === 0 ? expired : "";
  return decisionFor(n) === Decision.ALLOW ? given : revoked;
}

const principal = field(
  numbers.request.principal,
  field(numbers.principal.id, "partner-app") +
    field(numbers.principal.roles, "partner") +
    attributes({ organization: "partner", type: "ngo", purpose: question.purpose, fields: question.fields }),
);
const kind = field(numbers.resource.kind, question.resourceType);
const actions = field(numbers.entry.actions, action);

function entryOf(n: number): Wire {
  const resource = kind + field(numbers.resource.id, subjectOf(n)) + consentOf(n);
  return field(numbers.request.resources, actions + field(numbers.entry.resource, resource));
}

const effectFor = (n: number): number => (decisionFor(n) === Decision.ALLOW ? effects.allow : effects.deny);

export const cerbosCheck: Workload = {
  path: "/cerbos.svc.v1.CerbosService/CheckResources",
  size: 1,
  probe: (subjects) => ({
    request: bytesOf(principal + subjects.map(entryOf).join("")),
    isRight(reply) {
      const results = messagesIn(spanOf(reply), numbers.results);
      return subjects.every((n, i) => results[i] && numberAt(results[i], numbers.effect) === effectFor(n));
    },
  }),
};

export const cerbosBatch: Workload = { ...cerbosCheck, size: batchSize };
