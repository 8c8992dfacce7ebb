import { Decision, Reason } from "../../../gen/consentd/v1/access_pb.ts";
import { byDeadline } from "../../common/batcher.ts";
import { type Failure, notRecorded } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { type Call, StaleCallError } from "../../core/call.ts";
import type { Core } from "../../core/core.ts";
import type { CheckInput } from "../../decision/facts.ts";
import { isLive } from "../../decision/matching.ts";
import { toCheckEntry, toDenial } from "../../gate/access.ts";
import { type Answer, decide } from "../../gate/gate.ts";
import type { SubjectRef } from "../../subjects/ref.ts";
import { bestOutcome, nobody } from "./candidates.ts";

/** Records the denial of a client that could read nobody, and returns its error. */
export async function recordRefusal(core: Core, call: Call, input: CheckInput): Promise<Failure> {
  const [{ access }] = (await decide(core, call, [{ input, subject: nobody }])) as [Answer<never>];
  return toDenial(access);
}

/** An empty page would not tell the holder of a bound token that its consent has ended. */
async function refuseIfEnded(core: Core, call: Call, input: CheckInput, now: number): Promise<void> {
  const bound = input.principal.kind === "client" && input.principal.bound;
  if (!bound) return;
  const subject = bound.subjectId as SubjectRef;
  const snapshot = await core.snapshots.load(subject);
  if (snapshot?.consents.some((consent) => consent.id === bound.consentId && isLive(consent, now))) return;
  const [{ access }] = (await decide(core, call, [{ input, subject }])) as [Answer<never>];
  if (access.decision !== Decision.ALLOW) throw toDenial(access);
}

/**
 * Records that a page was searched for, whatever it goes on to find: by whom, why and on which fields, but not the
 * terms. A client that could read nobody for this purpose gets a recorded denial instead.
 */
export async function recordSearch(core: Core, call: Call, input: CheckInput): Promise<void> {
  const now = core.clock.now();
  if (bestOutcome(input, now).reason === Reason.CLIENT_NOT_PERMITTED) throw await recordRefusal(core, call, input);
  await refuseIfEnded(core, call, input, now);

  const entry = toCheckEntry(call, input, "ENTRY_KIND_SEARCH");
  const appending = core.append([entry], core.journal.generation());
  const [appended] = await byDeadline(appending, performance.now() + limits.recordMs).catch((error) => {
    throw notRecorded(error);
  });
  if (typeof appended !== "number") throw new StaleCallError();
}
