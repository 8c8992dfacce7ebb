import { Decision, Operation } from "../../gen/consentd/v1/access_pb.ts";
import { Failure } from "../common/errors.ts";
import { toPrincipal } from "../core/caller.ts";
import { type Change, RecordedRefusal } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { evaluate } from "../decision/evaluate.ts";
import type { TypeRules } from "../decision/facts.ts";
import type { FieldSet } from "../decision/fields.ts";
import type { SubjectRow } from "../store/entities/subjects.ts";
import type { SubjectRef } from "../subjects/ref.ts";
import { toAccess, toDecisionEntry, toDenial, withErrorReason } from "./access.ts";

/**
 * The gate for data that a partner supplies. It decides inside the write's transaction, with the subject locked, so
 * the decision and the write commit together. A denial ends the change, and is recorded all the same.
 *
 * `prepare` runs on an allow. It makes every check that depends on what is stored, and writes nothing. Its failure
 * tells the partner something of the subject, so the decision is recorded then too, with the error's reason.
 */
export async function decideProvide<Prepared>(
  core: Core,
  change: Change,
  subject: SubjectRow | undefined,
  type: TypeRules,
  requested: FieldSet | undefined,
  prepare: (subject: SubjectRow) => Prepared | Promise<Prepared>,
): Promise<Prepared> {
  const principal = toPrincipal(change.catalog, change.caller);
  const input = { principal, type, operation: Operation.PROVIDE, purpose: "", requested };
  const snapshot = subject && (await core.snapshots.load(subject.id as SubjectRef));
  const outcome = evaluate(input, snapshot, change.now);
  // The write raises the subject's version before the append; the row lock stands in for that check.
  const entry = { ...toDecisionEntry(change, input, snapshot, outcome, change.now), subjectVersion: undefined };
  if (!subject || outcome.decision !== Decision.ALLOW) {
    throw new RecordedRefusal(entry, (position) => toDenial(toAccess(input, undefined, outcome, position)));
  }
  change.entries.push(entry);
  try {
    return await prepare(subject);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    throw new RecordedRefusal(
      withErrorReason(entry, error),
      (position) => new Failure(error.reason, error.message, { ...error.metadata, position: String(position) }),
    );
  }
}
