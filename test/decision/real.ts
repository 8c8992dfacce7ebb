import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { DecisionSchema, Operation, ReasonSchema } from "../../gen/consentd/v1/access_pb.ts";
import { ExtensionSchema, Fallback, ResourceTypeSchema } from "../../gen/consentd/v1/catalog_pb.ts";
import { ConsentState } from "../../gen/consentd/v1/consent_pb.ts";
import { evaluate } from "../../src/decision/evaluate.ts";
import { toConsentFacts, toPermissionFacts } from "../../src/decision/terms.ts";
import { toTypeRules } from "../../src/decision/type-rules.ts";
import { leavesUnder } from "./reference.ts";
import { extensions } from "./scenarios.ts";

// Puts a scenario to the real evaluator, and gives its answer in the reference's words.

const rules = new Map();

export function rulesOf(type) {
  if (!rules.has(type)) {
    const fields = type.id === "individual" ? [] : type.leaves.map((name) => ({ name }));
    const onMissingConsent = Fallback[type.onMissingConsent];
    const declared = extensions.map((extension) => create(ExtensionSchema, extension));
    rules.set(type, toTypeRules(create(ResourceTypeSchema, { id: type.id, fields, onMissingConsent }), declared));
  }
  return rules.get(type);
}

const operations = { consume: Operation.CONSUME, provide: Operation.PROVIDE };

function storedPermission({ resourceType, operation, purposes, fields }) {
  return { resourceType, operation: operations[operation], purposes, grantedMask: { paths: fields } };
}

function storedConsent({ id, organizationIds, organizationTypes, permissions, status, given, start, end, revokedAt }) {
  return {
    id,
    organizationIds,
    organizationTypes,
    permissions: permissions.map(storedPermission),
    state: status === "refused" ? ConsentState.REFUSED : ConsentState.UNSPECIFIED,
    givenTime: given === undefined ? undefined : timestampFromMs(given),
    effectiveTime: timestampFromMs(start),
    expireTime: timestampFromMs(status === "refused" ? start : end),
    revocation: status === "revoked" ? { time: timestampFromMs(revokedAt) } : undefined,
    invalidation: status === "invalidated" ? {} : undefined,
  };
}

function toClientFacts({ ceiling = [], legalBasis, ...client }) {
  const legalBasisEnd = legalBasis && (legalBasis.end ?? Infinity);
  return { ...client, ceiling: ceiling.map(storedPermission).map(toPermissionFacts), legalBasisEnd };
}

/** The arguments of `evaluate`. */
export function factsOf({ now, type, subject, operation, purpose, mask, client, token, self }) {
  const principal = self
    ? { kind: "subject", subjectId: self.subjectId, issuer: self.issuer && toClientFacts(self.issuer) }
    : {
        kind: "client",
        clientFacts: client && toClientFacts(client),
        bound: token?.boundTo,
        tokenEnd: token?.shownUntil,
      };
  const requested = mask.length > 0 ? rulesOf(type).fields.toSet(mask) : undefined;
  return [
    { principal, type: rulesOf(type), operation: operations[operation], purpose, requested },
    subject && {
      id: subject.id,
      consents: subject.consents.map(storedConsent).map(toConsentFacts),
      restrictions: subject.restrictions?.map(({ kind, except, ...rest }) => ({
        ...rest,
        block: kind === "block",
        exceptOrganizationIds: except,
      })),
    },
    now,
  ];
}

/** Fields come back as the shortest paths that cover them. */
export function realAnswer(scenario) {
  const { row, decision, reason, allowed, withheld, granted, expiry, consentIds } = evaluate(...factsOf(scenario));
  const { toPaths } = rulesOf(scenario.type).fields;
  const masks = { allowed: toPaths(allowed), withheld: toPaths(withheld), granted: toPaths(granted) };
  return {
    row,
    decision: DecisionSchema.value[decision].localName,
    reason: ReasonSchema.value[reason].localName,
    ...masks,
    expires: expiry,
    consentIds,
  };
}

/** As `realAnswer`, with fields as leaves. */
export function realDecision(scenario) {
  const answer = realAnswer(scenario);
  for (const mask of ["allowed", "withheld", "granted"]) answer[mask] = leavesUnder(scenario.type.leaves, answer[mask]);
  return answer;
}
