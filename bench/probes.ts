import { create, toBinary } from "@bufbuild/protobuf";
import { AccessSchema, Decision } from "../gen/consentd/v1/access_pb.ts";
import * as consent from "../gen/consentd/v1/consent_service_pb.ts";
import { IndividualSchema } from "../gen/consentd/v1/individual_pb.ts";
import * as registry from "../gen/consentd/v1/registry_service_pb.ts";
import type { Probe, Probes } from "./load.ts";
import { batchSize } from "./plan.ts";
import { decisionFor, subjectOf } from "./population.ts";
import { bytesOf, field, messagesIn, numberAt, spanOf, type Wire, wireOf } from "./wire.ts";

/** Whom to ask about next; undefined when there is nobody left. */
export type Subjects = () => number | undefined;

/** A kind of call, and how to make one. */
export interface Workload {
  path: string;
  probe(subjects: number[]): Probe;
  /** How many subjects a call asks about. */
  size: number;
}

export const question = { resourceType: "individual", purpose: "service_delivery", fields: ["name", "telecom"] };

export const anyOf =
  (count: number): Subjects =>
  () =>
    Math.floor(Math.random() * count);

/** Asks about `count` different subjects, by strides that scatter them over the first `among`. */
export function eachOnce(count: number, among: number = count): Subjects {
  const primeAboveAnyRegistry = 15_485_863;
  let asked = 0;
  return () => (asked < count ? (asked++ * primeAboveAnyRegistry) % among : undefined);
}

export function probesOf({ probe, size }: Workload, next: Subjects): Probes {
  return () => {
    const subjects: number[] = [];
    while (subjects.length < size) {
      const n = next();
      if (n === undefined) return undefined;
      subjects.push(n);
    }
    return probe(subjects);
  };
}

const { resourceType, purpose } = question;
const mask = { paths: question.fields };
const { CheckAccessRequestSchema: Check } = consent;
const { GetIndividualRequestSchema: Get, GetIndividualResponseSchema: Got } = registry;

// All but the subject is encoded once.
const restOfCheck = wireOf(toBinary(Check, create(Check, { resourceType, purpose, requestedMask: mask })));
const restOfGet = wireOf(toBinary(Get, create(Get, { purpose, readMask: mask })));
const checkOf = (n: number): Wire => field(Check.field.subject.number, subjectOf(n)) + restOfCheck;

const decision = AccessSchema.field.decision.number;
const inCheck = [consent.CheckAccessResponseSchema.field.access.number, decision];
const inResult = [consent.CheckResultSchema.field.access.number, decision];
const inGot = [Got.field.access.number, decision];

export const checkAccess: Workload = {
  path: "/consentd.v1.ConsentService/CheckAccess",
  size: 1,
  probe: ([n = 0]) => ({
    request: bytesOf(checkOf(n)),
    isRight: (reply) => numberAt(spanOf(reply), inCheck) === decisionFor(n),
  }),
};

export const batchCheckAccess: Workload = {
  path: "/consentd.v1.ConsentService/BatchCheckAccess",
  size: batchSize,
  probe: (subjects) => ({
    request: bytesOf(
      subjects.map((n) => field(consent.BatchCheckAccessRequestSchema.field.checks.number, checkOf(n))).join(""),
    ),
    isRight(reply) {
      const results = messagesIn(spanOf(reply), consent.BatchCheckAccessResponseSchema.field.results.number);
      return subjects.every((n, i) => results[i] && numberAt(results[i], inResult) === decisionFor(n));
    },
  }),
};

export const getIndividual: Workload = {
  path: "/consentd.v1.RegistryService/GetIndividual",
  size: 1,
  probe: ([n = 0]) => ({
    request: bytesOf(field(Get.field.subject.number, subjectOf(n)) + restOfGet),
    isDenied: decisionFor(n) === Decision.DENY,
    isRight(reply) {
      const [individual] = messagesIn(spanOf(reply), Got.field.individual.number);
      const hasName = !!individual && messagesIn(individual, IndividualSchema.field.name.number).length > 0;
      return numberAt(spanOf(reply), inGot) === decisionFor(n) && hasName === (decisionFor(n) === Decision.ALLOW);
    },
  }),
};
