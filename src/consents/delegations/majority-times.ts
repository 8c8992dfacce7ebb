import { Decision } from "../../../gen/consentd/v1/access_pb.ts";
import { Relationship } from "../../../gen/consentd/v1/consent_pb.ts";
import type { Delegation } from "../../../gen/consentd/v1/delegation_pb.ts";
import { Failure } from "../../common/errors.ts";
import { toTimestamp } from "../../common/time.ts";
import type { Call } from "../../core/call.ts";
import { isClient } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import { evaluate } from "../../decision/evaluate.ts";
import type { CheckInput } from "../../decision/facts.ts";
import { individualType } from "../../decision/type-rules.ts";
import { buildReadInput, parseResourceType } from "../../gate/check-input.ts";
import { decideFound } from "../../gate/gate.ts";
import { computeMajorityTime } from "../../subjects/majority.ts";
import type { SubjectRef } from "../../subjects/ref.ts";

/** The day on which a child comes of age gives their birth date away, so to learn it is to read that field. */
export function buildBirthDateInput(call: Call, purpose: string): CheckInput {
  const scope = "registry:read";
  if (isClient(call.caller) && !call.caller.scopes.includes(scope)) {
    throw new Failure("INSUFFICIENT_SCOPE", `majority_time needs a token with the scope ${scope}`, { scope });
  }
  const type = parseResourceType(call.catalog, individualType, "");
  return { ...buildReadInput(call, type, { purpose }), requested: type.fields.toSet(["birth_date"]) };
}

/** Only for choosing the rows of a page. The gate decides again before anything is released. */
export async function mayReadBirthDate(core: Core, input: CheckInput, { subject }: Delegation): Promise<boolean> {
  const snapshot = await core.snapshots.load(subject as SubjectRef);
  return evaluate(input, snapshot, core.clock.now()).decision === Decision.ALLOW;
}

/** Sets `majority_time` on those of parents, where the gate allows and records the read. */
export async function addMajorityTimes(
  core: Core,
  call: Call,
  input: CheckInput,
  delegations: Delegation[],
): Promise<void> {
  const ofParents = delegations.filter(({ relationship }) => relationship === Relationship.PARENT);
  const checks = [...new Set(ofParents.map(({ subject }) => subject as SubjectRef))].map((subject) => ({
    input,
    subject,
  }));
  const answers = await decideFound(core, call, checks, async (subjectId, returnedPaths) => {
    const { birth_date: day } = await core.subjectData({ subjectId, withPhoto: false });
    return { data: typeof day === "string" ? computeMajorityTime(core, day) : undefined, returnedPaths };
  });
  const times = new Map(answers.map(({ access, data }) => [access.subjectId, data]));
  for (const delegation of ofParents) delegation.majorityTime = toTimestamp(times.get(delegation.subject));
}
