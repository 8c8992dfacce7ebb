import { Decision, Reason } from "../../../gen/consentd/v1/access_pb.ts";
import { denialOf, draftOf } from "../../access/answer.ts";
import type { Inquiry } from "../../access/ask.ts";
import { type Call, StaleCall } from "../../access/call.ts";
import type { Core } from "../../access/core.ts";
import { type Answer, decide, notRecorded } from "../../access/gate.ts";
import type { SubjectRef } from "../../access/subject-ref.ts";
import { byDeadline } from "../../common/batcher.ts";
import { limits } from "../../common/limits.ts";
import { isLive } from "../../decision/matching.ts";
import type { Draft } from "../../ledger/append.ts";
import { bestOutcome, nobody } from "./candidates.ts";

/** An empty page would not tell the holder of a bound token that its consent has ended. */
async function refuseIfEnded(core: Core, call: Call, inquiry: Inquiry, now: number): Promise<void> {
  const bound = inquiry.asker.kind === "client" && inquiry.asker.bound;
  if (!bound) return;
  const subject = bound.subjectId as SubjectRef;
  const standing = await core.standings.load(subject);
  if (standing?.consents.some((consent) => consent.id === bound.consentId && isLive(consent, now))) return;
  const [{ access }] = (await decide(core, call, [{ inquiry, subject }])) as [Answer<never>];
  if (access.decision !== Decision.ALLOW) throw denialOf(access);
}

/**
 * Records that a page was searched for, whatever it goes on to find: by whom, why and on which fields, but not the
 * terms. A client that could read nobody for this purpose gets a recorded denial instead.
 */
export async function recordSearch(core: Core, call: Call, inquiry: Inquiry): Promise<void> {
  const now = core.clock.now();
  const best = bestOutcome(inquiry, now);
  if (best.reason === Reason.CLIENT_NOT_PERMITTED) {
    const [{ access }] = (await decide(core, call, [{ inquiry, subject: nobody }])) as [Answer<never>];
    throw denialOf(access);
  }
  await refuseIfEnded(core, call, inquiry, now);

  const { catalogVersion, tokenId, body } = draftOf(call, inquiry, undefined, best, now);
  const draft: Draft = {
    catalogVersion,
    tokenId,
    columns: { kind: "ENTRY_KIND_SEARCH", clientId: inquiry.clientId },
    body: { ...body, allowedMask: undefined, withheldMask: undefined, reason: undefined },
  };
  const [appended] = await byDeadline(core.append([draft]), performance.now() + limits.recordMs).catch((error) => {
    throw notRecorded(error);
  });
  if (typeof appended !== "number") throw new StaleCall();
}
